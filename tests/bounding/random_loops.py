"""Random physical loops, and what no proof about them may contradict.

Each plant is a formula that any arithmetic can evaluate. So the verdicts that count come from
plain numbers, through python-control's own `c2d` and `feedback`, as well as from the model.
"""

from dataclasses import dataclass

import control as ct
import numpy as np
import scipy.stats

import control_robfunc as rf
from control_robfunc.systems.system import as_model

s = ct.tf("s")

#: The nominal values of each plant, for a crossover near 1, and its formula.
PLANTS = {
    "motor": ({"J": 2, "R": 1, "L": 0.2}, lambda s, J, R, L: 1 / (J * s * (L * s + R) + 1)),
    "servo": ({"k": 1, "T": 0.3}, lambda s, k, T: k / (s * (T * s + 1))),
    "filter": (
        {"L": 0.3, "C": 0.2, "R": 1.5},
        lambda s, L, C, R: 1 / (L * C * s**2 + L / R * s + 1),
    ),
    "pendulum": ({"l": 12, "m": 1}, lambda s, l, m: 1 / (m * (s - np.sqrt(1 / l)))),  # noqa: E741
    "mode": (
        {"w": 5, "z": 0.05, "r": 0.4},
        lambda s, w, z, r: 1 / s + r * s / (s**2 + 2 * z * w * s + w**2),
    ),
    "tanks": (
        {"a": 3, "b": 0.4, "k": 2, "angle": 0.5},
        lambda s, a, b, k, angle: k * np.cos(angle) / ((a * s + 1) * (b * s + 1)),
    ),
    "lead": ({"z": 6, "p": 0.5}, lambda s, z, p: (1 - s / z) / (s / p + 1)),
    "stiff": ({"a": 0.5, "b": 3e3}, lambda s, a, b: b / ((s + a) * (s + b))),
}


@dataclass
class RandomLoop:
    """A loop in a random unit of time, with a requirement and a distribution."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng([26, self.seed])
        self.kind = list(PLANTS)[self.seed % len(PLANTS)]
        nominal, self.formula = PLANTS[self.kind]
        self.unit = 10 ** rng.uniform(-3, 3)
        self.method = [None, "zoh", "zoh", "foh", "tustin"][rng.integers(5)]
        self.period = rng.uniform(0.02, 0.4) * self.unit
        #: Of the Padé approximation: 0 for no delay, and None for the exact one.
        self.order = [0, 0, 1, 2, *[None] * 3 * (self.method == "zoh")]
        self.order = self.order[rng.integers(len(self.order))]
        nominal = nominal | ({} if self.order == 0 else {"lag": 0.2})
        self.parameters = {}
        for name, value in nominal.items():
            value, (down, up) = value * rng.uniform(0.8, 1.25), rng.uniform(0.1, 0.35, 2)
            up = 1.3 * down if rng.random() < 0.3 else down
            bounds = value * (1 - down), value * (1 + up)
            self.parameters[name] = rf.Parameter(name, value, bounds=bounds)
        values = {name: own.nominal for name, own in self.parameters.items()}
        shape = 1 + rng.uniform(0.05, 0.4) / (s * self.unit)
        self.controller = shape * (1 / abs((shape * self.plant(values))(1j / self.unit)))
        if self.method:
            self.controller = ct.c2d(self.controller, self.period, "tustin")
        plant = self.plant(self.parameters)
        if self.order is None:
            plant = plant * rf.delay(self.parameters["lag"] * self.unit, order=None)
        plant = rf.c2d(plant, self.period, self.method) if self.method else plant
        self.system = rf.feedback(plant * rf.AnalysisPoint("u") * self.controller)
        self.spec = self._requirement(rng)
        self.radius = rng.uniform(1, 2)
        self.distribution = self._distribution(rng)

    def plant(self, values):
        """The plant but for an exact delay. Padé's approximation is the model here, as written."""
        own = {name: value for name, value in values.items() if name != "lag"}
        plant = self.formula(s * self.unit, **own)
        if not self.order:
            return plant
        x = s * self.unit * values["lag"]
        even = 1 + x**2 / 12 if self.order == 2 else 1
        return plant * (1 - x / (even + x / 2))

    def plain_verdict(self, values):
        """The verdict on the loop that python-control builds from numbers."""
        plant = ct.ss(self.plant(values), method="scipy")
        if self.order is None:
            plant = held_with_delay(plant, values["lag"] * self.unit, self.period)
        elif self.method:
            plant = ct.c2d(plant, self.period, self.method)
        return self.spec.holds(
            rf.feedback(rf.AnalysisPoint("u") * (plant * ct.ss(self.controller)))
        )

    def _requirement(self, rng):
        """One that is near its limit at the nominal values, which it misses now and then."""
        if not rf.Stable().holds(self.system):
            return rf.Stable()
        room, choice = rng.uniform(0.6, 1.03), rng.integers(8)
        measured = (rf.LoopMargins(peak_sensitivity=9) & rf.PeakGain(9)).evaluate(self.system)
        gain, phase = min(measured["gain_db"], 40) * room, min(measured["phase_deg"], 120) * room
        poles = self.system.nominal.poles()
        if self.method:
            region = rf.Disk(1 - room * (1 - np.abs(poles).max()))
        elif rng.random() < 0.5:
            region = rf.HalfPlane(room * poles.real.max())
        else:
            region = rf.Damping(0.95 * room * min(-poles.real / np.abs(poles)))
        return [
            rf.Stable(),
            rf.PolesIn(region),
            rf.PeakGain(measured["peak_gain"] / room),
            rf.LoopMargins(gain_db=gain),
            rf.LoopMargins(phase_deg=phase),
            rf.LoopMargins(gain_db=gain, phase_deg=phase),
            rf.LoopMargins(disk=measured["disk"] * room),
            rf.LoopMargins(peak_sensitivity=measured["peak_sensitivity"] / room),
        ][choice]

    def _distribution(self, rng):
        laws = {}
        for name, own in self.parameters.items():
            low, high = own.bounds
            choice = rng.integers(7)
            if choice == 0:
                laws[name] = scipy.stats.norm(own.nominal, (high - low) / 5)
            elif choice == 1:
                laws[name] = scipy.stats.lognorm(0.15, scale=own.nominal)
            elif choice == 2:
                laws[name] = scipy.stats.triang(0.3, low, high - low)
        return laws

    def draw(self, rng, count):
        """Samples by SciPy and NumPy alone."""
        values = {}
        for name, own in self.parameters.items():
            ends = own.decode(np.array([[-self.radius], [self.radius]]))
            law = self.distribution.get(name, scipy.stats.uniform(ends[0], ends[1] - ends[0]))
            values[name] = law.rvs(count, random_state=rng)
        return values


