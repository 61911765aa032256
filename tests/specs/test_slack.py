"""How far a sample is from failing, for poles and for conjunctions."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.cases import lag


def slack(spec, system, values):
    batch, _ = as_model(system).batch_of(values)
    return bind(spec, batch.model, None).slack(batch)


@pytest.mark.parametrize("pole", [1e-6, 1.0, 1e6])
def test_the_slack_of_a_pole_does_not_depend_on_the_unit_of_time(pole):
    shares = np.array([-1, 0, 0.5, 3])
    assert slack(rf.Stable(), lag(pole), {"k": pole * shares}) == pytest.approx(1 - shares)


def test_an_ill_posed_sample_has_no_slack_at_all():
    system = rf.UncertainSystem(ct.tf([1, 0], [1, 1]), [rf.RealScalar(name="k")])
    assert slack(rf.Stable(), system, {"k": [1.0]}) == [-np.inf]


def test_unstable_samples_rank_below_a_missed_limit_and_among_themselves():
    spec = rf.Stable() & rf.Predicate(lambda sys: sys.poles().real.max() < -0.5)
    found = slack(spec, lag(), {"k": [0, 0.25, 0.75, 1.5, 3, 100]})
    assert found[:3] == pytest.approx([1, 0.75, -1])
    assert (np.diff(found) < 0).all()


def test_indicators_alone_have_no_slack():
    spec = rf.Indicator(lambda v: v["k"] < 1) & rf.Indicator(lambda v: v["k"] > -1)
    assert slack(spec, lag(), {"k": [0, 2]}) is None


@pytest.mark.parametrize(
    ("plant", "frequency"),
    [(ct.tf(1, [1, -2, 10]), 3), (ct.tf(1, [1, 0, 4], 0.1), np.pi / 2 / 0.1)],
)
def test_the_frequency_of_a_failure_is_that_of_its_pole(plant, frequency):
    batch, _ = as_model(plant).batch_of({})
    assert bind(rf.Stable(), batch.model, None).frequency(batch) == pytest.approx(frequency)


def test_a_part_with_no_prerequisites_can_be_measured():
    assert rf.PeakGain(2).evaluate(ct.tf(3, [1, 2])) == pytest.approx({"peak_gain": 1.5})
