"""Blocks and specifications that the margins have never heard of, against closed forms."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.specs.conditions import FictitiousBlock
from control_robfunc.uncertainty.block import UnitBall

#: The state matrix is -1 + q₁ + q₂.
PLANT = ct.ss(-1, [[1, 1]], [[1], [1]], 0)


class Stretched(rf.RealVector):
    def sizes(self, coordinates):
        return super().sizes(coordinates / [4, 1])


class Diamond(rf.RealVector):
    def sizes(self, coordinates):
        return np.abs(coordinates).sum(axis=1)

    def unit_ball(self):
        return UnitBall(pieces=2, p=1)


class Renamed(rf.RealVector):
    pass


@pytest.mark.parametrize(("norm", "truth"), [(2, 17**-0.5), (np.inf, 1 / 5)])
def test_an_unknown_norm_gets_no_lower_bound(norm, truth):
    block = Stretched(2, norm, name="q")
    margin = rf.deterministic_margin(rf.UncertainSystem(PLANT, [block]))
    assert margin.lower == 0
    assert truth * (1 - 1e-9) <= margin.upper <= truth * 1.001
    assert "nothing is proved: the block 'q' has a norm" in str(margin)
    samples = rf.Uncertainty([block]).sample(50, sampling="surface", rng=0)["q"]
    np.testing.assert_allclose(np.linalg.norm(samples / [4, 1], norm, axis=1), 1)


@pytest.mark.parametrize(("block", "truth"), [(Diamond(2), 1), (Renamed(2), 0.5**0.5)])
def test_a_declared_or_inherited_ball_is_proved(block, truth):
    margin = rf.deterministic_margin(rf.UncertainSystem(PLANT, [block]))
    assert truth / 1.001 <= margin.lower <= truth <= margin.upper


class Quiet(rf.Specification):
    """A gain of at most 2, from a class that is no `PeakGain`."""

    def prerequisites(self):
        return (rf.Stable(),)

    def judge(self, model, workload):
        return rf.PeakGain(2).judge(model, workload)

    def conditions(self, model):
        return (FictitiousBlock.around(model, np.array([0]), np.array([0]), 1 / 2),)


def test_a_new_specification_supplies_its_own_margin():
    margin = rf.deterministic_margin(rf.UncertainSystem(PLANT, [rf.RealScalar()]), Quiet())
    assert 0.5 / 1.001 <= margin.lower <= 0.5 <= margin.upper
