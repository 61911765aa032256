"""Repeated vectors and matrices, and blocks of fixed size, against closed forms."""

import math

import control as ct
import numpy as np
import pytest
import scipy.optimize

import control_robfunc as rf
from control_robfunc.worst_case.structured.guardians import Guardians
from control_robfunc.worst_case.structured.race import race


def assert_closes_on(system, truth, spec=None):
    found = rf.deterministic_margin(system, spec, time_limit=math.inf)
    assert found.converged
    assert found.lower <= truth * (1 + 1e-9)
    assert found.upper == pytest.approx(truth, rel=1e-4)


def one_pole(block):
    """A system whose pole is -1 + bΔc, with the parts of b and c for each copy of the block."""
    rng = np.random.default_rng(0)
    b, c = (rng.standard_normal((block.repeat, side // block.repeat)) for side in block.shape)
    return rf.UncertainSystem(ct.ss(-1, b.reshape(1, -1), c.reshape(-1, 1), 0), [block]), b, c


@pytest.mark.parametrize(("p", "dual"), [(1, np.inf), (2, 2), (3, 1.5), (np.inf, 1)])
def test_a_repeated_vector_against_hoelder(p, dual):
    system, b, c = one_pole(rf.RealVector(3, p).repeated(2))
    assert_closes_on(system, 1 / np.linalg.norm((b * c).sum(axis=0), dual))


@pytest.mark.parametrize("block", [rf.RealBlock(2, 2), rf.RealBlock(1, 2), rf.ComplexBlock(2, 3)])
def test_a_repeated_matrix_against_the_nuclear_norm(block):
    system, b, c = one_pole(block.repeated(2))
    assert_closes_on(system, 1 / np.linalg.norm(b.T @ c, "nuc"))


@pytest.mark.parametrize("scalings_alone", [False, True])
@pytest.mark.parametrize("gain_db", [3, 12, 13.5])
def test_a_gain_margin_against_routh(gain_db, scalings_alone, monkeypatch):
    if scalings_alone:
        monkeypatch.setattr(Guardians, "prove", lambda self, radius: race([]))
    s, k = ct.tf("s"), rf.Parameter("k", 50, percent=10)
    a, b = rf.Parameter("a", 4, spread=0.2), rf.Parameter("b", 6, spread=0.3)
    system = rf.feedback(k / (s * (s + a) * (s + b)) * rf.AnalysisPoint("u"))

    def room(r):
        a, b = 4 - 0.2 * r, 6 - 0.3 * r
        return a * b * (a + b) - 10 ** (gain_db / 20) * (50 + 5 * r)

    assert_closes_on(system, scipy.optimize.brentq(room, 0, 9), rf.LoopMargins(gain_db=gain_db))
