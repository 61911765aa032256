"""What a model assumes is printed, and what it doubts is warned of and bars any claim."""

import control as ct
import pytest

import control_robfunc as rf
from control_robfunc.systems.system import as_model

ASSUMED, DOUBTED = "The data end at 9 Hz.", "The matrices are not to be trusted."


@pytest.fixture
def system(monkeypatch):
    """Its pole is at -k, so nothing fails below a radius of 2."""
    system = 1 / (ct.tf("s") + rf.Parameter("k", 2, spread=1))
    kind = type(as_model(system))
    monkeypatch.setattr(kind, "assumptions", lambda self: (ASSUMED,))
    monkeypatch.setattr(kind, "doubts", lambda self, radius: (DOUBTED,))
    return system


@pytest.mark.parametrize(
    "analyse",
    [
        lambda system: rf.failure_probability(system, radius=3, rng=0),
        lambda system: rf.failure_probability(system, radius=1, rng=0),
        lambda system: rf.risk_curve(system, None, 3, down_to=0.01, rng=0),
        lambda system: rf.robustness_function(system, None, 3, samples=100, rng=0),
    ],
    ids=["common", "zero", "curve", "robustness"],
)
def test_a_doubt_is_warned_of_and_printed(analyse, system):
    with pytest.warns(UserWarning, match=DOUBTED):
        result = analyse(system)
    text = " ".join(str(result).split())
    assert ASSUMED in text
    assert DOUBTED in text
    assert not getattr(result, "converged", False)
    assert getattr(result, "high", 1) > 0
