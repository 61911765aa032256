"""A number of the user's own as a requirement."""

import control as ct
import numpy as np
import pytest
from scipy.special import gammaln

import control_robfunc as rf
from control_robfunc import Metric
from control_robfunc.specs.specification import Limit, bind
from control_robfunc.systems.system import as_model

s = ct.tf("s")
Q = rf.Uncertainty([rf.Parameter("q", 2, spread=1)])


def of_q(fn, **options):
    return Metric("x", lambda values: fn(values["q"]), takes="values", **options)


def slacks(spec, values):
    batch = as_model(Q).batch_of({"q": values})[0]
    return bind(spec, batch.model, None).slack(batch).tolist()


@pytest.mark.parametrize("vectorized", [False, True])
def test_limits_are_inclusive_and_nan_fails(vectorized):
    spec = of_q(lambda q: np.where(q < 0, np.nan, q), lower=1, upper=3, vectorized=vectorized)
    values = {"q": [-1, 0.5, 1, 3, 3.5]}
    assert spec.holds(Q, values).tolist() == [False, False, True, True, False]
    np.testing.assert_array_equal(spec.evaluate(Q, values)["x"], [np.nan, 0.5, 1, 3, 3.5])


def test_the_slack_is_a_pure_number():
    assert slacks(of_q(lambda q: q, upper=4), [1, 6]) == [0.75, -0.5]
    assert slacks(of_q(lambda q: -q, lower=-4), [1, 6]) == [0.75, -0.5]
    assert slacks(of_q(lambda q: q, lower=1, upper=5), [3, 2, 6]) == [1, 0.5, -0.5]
    assert slacks(of_q(lambda q: 1024 * q, lower=0), [1, -4]) == [0.5, -2]
    unbounded = [slacks(of_q(lambda q, x=x: x, upper=1), [2])[0] for x in (np.nan, np.inf, -np.inf)]
    assert np.isfinite(unbounded).all()
    assert np.sign(unbounded).tolist() == [-1, -1, 1]


def test_it_takes_the_system_and_does_not_ask_for_stability():
    lag = 1 / (s + rf.Parameter("a", 2, spread=1))
    spec = Metric("dc", ct.dcgain, upper=0.6)
    assert spec.holds(lag, {"a": [-1, 1, 2]}).tolist() == [True, False, True]
    assert (rf.Stable() & spec).holds(lag, {"a": [-1, 1, 2]}).tolist() == [False, False, True]
    batch = as_model(lag).batch_of({"a": 1})[0]
    assert bind(spec, batch.model, None).explain(batch) == "dc is 1, above the limit 0.6"
    assert spec.limits() == {"dc": Limit(upper=0.6)}
    assert list(spec.limited("dc", Limit(1, 2)).requirements()) == ["dc in [1, 2]"]


@pytest.mark.slow
def test_it_leads_the_search_to_a_small_island():
    """A ball inside a box of six parameters, whose volume is 1e-7 of that of the box."""
    centre, risk = np.array([0.3, -0.5, 0.1, 0.6, -0.2, 0.4]), 1e-7
    radius = 2 * np.exp((np.log(risk) + gammaln(4) - 3 * np.log(np.pi)) / 6)
    box = rf.Uncertainty([rf.Parameter(f"q{k}", 0, spread=1) for k in range(6)])

    def distance(values):
        return np.linalg.norm(np.column_stack([values[f"q{k}"] for k in range(6)]) - centre, axis=1)

    metric = Metric("distance", distance, lower=radius, takes="values", vectorized=True)
    found = rf.failure_probability(box, metric, confidence=1 - 1e-6, rtol=0.3, rng=0)
    assert found.converged
    assert found.low <= risk <= found.high


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Metric(len, "x", upper=1), TypeError, "a name first"),
        (lambda: Metric("x", 3, upper=1), TypeError, "needs a function"),
        (lambda: Metric("x", len), ValueError, "has no bound"),
        (lambda: Metric("x", len, upper=1, takes="plant"), ValueError, "takes must be one of"),
        (lambda: Metric("x", len, upper=1, vectorized=True), ValueError, "needs takes='values'"),
        (lambda: Metric("x", len, upper=1).holds(Q), ValueError, "give takes='values'"),
        (lambda: of_q(lambda q: q > 1, upper=1).holds(Q), TypeError, "use Predicate or Indicator"),
        (lambda: of_q(lambda q: None, upper=1).holds(Q), TypeError, "a real number, got None"),
        (lambda: of_q(lambda q: 1j, upper=1).holds(Q), TypeError, "a real number"),
        (lambda: of_q(lambda q: [q, q], upper=1).holds(Q), ValueError, "a single number"),
        (lambda: of_q(lambda q: 1 // 0, upper=1).holds(Q), ZeroDivisionError, "by zero"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
