"""LoopMargins and H2Norm against python-control, which is handed ready-made systems."""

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
