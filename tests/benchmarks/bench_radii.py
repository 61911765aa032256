"""The time and the gap of both stability radii, from 4 to 300 states."""

import time

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc._clock import Clock
from control_robfunc.lti.realization.realize import realize
from control_robfunc.worst_case.stability_radii import full_block_margin
from tests.benchmarks.harness import Row, seconds
from tests.cases import STABLE_PLANTS, plant, qiu

RADII = {"complex": rf.complex_stability_radius, "real": rf.real_stability_radius}


def both_radii(case, sys, region=None, **bound):
    margins = []
    times = [seconds(lambda f=f: margins.append(f(sys, region)), 2) for f in RADII.values()]
    gap = max(margin.upper / margin.lower - 1 for margin in margins)
    detail = ", ".join(f"{kind} {t:.3f} s" for kind, t in zip(RADII, times, strict=True))
    return Row(f"both radii, {case}", sum(times), "s", detail=f"{detail}; gap {gap:.0e}", **bound)


def run():
    yield both_radii("Qiu example 2", qiu())
    yield both_radii("Qiu example 2 sampled, damping", qiu().sample(0.1), rf.Damping(0.05))

    rng = np.random.default_rng(0)
    a = rng.normal(size=(300, 300)) / 300**0.5 - 1.1 * np.eye(300)
    wide = realize(ct.ss(a, rng.normal(size=(300, 40)), rng.normal(size=(40, 300)), 0))
    start = time.monotonic()
    full_block_margin(wide, 0, rf.HalfPlane(), real=True, clock=Clock(2))
    yield Row("2 s limit, 300 states, real 40×40", time.monotonic() - start, "s", at_most=2.5)

    for name in STABLE_PLANTS:
        try:
            sys, _ = plant(name)
        except pytest.skip.Exception:
            return
        yield both_radii(name, sys, at_most=10 if name == "iss" else None)
