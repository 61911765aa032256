"""H2Norm against closed forms and Gramians, on the reference path and the compiled one."""

import control as ct
import numpy as np
import pytest
import scipy.linalg

import control_robfunc as rf
from control_robfunc.lti.h2 import h2_norms
from control_robfunc.lti.statespace import Matrices
from control_robfunc.screens.enclosures import SLACK, enclosed
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.designs import SATELLITE_NOMINAL, satellite

s = ct.tf("s")
WORKLOAD = Workload(radius=2.0, evaluations=10**5)


def judged(spec, system, values=None, workload=WORKLOAD):
    batch = as_model(system).batch_of(values)[0]
    return bind(spec, batch.model, workload), batch


@pytest.mark.parametrize(
    ("system", "norm"),
    [
        (3 / (s + 2), 1.5),
        (1 / (s + 1) ** 3, np.sqrt(3 / 16)),
        (1e12 / (s**2 + 2 * s + 1e12), np.sqrt(1e12 / 4)),
        (1 / (s + 1e-6) / (s + 1e6), np.sqrt(1 / (2 * (1e6 + 1e-6)))),
        (1e-200 / (s + 2), 0.5e-200),
        (1e200 / (s + 2), 0.5e200),
        (ct.tf([3, 0, 4], [1, 0, 0], 0.1), 5),
        (ct.tf(2, 1, True), 2),
        (ct.ss(1 - 2.0**-20, 1, 1, 0, 1e-6), 1 / np.sqrt(2.0**-19 - 2.0**-40)),
        (ct.tf([1, -1.45, 0.475], [1, -1, 0.25], 1), 1.1269427669584644),  # ControlSystems.jl 59
    ],
)
def test_closed_forms(system, norm):
    assert rf.H2Norm(1).evaluate(system) == {"h2_norm": pytest.approx(norm, rel=1e-9, abs=0)}
    for factor in 0.5, 1 - 1e-5, 1 - 1e-8, 1, 1 + 1e-5:
        for workload in None, WORKLOAD:
            judge, batch = judged(rf.H2Norm(factor * norm), system, workload=workload)
            assert judge.passes(batch)[0] == (factor >= 1)


def test_outputs_that_cancel_keep_their_digits():
    """The norm of 1/(s + 1) - 1/(s + a) is |a - 1| / sqrt(2 a (1 + a))."""
    a = 1 + 2.0**-30
    error = ct.ss(np.diag([-1, -a]), [[1], [1]], [[1, -1]], 0)
    norm = rf.H2Norm(1).evaluate(error)["h2_norm"]
    assert norm == pytest.approx((a - 1) / np.sqrt(2 * a * (1 + a)), rel=1e-6, abs=0)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("n", "outputs", "inputs"), [(3, 2, 1), (7, 2, 3)])
def test_random_systems_against_gramians(n, outputs, inputs, discrete, is_complex):
    rng = np.random.default_rng(0)
    packed = rng.standard_normal((10, n + outputs, n + inputs))
    if is_complex:
        packed = packed + 1j * rng.standard_normal(packed.shape)
    a, b, c, d = Matrices.split(packed, n)
    a = a / (1.05 * np.abs(np.linalg.eigvals(a)).max(axis=1))[:, None, None]
    stack = Matrices(a, b, c, d) if discrete else Matrices(a - np.eye(n), b, c, 0 * d)
    exact = []
    for a, b, c, d in zip(*stack, strict=True):
        if discrete:
            gramian = scipy.linalg.solve_discrete_lyapunov(a, b @ b.conj().T)
        else:
            gramian = scipy.linalg.solve_continuous_lyapunov(a, -b @ b.conj().T)
        exact.append(np.sqrt(np.trace(c @ gramian @ c.conj().T + d @ d.conj().T).real))
    assert h2_norms(stack, discrete) == pytest.approx(exact, rel=1e-10)
    assert enclosed(stack, discrete, {"h2_norm": SLACK})["h2_norm"] == pytest.approx(
        exact, rel=1e-6
    )


def test_the_satellite():
    norm = rf.H2Norm(1).evaluate(satellite())["h2_norm"]
    assert norm == pytest.approx(SATELLITE_NOMINAL["h2_norm"], rel=1e-5)


def test_feedthrough_is_named_as_the_reason():
    system = 1 / (s + 1) + rf.Parameter("d", 0, spread=1)
    judge, batch = judged(rf.H2Norm(1), system, {"d": [0, 1e-6]})
    assert judge.passes(batch).tolist() == [True, False]
    assert judge.slack(batch)[0] == pytest.approx(1 - np.sqrt(0.5))
    assert -np.inf < judge.slack(batch)[1] < 0
    assert "infinite, because" in judge.explain(batch.take(np.array([1])))
    assert "feedthrough of 1e-06" in judge.explain(batch.take(np.array([1])))


def test_channels_labels_and_reasons():
    system = ct.ss(-2, [[1, 4]], 1, 0, inputs=["r", "n"], outputs="y")
    spec = rf.H2Norm(1, input="n")
    assert rf.H2Norm(1, input="r").holds(system)
    assert list(spec.requirements()) == ["H2 norm ≤ 1 from input 'n'"]
    assert repr(spec) == "H2Norm(1, input='n')"
    assert spec != rf.PeakGain(1, input="n")
    judge, batch = judged(spec, system)
    assert judge.explain(batch) == "H2 norm 2 exceeds the limit 1"
    assert np.isnan(spec.evaluate(ct.ss(2, [[1, 4]], 1, 0, inputs=["r", "n"]))["h2_norm"])
    with pytest.raises(ValueError, match="negative"):
        rf.H2Norm(-1)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("part", range(4))
def test_a_system_that_is_not_finite_has_no_norm(part, bad):
    parts = [np.full((2, 1, 1), x) for x in (-0.5, 1.0, 1.0, 0.0)]
    parts[part][1] = bad
    assert h2_norms(Matrices(*parts), False) == pytest.approx([1, np.nan], nan_ok=True)
    assert np.isnan(enclosed(Matrices(*parts), False, {"h2_norm": SLACK})["h2_norm"][1])
