"""Both paths of a specification on a time response, and systems that try them."""

import control as ct
import numpy as np

import control_robfunc as rf
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.cases import plant

s = ct.tf("s")
z = ct.tf([1, 0], 1, 0.1)


def _stable_samples(spec, system, values):
    """Which samples are stable, those samples, and the fast judge of the limits alone."""
    batch, _ = as_model(system).batch_of(values)
    stable = bind(rf.Stable(), batch.model, None).passes(batch)
    judge, *later = (part.judge(batch.model, Workload(1.0, 10**6)) for part in spec.parts()[1:])
    for other in later:
        judge = judge.joined(other)
    return stable, batch.take(np.flatnonzero(stable)), judge


def verdicts(spec, system, values=None):
    """The verdicts of the fast path, which must be those of `holds`."""
    fast, samples, judge = _stable_samples(spec, system, values)
    fast[fast.copy()] = judge.passes(samples)
    np.testing.assert_array_equal(fast, spec.holds(system, values))
    return fast


def slacks(spec, system, values=None):
    """The slacks of the fast path; NaN for a sample that is not stable."""
    stable, samples, judge = _stable_samples(spec, system, values)
    found = np.full(len(stable), np.nan)
    found[stable] = judge.slack(samples)
    return found


def explanation(spec, system, values=None):
    batch, _ = as_model(system).batch_of(values)
    return bind(spec, batch.model, None).explain(batch)


def uncertain_systems():
    k, a = rf.Parameter("k", 1, percent=60), rf.Parameter("a", 1, percent=60)
    loop = rf.feedback(3 * k * (1 - 0.2 * s) / (s * (s + 2 * a)))
    sampled = rf.feedback(rf.tf([-0.1 * k, 0.3 * k], [1, -1 + 0.02 * a, 0], 0.1))

    def build(k):
        return (k - 0.2 * s) / (s**2 + s + k) * (1 if k > 1 else 1 / (0.1 * s + 1))

    return {
        "plain": lambda: loop,
        "negative with feedthrough": lambda: -0.05 * a - loop,
        "double pole": lambda: loop / (0.3 * s + 1) ** 2,
        "fivefold pole": lambda: loop / (0.1 * s + 1) ** 5,
        "stiff": lambda: loop / (1e-7 * s + 1),
        "light damping": lambda: (1 - 0.2 * a * s) / (s**2 + 1e-7 * k * s + 1),
        "discrete": lambda: sampled,
        "discrete with delay": lambda: sampled * (1 / z**3),
        "dynamic block": lambda: loop * (1 + 0.3 * rf.DynamicBlock(order=2)),
        "function": lambda: rf.UncertainSystem.from_function(build, [k]),
        "engine": lambda: rf.feedback(plant("j100_engine")[0][0, 0] * rf.tf([k], [a / 5, 1, 0])),
    }
