"""Specifications given as functions, and conjunctions."""

import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import box, lag


def test_a_conjunction_stops_at_the_first_failure():
    seen = []
    spec = rf.Stable() & rf.Predicate(lambda sys: seen.append(sys.A.item()) or sys.A.item() > -2)
    np.testing.assert_array_equal(spec.holds(lag(), {"k": [0, 3, -2]}), [True, False, False])
    assert seen == [-1, -3]


def test_a_predicate_sees_a_complex_perturbation():
    m, _ = lag().lft_data()
    system = rf.UncertainSystem(m, [rf.ComplexScalar(name="d")])
    assert rf.Predicate(lambda sys: sys.poles()[0] == -1 + 2j).holds(system, {"d": 2j})


def test_a_callback_that_overwrites_its_argument_harms_nothing():
    def vandal(values):
        values["q"][:] = 0
        return np.ones(len(values["q"]), bool)

    spec = rf.Indicator(vandal, vectorized=True) & rf.Indicator(lambda v: v["q"][0] < 1)
    values = {"q": np.array([[2.0]])}
    assert not spec.holds(box(1), values)[0]
    assert values["q"].item() == 2


@pytest.mark.parametrize(
    ("answer", "vectorized", "error", "message"),
    [
        (None, False, TypeError, "must return True or False, got None"),
        (np.nan, False, ValueError, "returned NaN"),
        (0.3, False, ValueError, "compare the quantity"),
        ([True, True], False, ValueError, r"a single bool; got shape \(2,\)"),
        (True, True, ValueError, r"shape \(2,\); got shape \(\)"),
        ([[True], [True]], True, ValueError, r"got shape \(2, 1\)"),
        ([1, np.nan], True, ValueError, "returned NaN"),
    ],
)
def test_a_bad_answer_is_named(answer, vectorized, error, message):
    with pytest.raises(error, match=message):
        rf.Indicator(lambda values: answer, vectorized=vectorized).holds(lag(), {"k": [0, 1]})
