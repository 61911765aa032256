"""StepSpec over a grid of the numbers of states and of parameters, against its reference path.

The radii run from 4/e to 4, and the limits are set from samples, so that some of them fail.
"""

import math
import time
from itertools import product
from unittest import mock
from warnings import catch_warnings

import numpy as np

import control_robfunc as rf
from control_robfunc.specs import responses
from control_robfunc.specs.specification import bind
from control_robfunc.study.streams import radial_points
from control_robfunc.systems.system import as_model
from tests.benchmarks.families import FAMILIES
from tests.benchmarks.harness import Row
from tests.benchmarks.whole_calls import RADIUS
from tests.lti.step_oracles import LIMIT_KEYS


def limits_of(system, batch):
    """Limits that the nominal system meets, and nearly all of some samples."""
    values = system.uncertainty.sample(max(4, len(batch) // 5), radius=0.7 * RADIUS, rng=0)
    sampled, nominal = (rf.step_info(system, own, output="y") for own in (values, None))
    limits = {
        name: max(np.nanquantile(sampled[LIMIT_KEYS[name]], 0.95), 1.02 * nominal[LIMIT_KEYS[name]])
        for name in ("rise_time", "settling_time", "overshoot")
    }
    return rf.StepSpec(**limits, output="y")


def cell(family, states, parameters):
    system = FAMILIES[family](states, parameters)
    model, directions = as_model(system), min(10_000, 24 + 3_000_000 // states**2)
    batch = model.batch(radial_points(model.space, 2 + 40_000 // (200 + states**2), RADIUS, 0))
    spec, sent = limits_of(system, batch), []

    def counted(stack, *arguments, expand=responses.lapack_responses):
        sent.append(len(stack.A))
        return expand(stack, *arguments)

    options = {"min_radius": RADIUS / math.e, "samples": directions, "progress": False}
    reference, start = bind(spec, model, None), time.process_time()
    with mock.patch.object(responses, "lapack_responses", counted), catch_warnings(action="ignore"):
        result = rf.robustness_function(system, spec, RADIUS, rng=0, **options)
    middle = time.process_time()
    reference.passes(batch)
    ours = (middle - start) / result.evaluations
    theirs = (time.process_time() - middle) / len(batch)
    detail = (
        f"{ours * 1e6:.3g} µs against {theirs * 1e6:.3g} µs; {sum(sent) / result.evaluations:.2%} "
        f"to the reference path; {1 - result.successes[-1] / directions:.0%} fail"
    )
    case = f"StepSpec, {family}, {states} states, {parameters} parameters"
    return Row(case, theirs / ours, "×", at_least=2, detail=detail)


def run():
    for states in (4, 20, 100):  # To compile.
        cell("dense", states, 3)
    for states, parameters in product((4, 10, 20, 40, 100, 300), (3, 20, 100)):
        # Beyond one parameter a state, those of the ladder would only repeat each other.
        for family in ["dense", *["ladder"] * (parameters <= states)]:
            yield cell(family, states, parameters)
