"""Seeded physical models, each written in one of several ways, and judged in high precision."""

import decimal
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

import control as ct
import numpy as np

import control_robfunc as rf
from tests.algebra.exact import KINDS, Generator
from tests.algebra.precise import DIGITS, Precise, wide

s = ct.tf("s")


@dataclass
class Case:
    """A way to build a model, and the same model in high precision at the values drawn."""

    label: str
    build: Callable
    values: dict
    precise: Precise
    #: The loop gain at the model's analysis point, if it has one.
    loop_gain: Precise | None = None


@dataclass
class Draw:
    """Random numbers, and parameters whose values are drawn within their tolerance."""

    rng: np.random.Generator
    values: dict = field(default_factory=dict)

    def between(self, low, high):
        return float(low * (high / low) ** self.rng.random())

    def pick(self, options):
        return list(options)[self.rng.integers(len(options))]

    def parameter(self, name, nominal):
        self.values[name] = nominal * self.rng.uniform(0.95, 1.05)
        return rf.Parameter(name, nominal, percent=5)


# A ladder is a load and a list of sections (series impedance, shunt admittance), from the load to
# the source. Each way of writing it gives the admittance at the source, but for `transfer`.


def continued_fraction(load, sections):
    z = load
    for series, shunt in sections:
        z = series + 1 / (shunt + 1 / z)
    return 1 / z


def product_over_sum(load, sections):
    z = load
    for series, shunt in sections:
        branch = 1 / shunt
        z = series + z * branch / (z + branch)
    return 1 / z


def voltage_and_current(load, sections):
    v, i = load, 1
    for series, shunt in sections:
        i = i + shunt * v
        v = v + series * i
    return v, i


def recurrence(load, sections):
    v, i = voltage_and_current(load, sections)
    return i / v


def transfer(load, sections):
    """The voltage across the load."""
    return load / voltage_and_current(load, sections)[0]


def nested_feedback(load, sections):
    y = 1 / load
    for series, shunt in sections:
        y = rf.feedback(1 / series, rf.feedback(1 / shunt, y))
    return y


def diagram(load, sections):
    """Each branch is a block, as in a leapfrog filter."""
    blocks = [rf.tf(ct.tf(1 / load, 1), inputs="v0", outputs="i0")]
    for k, (series, shunt) in enumerate(sections):
        blocks += [
            ct.summing_junction([f"i{k + 1}", f"-i{k}"], f"c{k}"),
            rf.tf(1 / shunt, inputs=f"c{k}", outputs=f"v{k}"),
            ct.summing_junction([f"v{k + 1}", f"-v{k}"], f"d{k}"),
            rf.tf(1 / series, inputs=f"d{k}", outputs=f"i{k + 1}"),
        ]
    return rf.interconnect(blocks, inputs=f"v{len(sections)}", outputs=f"i{len(sections)}")


SPELLINGS = continued_fraction, product_over_sum, recurrence, transfer, nested_feedback, diagram


def _precise_ladder(load, sections, spelling):
    y, gain = Precise.of(1 / Decimal(load)), Precise.of(1).num
    for series, shunt in sections:
        y = 1 / (series + 1 / (shunt + y))
        gain = np.convolve(gain, np.convolve(series.den, shunt.den))
    return Precise(gain, y.den) if spelling is transfer else y


def _chain(draw, label, section, names, load, most=30, spellings=SPELLINGS):
    """A ladder of `section(s, *elements)`, with elements that differ from one to the next."""
    count, spelling = round(draw.between(2, most)), draw.pick(spellings)
    parameters = [draw.parameter(*pair) for pair in names.items()]
    taper = draw.pick([0, 0.3])
    factors = (1 + taper * draw.rng.uniform(-1, 1, (count, len(names)))).tolist()

    def sections(s, elements):
        return [section(s, *(x * y for x, y in zip(elements, own, strict=True))) for own in factors]

    exact = sections(Precise.of(s), [Precise.of(draw.values[name]) for name in names])
    return Case(
        f"{label} of {count}, {spelling.__name__}",
        lambda: spelling(load, sections(s, parameters)),
        draw.values,
        _precise_ladder(load, exact, spelling),
    )


