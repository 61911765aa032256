"""`evaluate` on a batch of the de Gaston–Safonov loop, against a loop of python-control.

The rival builds each closed loop from its parameters, as a user would, and makes its one call.
"""

import control as ct

import control_robfunc as rf
from tests.benchmarks.harness import Row, in_turns

SAMPLES, PLAIN = 20_000, 60


def open_loop(k, a, b):
    return ct.tf([k, 2 * k], [1, 10]) * ct.tf(1, [1, a + b, a * b, 0])


def closed(measure):
    return lambda loop: measure(ct.feedback(loop))


CASES = [
    (rf.Stable(), closed(ct.poles)),
    (rf.PolesIn(rf.Damping(0.1) & rf.Disk(30)), closed(lambda x: ct.damp(x, doprint=False))),
    (rf.PeakGain(4), closed(ct.linfnorm)),
    (rf.H2Norm(4), closed(lambda x: ct.norm(x, 2))),
    (rf.StepSpec(rise_time=1, settling_time=5, overshoot=70, undershoot=1), closed(ct.step_info)),
    (rf.ResponseBounds(0, 2), closed(lambda x: ct.step_response(x).outputs.max())),
    (rf.LoopMargins(gain_db=2), ct.stability_margins),
    (rf.Bandwidth(1), closed(ct.bandwidth)),
    (
        rf.GainBounds(0.5, 4, end=5),
        closed(lambda x: ct.frequency_response(x, omega_limits=(0.01, 5))),
    ),
]


def run():
    s, k = ct.tf("s"), rf.Parameter("k", 800, percent=10)
    a, b = rf.Parameter("a", 4, spread=0.2), rf.Parameter("b", 6, spread=0.3)
    loop = rf.feedback(k / (s * (s + a) * (s + b)) * rf.AnalysisPoint("u") * (s + 2) / (s + 10))
    values = loop.uncertainty.sample(SAMPLES, rng=0)
    few = list(zip(*(values[name][:PLAIN] for name in "kab"), strict=True))
    for spec, measure in CASES:
        calls = [
            lambda spec=spec: spec.evaluate(loop, values),
            lambda measure=measure: [measure(open_loop(*sample)) for sample in few],
        ]
        own, rival = in_turns(calls, 3)
        own, rival = 1e6 * own / SAMPLES, 1e6 * rival / PLAIN
        detail = f"{own:.1f} against {rival:.0f} µs a sample"
        yield Row(f"evaluate, {type(spec).__name__}", rival / own, "×", 50, None, detail)