def held_with_delay(plant, delay, period):
    """A SISO plant behind a hold and a delay, by formula 2.12 of Åström and Wittenmark."""
    whole, part = divmod(delay, period)
    early, late = ct.c2d(plant, part), ct.c2d(plant, period - part)
    n = plant.nstates
    a = np.block([[late.A @ early.A, late.A @ early.B], [np.zeros((1, n + 1))]])
    split = ct.ss(a, np.vstack([late.B, [[1]]]), np.hstack([plant.C, plant.D]), 0, period)
    return split * ct.ss(ct.tf(1, [1] + [0] * int(whole), period), method="scipy")


def labels(regions, points):
    """For rows of physical values: +1 where they are proved to pass, -1 to fail, and 0 else."""
    found = np.ones(len(points), dtype=int)
    for k, point in enumerate(points):
        for box in np.flatnonzero(((regions.low < point) & (point <= regions.high)).all(axis=1)):
            height, (first, second) = regions.normals[box] @ point, regions.levels[box]
            if height < first or (height > second and regions.fails_above[box]):
                found[k] = -1
            elif height <= second:
                found[k] = 0
    return found


def beside_the_cuts(regions, rng, count):
    """Points just outside the slabs that are undecided, where a wrong bound shows first."""
    is_cut = np.isfinite(regions.levels).all(axis=1) & regions.normals.any(axis=1)
    if not is_cut.any():
        return np.empty((0, len(regions.names)))
    boxes = rng.choice(np.flatnonzero(is_cut), count)
    low, high, normals = regions.low[boxes], regions.high[boxes], regions.normals[boxes]
    points = low + (high - low) * rng.beta(0.3, 0.3, low.shape)
    side, steps = rng.integers(2, size=count), np.sign(normals) * (high - low)
    shift = (regions.levels[boxes, side] - (normals * points).sum(1)) / (normals * steps).sum(1)
    points += (shift + 1e-7 * (2 * side - 1))[:, None] * steps
    return points[((low < points) & (points <= high)).all(axis=1)]


def contradictions(loop, *, seconds, samples=1000):
    """What contradicts the proofs for one loop, by kind; and how much was put to the test."""
    rng, system, spec = np.random.default_rng(loop.seed), loop.system, loop.spec
    names = list(as_model(system).space.names)

    def by_name(points):
        return dict(zip(names, points.T, strict=True))

    options = {"radius": loop.radius, "distribution": loop.distribution, "time_limit": seconds}
    bounds = rf.risk_bounds(system, spec, **options)
    drawn = loop.draw(rng, samples)
    points = np.column_stack([drawn[name] for name in names])
    regions = bounds._regions
    if regions is not None:
        points = np.vstack([points, beside_the_cuts(regions, rng, samples // 2)])
    verdicts = spec.holds(system, by_name(points))
    proved = np.zeros(len(points), int) if regions is None else labels(regions, points)
    found = {
        "a sample fails in a passing box": np.count_nonzero((proved == 1) & ~verdicts),
        "a sample passes in a failing box": np.count_nonzero((proved == -1) & verdicts),
    }
    # The chance that true bounds miss this interval is below 1e-8.
    failures = int(np.count_nonzero(~verdicts[:samples]))
    interval = scipy.stats.binomtest(failures, samples).proportion_ci(1 - 1e-8)
    found["the risk is outside its bounds"] = not (
        bounds.low <= min(bounds.high, interval.high) and interval.low <= bounds.high
    )
    physical = np.flatnonzero(proved * (points > 0).all(axis=1))
    found["python-control disagrees"] = sum(
        loop.plain_verdict(by_name(points[k])) != (proved[k] == 1) for k in physical[-4:]
    )

    margin = rf.deterministic_margin(system, spec, rtol=0.01, time_limit=seconds)
    deltas = min(margin.lower, 50) * (2 * rng.beta(0.2, 0.2, (samples // 2, len(names))) - 1)
    values = {name: loop.parameters[name].decode(deltas[:, [k]]) for k, name in enumerate(names)}
    inside = spec.holds(system, values) | (margin.lower == 0)
    found["a failure lies below the margin"] = np.count_nonzero(~inside)
    tested = {
        "passing samples": np.count_nonzero(proved == 1),
        "failing samples": np.count_nonzero(proved == -1),
        "bounds converged": bounds.converged,
        "margin converged": margin.converged,
    }
    return found, tested