def _high_pass(s, L, C, R):
    return R + 1 / (s * C), 1 / (s * L)


def ladder(draw):
    """A low-pass, a high-pass or a resistive line, from audio to microwave frequencies."""
    w, impedance = draw.between(1e2, 1e10), draw.between(1, 1e3)
    names = {"L": impedance / w, "C": 1 / (impedance * w), "R": impedance * draw.between(3e-4, 0.1)}
    load, kind = impedance * draw.between(0.5, 2), draw.pick(["low", "low", "high", "RC"])
    if kind == "low":
        return _chain(draw, "low-pass", lambda s, L, C, R: (R + s * L, s * C), names, load)
    if kind == "high":
        # As a block of a diagram, the impedance sL would be improper.
        return _chain(draw, "high-pass", _high_pass, names, load, 20, SPELLINGS[:-1])
    names = {"C": names["C"], "R": impedance}
    return _chain(draw, "RC line", lambda s, C, R: (R, s * C), names, load)


def shaft(draw):
    """Inertias joined by springs, with or without dampers across them. Torque gives speed."""
    w, inertia = draw.between(10, 1e4), draw.between(1e-6, 1e3)
    names = {"J": inertia, "k": inertia * w * w, "b": inertia * w * draw.between(1e-3, 0.1)}
    load = inertia * w * draw.between(0.1, 2)
    if draw.pick([True, False]):
        return _chain(draw, "shaft", lambda s, J, k, b: (J * s + b, s / k), names, load)
    return _chain(
        draw, "damped shaft", lambda s, J, k, b: (J * s, s / (k + b * s)), names, load, 10
    )


# Each way of closing a loop gives the complementary sensitivity, with a point at the plant's input.


def by_feedback(plant, controller):
    return rf.feedback(plant * rf.AnalysisPoint("u", plant.ninputs) * controller)


def by_fraction(plant, controller):
    loop = plant * rf.AnalysisPoint("u") * controller
    return loop / (1 + loop)


def by_interconnect(plant, controller):
    n = plant.ninputs
    e, c, u, y = ([f"{name}[{k}]" for k in range(n)] for name in "ecuy")
    blocks = [
        ct.summing_junction(["r", "-y"], "e", dimension=n),
        rf.ss(controller, inputs=e, outputs=c),
        rf.AnalysisPoint("u", n, inputs=c, outputs=u),
        rf.ss(plant, inputs=u, outputs=y),
    ]
    return rf.interconnect(blocks, inplist="r", outlist="y")


def by_lft(plant, controller):
    one = np.eye(plant.ninputs)
    driven = np.vstack([one, -one]) * (plant * rf.AnalysisPoint("u", len(one)))
    return (driven * np.hstack([0 * one, one]) + np.kron([[0, 0], [1, 0]], one)).lft(controller)


CLOSINGS = by_feedback, by_interconnect, by_lft, by_fraction


def inverter(draw):
    """A current loop under a proportional and resonant controller, sampled at 5 to 50 kHz."""
    period, inductance = 1 / draw.between(5e3, 5e4), draw.between(5e-4, 1e-2)
    L, R = draw.parameter("L", inductance), draw.parameter("R", draw.between(0.02, 0.5))
    gain, base = inductance / period * draw.rng.uniform(0.25, 0.4), draw.pick([50, 60])
    speeds = 2 * np.pi * base * np.arange(1, 2 * draw.rng.integers(1, 7), 2)
    width = draw.pick([0, draw.between(1, 10)])
    terms = [
        ct.c2d(50 * gain * s / (s**2 + width * s + w**2), period, "tustin", prewarp_frequency=w)
        for w in speeds
    ]
    form, close = draw.pick(["multiplied out", "term by term", "state space"]), draw.pick(CLOSINGS)
    if form != "term by term":
        terms = [sum(terms) if form == "multiplied out" else sum(map(ct.ss, terms))]
    z = ct.tf([1, 0], 1, period)
    if form == "multiplied out":
        terms, gain = [gain + terms[0]], 0

    def build():
        return close(rf.c2d(1 / (L * s + R), period) / z, gain + sum(map(rf.tf, terms)))

    L0, R0 = wide([draw.values["L"], draw.values["R"]])
    pole = (-R0 / L0 * Decimal(period)).exp()
    plant = Precise(wide([(1 - pole) / R0]), wide([1, -pole, 0]))
    loop = plant * sum(map(Precise.of, terms), Precise.of(gain))
    label = f"{len(speeds)} resonators at {1e-3 / period:.0f} kHz, {form}, {close.__name__}"
    return Case(label, build, draw.values, loop.closed(), loop)


