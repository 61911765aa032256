"""Metrics, their limits, and the single requirement on each."""

import math

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.specs.specification import Limit, Measurer
from control_robfunc.systems.system import as_model

PLANT = ct.tf(4, [1, 2, 4])


def test_poles_are_measured_as_control_damp_does():
    for system in (PLANT * ct.tf(1, [1, -0.5]), ct.c2d(PLANT, 0.3), ct.tf(1, [1, 0.5], 1)):
        _, ratios, poles = ct.damp(system, doprint=False)
        own = {"abscissa": poles.real.max()}
        if system.isdtime():
            own = {"spectral_radius": np.abs(poles).max()}
        assert rf.Stable().evaluate(system) == pytest.approx(own | {"damping": ratios.min()})


def test_poles_at_the_ends_of_the_scale_of_damping():
    assert rf.Stable().evaluate(ct.tf(1, [1, 0])) == {"abscissa": 0, "damping": 0}
    assert rf.Stable().evaluate(ct.tf(1, [1, 0], 1)) == {"spectral_radius": 0, "damping": 1}
    assert rf.Stable().evaluate(ct.tf(1, 1)) == {"abscissa": -math.inf, "damping": 1}


def test_a_region_adds_the_metric_that_it_limits():
    spec = rf.PolesIn(rf.Disk(3) & rf.Disk(5) & rf.Damping(0.2) & rf.Disk(2, center=-1))
    assert spec.limits() == {"spectral_radius": Limit(upper=3), "damping": Limit(lower=0.2)}
    expected = {"abscissa": -1, "spectral_radius": 2, "damping": 0.5}
    assert spec.evaluate(PLANT) == pytest.approx(expected)


def test_an_implied_prerequisite_is_not_measured():
    assert set(rf.PeakGain(2).evaluate(PLANT)) == {"peak_gain"}
    assert list((rf.Stable() & rf.H2Norm(2)).evaluate(PLANT)) == ["abscissa", "damping", "h2_norm"]


def test_limits_have_the_keys_of_evaluate():
    spec = rf.ResponseBounds(upper=2) & rf.ResponseBounds(0.9, start=3) & rf.Stable()
    measurer = Measurer(spec, as_model(PLANT), None)
    assert measurer.keys == tuple(spec.evaluate(PLANT))
    assert measurer.limits == {
        "response_max": Limit(upper=2),
        "response_min_2": Limit(lower=0.9),
        "abscissa": Limit(upper=0),
    }


def test_each_limited_requirement_turns_at_the_value_of_its_metric():
    spec = (
        rf.PolesIn(rf.HalfPlane(-0.1) & rf.Disk(9) & rf.Damping(0.1))
        & rf.PeakGain(2)
        & rf.H2Norm(3)
        & rf.StepSpec(overshoot=30, rise_time=9)
        & rf.StepSpec(settling_time=9, rise_time=9, rise_limits=(0.2, 0.8))
        & rf.ResponseBounds(0.5, 2, start=2)
    )
    values = spec.evaluate(PLANT)
    assert len(spec.limits()) == 11
    for key, limit in spec.limits().items():
        below, above = values[key] - 1e-4, values[key] + 1e-4
        sides = (Limit(upper=above), Limit(upper=below))
        loose, tight = sides if limit.lower is None else (Limit(below), Limit(above))
        assert spec.limited(key, loose).holds(PLANT)
        assert not spec.limited(key, tight).holds(PLANT)
        assert list(spec.limited(key, tight).limits().values()) == [tight]


def test_a_wrong_metric_or_side_is_refused():
    with pytest.raises(ValueError, match="no metric 'gain'; it has 'peak_gain', 'h2_norm'"):
        (rf.PeakGain(1) & rf.H2Norm(1)).limited("gain", Limit(upper=1))
    with pytest.raises(ValueError, match="upper side only"):
        rf.PeakGain(1).limited("peak_gain", Limit(lower=1))
