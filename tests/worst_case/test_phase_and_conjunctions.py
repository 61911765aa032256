"""Proved phase margins, conjunctions that are partly proved, and the proof for one radius."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc._clock import Clock
from control_robfunc.models.lft_model import LFTModel
from control_robfunc.systems.system import as_model
from control_robfunc.worst_case.proof import prove_up_to
from control_robfunc.worst_case.structured import solver

s = ct.tf("s")
K, A = rf.Parameter("k", 1, percent=20), rf.Parameter("a", 2, percent=10)
#: k / (s (s + a)) has 45° where k = √2 a², that is 1 + 0.2 r = √2 (2 - 0.2 r)².
SIZE_AT_45 = min(np.roots(np.polysub(2**0.5 * np.array([0.04, -0.8, 4]), [0.2, 1])))


def closed(open_loop):
    return rf.feedback(open_loop * rf.AnalysisPoint("u"))


def assert_brackets(margin, truth):
    assert margin.converged
    assert margin.lower <= truth <= margin.upper * (1 + 1e-8)


def test_a_phase_margin_against_its_closed_form():
    loop, spec = closed(K / (s * (s + A))), rf.LoopMargins(gain_db=6, phase_deg=45)
    margin = rf.deterministic_margin(loop, spec)
    assert_brackets(margin, SIZE_AT_45)
    assert spec.evaluate(loop, margin.values)["phase_deg"] == pytest.approx(45, 1e-5)
    assert set(margin.proved.values()) == {margin.lower}


def test_a_phase_margin_in_discrete_time():
    """k / (z - 1) crosses over at 2 asin(k / 2), where its phase margin is 90° - asin(k / 2)."""
    gain = rf.Parameter("k", 0.5, spread=0.1)
    loop = closed(gain * ct.tf(1, [1, -1], 0.1))
    assert_brackets(rf.deterministic_margin(loop, rf.LoopMargins(phase_deg=60)), 5.0)


def test_a_phase_margin_by_scalings():
    """A lag of asin(r / 5) is the most that 1 + Δ / 5 gives 1 / s, which has 90°."""
    loop = closed((1 + 0.1 * rf.ComplexScalar() + 0.1 * rf.ComplexScalar()) / s)
    assert_brackets(rf.deterministic_margin(loop, rf.LoopMargins(phase_deg=60)), 2.5)


def test_the_peak_sensitivity_is_that_of_the_whole_matrix():
    """For the loop gain [[0, k], [0, 0]] / (s + 1), ‖S‖ is 2 at k = 3/2. Its diagonal is 1."""
    coupling = np.array([[1], [0]]) * (K / (s + 1)) * np.array([[0, 1]])
    loop = rf.feedback(coupling * rf.AnalysisPoint("u", 2), np.eye(2))
    assert_brackets(rf.deterministic_margin(loop, rf.LoopMargins(peak_sensitivity=2)), 2.5)


def test_a_conjunction_says_what_is_proved():
    never = rf.Indicator(lambda values: np.ones(len(values["k"]), bool), vectorized=True)
    spec = rf.LoopMargins(phase_deg=45) & never
    margin = rf.deterministic_margin(closed(K / (s * (s + A))), spec, time_limit=np.inf)
    assert (margin.lower, margin.converged) == (0, False)
    assert list(margin.proved) == ["stability", "phase margin ≥ 45°"]
    assert SIZE_AT_45 / 1.001 <= margin.proved["phase margin ≥ 45°"] <= SIZE_AT_45
    assert "phase margin ≥ 45°; no proof for: " in margin.remark


def test_the_search_by_samples_backs_up_the_one_on_the_boundary(monkeypatch):
    monkeypatch.setattr(solver.Solver, "_search", lambda *arguments: None)
    monkeypatch.setattr(solver, "_SLOW_WORK", 0.01)
    margin = rf.deterministic_margin(closed(K / (s * (s + A))), rf.LoopMargins(phase_deg=45))
    assert margin.upper == pytest.approx(SIZE_AT_45, 1e-4)


@pytest.mark.parametrize("gain", [K, np.sqrt(K * K)])
def test_one_radius_is_proved_or_refuted(gain):
    loop, spec = closed(gain / (s * (s + A))), rf.LoopMargins(phase_deg=45)
    assert prove_up_to(as_model(loop), spec, 0.9 * SIZE_AT_45, Clock()).is_proved
    finding = prove_up_to(as_model(loop), spec, 1.1 * SIZE_AT_45, Clock())
    assert not finding.is_proved
    assert not spec.holds(loop, finding.failure)


def test_a_model_in_doubt_has_no_proof(monkeypatch):
    monkeypatch.setattr(LFTModel, "doubts", lambda self, radius: ("digits are lost",))
    monkeypatch.setattr(LFTModel, "assumptions", lambda self: ("The data end at 10.",))
    loop = closed(K / (s * (s + A)))
    with pytest.warns(UserWarning, match="digits are lost"):
        margin = rf.deterministic_margin(loop)
    assert (margin.lower, margin.converged, margin.proved) == (0, False, {})
    assert "The data end at 10." in str(margin)
    assert prove_up_to(as_model(loop), rf.Stable(), 1, Clock())[:3] == (
        False,
        None,
        "digits are lost",
    )
