import math

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.systems.system import as_model
from control_robfunc.worst_case.structured.clock import Clock
from control_robfunc.worst_case.structured.problem import problems_of
from tests.cases import PAPER, de_gaston_safonov
from tests.worst_case.structured_cases import ackermann_island, random_system


def guardians(system, region):
    model = as_model(system)
    boundaries = region.boundaries(model.dt)
    return problems_of(model.plant, model.space, boundaries, (), [], Clock(math.inf))[0].guardians


@pytest.mark.parametrize(
    ("system", "truth"),
    [(de_gaston_safonov, PAPER["de_gaston_safonov"]["margin"]), (ackermann_island, 3 / 11)],
)
def test_they_are_sharp_at_published_margins(system, truth):
    proof = guardians(system(), rf.HalfPlane())
    assert proof.prove(truth * 0.999)
    assert not any(proof.prove(truth * factor) for factor in (1.0001, 10, math.inf))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "region", [rf.HalfPlane(0.3), rf.Disk(7, -1), rf.Disk(8, -1 + 2j), rf.Damping(0.02)]
)
def test_they_agree_with_a_sweep_of_the_eigenvalues(region, seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, [rf.RealScalar(repeat=2, name="q")], states=seed + 1, through=0.2)
    sizes = np.geomspace(1e-3, 1e3, 500)
    passes = rf.PolesIn(region).holds(system, {"q": np.outer(sizes, [1, -1]).ravel()})
    safe, proof = np.append(passes, False).argmin() // 2, guardians(system, region)
    assert proof.prove(sizes[safe - 1])
    assert safe == sizes.size or not proof.prove(sizes[safe])


@pytest.mark.parametrize(("region", "truth"), [(rf.HalfPlane(), 10 / 3), (rf.Damping(0.01), 5 / 3)])
def test_a_mode_that_loses_its_damping_at_every_frequency(region, truth):
    w, zeta = rf.Parameter("w", 2, percent=10), rf.Parameter("zeta", 0.02, percent=30)
    system = rf.tf([w**2], [1, 2 * zeta * w, w**2])
    assert guardians(system, region).prove(truth * 0.9999)
    found = rf.deterministic_margin(system, rf.PolesIn(region))
    assert found.converged
    assert found.lower <= truth <= found.upper


def test_a_feedback_loop_that_cannot_fail():
    k, c = rf.Parameter("k", 2, spread=0.5), rf.Parameter("c", 1, spread=0.25)
    found = rf.deterministic_margin(1 / (ct.tf("s") + 1 + k**2 + c**2))
    assert (found.lower, found.upper, found.converged) == (math.inf, math.inf, True)