def synthesised(draw):
    """A mixed-sensitivity controller as `control.mixsyn` returns it, for a column or a servo."""
    k, band = draw.parameter("k", 1), draw.between(0.02, 0.2)
    channels, close = draw.pick([(1, x) for x in CLOSINGS] + [(2, x) for x in CLOSINGS[:3]])
    one = np.eye(channels)
    if channels == 2:
        gains = np.array([[87.8, -86.4], [108.2, -109.6]]) * draw.rng.uniform(0.995, 1.005, (2, 2))
        lag = draw.between(20, 200)
        plant = ct.ss(-one / lag, gains / lag, one, 0 * one)
    else:
        w, damping = draw.between(0.5, 5), draw.between(0.02, 1)
        plant = draw.between(1, 100) / (draw.between(2, 50) * s + 1)
        plant = ct.ss(plant * w * w / (s**2 + 2 * damping * w * s + w * w))
    performance = ct.ss((s / 2 + band) / (s + band * draw.between(1e-4, 1e-2)))
    robustness = ct.ss((s + 4 * band) / (0.5 * s + 20 * band))
    effort = ct.ss([], [], [], draw.between(0.003, 0.1) * one)
    weights = ct.append(*[performance] * channels), effort, ct.append(*[robustness] * channels)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        controller = ct.mixsyn(plant, *weights)[0]
    label, loop = f"mixsyn for {channels}x{channels}, {close.__name__}", None
    if channels == 1:
        loop = Precise.of(plant) * Precise.of(controller) * draw.values["k"]
        precise = loop.closed()
    else:
        a, b, c = wide(plant.A), wide(plant.B) * Decimal(draw.values["k"]), wide(plant.C)
        e, f, g, h = map(wide, (controller.A, controller.B, controller.C, controller.D))
        closed = np.block([[a - b @ h @ c, b @ g], [-f @ c, e]])
        precise = Precise.of_matrices(closed, np.vstack([b @ h, f]), np.hstack([c, 0 * g]), 0 * h)
    return Case(label, lambda: close(k * plant, controller), draw.values, precise, loop)


FAMILIES = ladder, shaft, inverter, synthesised


def physical(seed):
    return FAMILIES[seed % len(FAMILIES)](Draw(np.random.default_rng(seed)))


class Outcome(NamedTuple):
    label: str
    #: The relative error of each figure that was compared.
    errors: dict
    warnings: list

    @property
    def is_silently_wrong(self):
        return not (self.warnings or all(error <= 1e-4 for error in self.errors.values()))


def judged(make, seed):
    """Build a model, and compare what the package says of one sample with the precise one."""
    with decimal.localcontext(DIGITS), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        case = make(seed)
        errors = _errors(case, case.build())
    return Outcome(
        case.label, errors, [str(x.message) for x in caught if x.category is UserWarning]
    )


