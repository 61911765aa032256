"""Requirements in frequency against python-control, which is handed ready-made systems."""

import control as ct
import numpy as np

import control_robfunc as rf
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.benchmarks.bench_gain import transfer_function
from tests.benchmarks.harness import Row, in_turns, seconds
from tests.designs import plain_satellite, satellite

s = ct.tf("s")
RADIUS = 3.0


def de_gaston_safonov():
    d1, d2, d3 = (rf.Parameter(f"d{k}", 0, spread=1) for k in (1, 2, 3))
    plant = 800 * (1 + 0.1 * d1) / (s * (s + 4 + 0.2 * d2) * (s + 6 + 0.3 * d3))
    return rf.feedback(plant * rf.AnalysisPoint("u") * ((s + 2) / (s + 10)))


def ratio(case, system, spec, radius, function, systems, at_least, rounds):
    """A default run against `function` of each of `systems`, per sample."""

    def analyse():
        return rf.robustness_function(system, spec, radius, rng=0, progress=False)

    evaluations = analyse().evaluations
    ours, theirs = in_turns([analyse, lambda: [function(one) for one in systems]], rounds)
    ours, theirs = ours / evaluations, theirs / len(systems)
    detail = f"{ours * 1e6:.2f} µs against {theirs * 1e6:.0f} µs for an evaluation"
    return Row(case, theirs / ours, "×", at_least=at_least, detail=detail)


def flexible_loop(modes):
    """An integrator around a plant with lightly damped modes from 1 to 300 rad/s."""
    speeds = np.geomspace(1, 300, modes)
    a = np.kron(np.diag(speeds), [[0, 1], [-1, -0.04]])
    b = np.kron(speeds[:, None], [[0], [1]])
    c = np.kron(0.01 * np.random.default_rng(0).standard_normal((1, modes)), [[1, 0]])
    gain = rf.Parameter("k", 0.3, percent=20)
    return rf.feedback(ct.ss(a, b, c, 1) * rf.AnalysisPoint("u") * gain / s)


def coupled_loop(size):
    mixing = np.eye(size) + 0.3 * np.random.default_rng(size).standard_normal((size, size))
    lags = [rf.Parameter(f"k{k}", 2, percent=30) / (s * (0.2 * s + 1)) for k in range(size)]
    return rf.feedback(mixing * rf.append(*lags) * rf.AnalysisPoint("u", size), np.eye(size))


def per_sample(system, spec, samples):
    """The seconds of a verdict and of a slack on the fast path, and the share that passes."""
    model = as_model(system)
    points = model.batch_of(system.uncertainty.sample(samples, rng=0))[0].points
    judge = bind(spec, model, Workload(1.0, 10**6))
    calls = [lambda own=own: own(model.batch(points)) for own in (judge.passes, judge.slack)]
    verdict, slack = in_turns(calls, 3)
    return verdict / samples, slack / samples, calls[0]().mean()


def sheet_rows(loops):
    """Each has a limit that some of the samples fail."""
    closed, band = [ct.feedback(loop) for loop in loops], np.geomspace(0.01, 5, 200)
    mask = rf.GainBounds(0.9, 1.8, end=5)
    cases = [
        (rf.Bandwidth(10), "bandwidth", ct.bandwidth, closed),
        (mask, "200 frequencies", lambda loop: loop.frequency_response(band), closed),
        (
            mask,
            "building the loop, and 200 frequencies",
            lambda delta: ct.feedback(transfer_function(*delta)).frequency_response(band),
            np.random.default_rng(0).uniform(-RADIUS, RADIUS, (100, 3)),
        ),
        (rf.LoopMargins(crossover=6.2), "stability_margins", ct.stability_margins, loops),
        (rf.LoopMargins(peak_sensitivity=4), "stability_margins", ct.stability_margins, loops),
    ]
    for spec, words, function, systems in cases:
        case = f"{spec!r}, de Gaston–Safonov, against {words}"
        yield ratio(case, de_gaston_safonov(), spec, RADIUS, function, systems, 50, 3)


def size_rows():
    verdict, _, _ = per_sample(flexible_loop(100), rf.LoopMargins(gain_db=6, phase_deg=30), 8)
    yield Row("Verdict on gain and phase margins, 201 states", verdict, "s", at_most=0.1)
    for size in (2, 3):
        loop = coupled_loop(size)
        nominal = rf.LoopMargins(multiloop_disk=1).evaluate(loop)["multiloop_disk"]
        spec = rf.LoopMargins(multiloop_disk=0.95 * nominal)
        verdict, slack, share = per_sample(loop, spec, 1000)
        detail = f"{1e6 * slack:.0f} against {1e6 * verdict:.0f} µs; {share:.0%} pass"
        case = f"Slack of multiloop_disk over its verdict, {size} channels"
        yield Row(case, slack / verdict, "×", at_most=1, detail=detail)


def run():
    deltas = np.random.default_rng(0).uniform(-RADIUS, RADIUS, (100, 3))
    loops = [transfer_function(*delta) for delta in deltas]
    yield ratio(
        "Gain and phase margins, de Gaston–Safonov, against stability_margins",
        *(de_gaston_safonov(), rf.LoopMargins(gain_db=3, phase_deg=12), RADIUS),
        *(ct.stability_margins, loops, 200, 3),
    )
    yield ratio(
        "H2Norm, de Gaston–Safonov, against norm",
        *(de_gaston_safonov(), rf.H2Norm(4), RADIUS),
        *(ct.norm, [ct.ss(ct.feedback(loop)) for loop in loops], 100, 3),
    )

    yield from sheet_rows(loops)
    yield from size_rows()

    system, spec = satellite(), rf.LoopMargins(gain_db=6, phase_deg=30)
    values = system.uncertainty.sample(5000, rng=0)
    loops = [plain_satellite({name: own[k] for name, own in values.items()}) for k in range(20)]
    yield ratio(
        "Gain and phase margins, satellite, against stability_margins",
        *(system, spec, 1.0),
        # python-control falls back on this method here, with a warning.
        *(lambda loop: ct.stability_margins(loop, method="frd"), loops, 30, 1),
    )
    model = as_model(system)
    judge, points = bind(spec, model, Workload(1.0, 10**6)), model.batch_of(values)[0].points
    judge.slack(model.batch(points[:100]))
    taken = seconds(lambda: judge.slack(model.batch(points)), repeat=1)
    yield Row("Slack of gain and phase margins, satellite", 1e6 * taken / len(points), "µs")