def _errors(case, system):
    """The errors of the poles, and if it is stable, of the peak gain and the margins.

    The error of the poles is that of their polynomial on the boundary, beside each of them. So it
    is relative to their distance from there, which decides stability and damping.
    """
    values, precise, dt = case.values, case.precise, system.dt or 0
    is_stable, poles = rf.Stable().holds(system, values), system.poles(values).astype(complex)
    if len(poles) != precise.order:
        return {"order": np.inf}
    speeds = np.log(poles[poles != 0]) / dt if dt else poles
    errors = {"poles": precise.misfit(poles, _on_boundary(np.unique(abs(speeds.imag)), dt)).max()}
    errors["stability"] = float(is_stable != (speeds.real < 0).all())
    if not is_stable:
        return errors
    grid, first = _grid(speeds, dt), {"input": 0, "output": 0}
    peak = rf.PeakGain(1, **first).evaluate(system, values)["peak_gain"]
    errors["peak"] = abs(peak / _peak(lambda w: abs(precise(_on_boundary(w, dt))), grid) - 1)
    if case.loop_gain:
        found = rf.LoopMargins(disk=0.1).evaluate(system, values)
        for name, margin in _margins(case.loop_gain, grid, dt).items():
            errors[name] = 0.0 if found[name] == margin else abs(found[name] / margin - 1)
    return errors


def _on_boundary(frequencies, dt):
    return np.exp(1j * frequencies * dt) if dt else 1j * frequencies


def _grid(speeds, dt):
    """Frequencies across each resonance, and eight a decade between and far beyond them."""
    low, high = abs(speeds).min() / 1e3, np.pi / dt if dt else abs(speeds).max() * 1e3
    upper = speeds[speeds.imag > 0]
    near = upper.imag + np.outer([-3, -1, -0.3, 0, 0.3, 1, 3], upper.real)
    spread = np.geomspace(low, high, round(8 * np.log10(high / low)))
    return np.unique(np.r_[near[(low < near) & (near < high)], spread])


def _peak(gain, grid):
    """The largest value, found by narrowing in on the three highest local maxima of the grid."""
    gains = gain(grid)
    padded = np.pad(gains, 1)
    tops = np.flatnonzero((gains >= padded[:-2]) & (gains >= padded[2:]))
    best = gains.max()
    for top in tops[np.argsort(-gains[tops])[:3]]:
        own, k = grid, top
        for _ in range(6):
            own = np.linspace(own[max(k - 1, 0)], own[min(k + 1, len(own) - 1)], 9)
            k = (found := gain(own)).argmax()
            best = max(best, found[k])
    return best


def _margins(loop, grid, dt):
    """The disk and phase margins, from the loop gain alone."""

    def gain(frequencies):
        return loop(_on_boundary(frequencies, dt))

    margins = {"disk": 1 / _peak(lambda w: abs(1 / (1 + gain(w)) - 0.5), grid)}
    crossings = np.flatnonzero(np.diff(abs(gain(grid)) > 1))
    low, high = grid[crossings], grid[crossings + 1]
    is_above = abs(gain(low)) > 1
    for _ in range(25):
        middle = (low + high) / 2
        is_before = (abs(gain(middle)) > 1) == is_above
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    margins["phase_deg"] = np.degrees(abs(np.angle(-gain(low)))).min(initial=np.inf)
    return margins


def twelve_decades(seed):
    """A random diagram whose time constants span twelve decades, against rational arithmetic.

    The sample's matrices are evaluated in high precision too, so only their own error counts. It
    is relative to the largest gain at the frequencies of the poles. An integrator has none, and
    must fail the test of stability.
    """
    with decimal.localcontext(DIGITS, prec=400), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        draw = Generator(seed, [KINDS, KINDS[:2], KINDS[:1]][seed % 3], decades=12)
        twin = draw.proper(draw.diagram(2))
        values = {block.name: draw.values[block.name] for block in twin.system.uncertainty.blocks}
        is_stable = rf.Stable().holds(twin.system, values)
        sample = twin.system.substitute(values)
        denominator = twin.exact.denom.to_dense()
        integrators = len(denominator) - len(np.trim_zeros(np.array(denominator) != 0, "b"))
        speeds = np.sort(np.abs(twin.system.poles(values)))[integrators:]
        points = np.r_[speeds[speeds > 0], draw.rate] * np.exp(1.3j)
        expected = np.array([twin.response(point) for point in points])
        error = np.abs(Precise.of(sample)(points) - expected).max() / np.abs(expected).max()
    messages = [str(x.message) for x in caught if x.category is UserWarning]
    errors = {"response": error, "stability": float(is_stable and integrators > 0)}
    return Outcome(f"{sample.nstates} states", errors, messages)
