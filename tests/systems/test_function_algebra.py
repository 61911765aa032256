"""A system from a function as an operand, against python-control on plain numbers."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf

P, s = rf.Parameter, ct.tf("s")
A, K = P("a", 2, percent=50), P("k", 1, percent=20)
from_function = rf.UncertainSystem.from_function


def steady(a):
    return ct.tf([1, a], [1, np.sqrt(a), a, 0])


def varying(a):
    return ct.tf(*ct.pade(0.1 * a, int(np.clip(a, 1, 9)))) / (s + a)


@pytest.mark.parametrize("build", [steady, varying])
def test_poles_and_margins_of_a_loop(build):
    loop = rf.feedback(from_function(build, [A]) * rf.AnalysisPoint("u") * K * 0.5 / (s + 1) * 2)
    assert loop.nstates == loop.nominal.nstates == len(build(2).poles()) + 1
    a = np.array([1.2, 4.5, 2, 3.1, 1.7])
    values = {"a": a, "k": 0.3}
    margins = rf.LoopMargins(gain_db=1).evaluate(loop, values)["gain_db"]
    for own, sample, margin in zip(a, loop.substitute(values), margins, strict=True):
        plain = build(own) * 0.3 / (s + 1)
        wanted = np.sort_complex(ct.feedback(plain).poles())
        np.testing.assert_allclose(np.sort_complex(sample.poles()), wanted, rtol=1e-8)
        assert margin == pytest.approx(20 * np.log10(ct.stability_margins(plain)[0]))


def test_a_strictly_proper_plant_takes_an_improper_controller_and_division():
    plain, open_loop = steady(3) * (1 + 2 * s), from_function(steady, [A]) * (1 + 2 * s)
    for loop in rf.feedback(open_loop), open_loop / (1 + open_loop):
        found = np.sort_complex(loop.poles({"a": 3}))
        np.testing.assert_allclose(found, np.sort_complex(ct.feedback(plain).poles()))


def test_a_parameter_inside_and_outside_is_one_quantity():
    system = from_function(steady, [A]) / A
    assert system.uncertainty.dimension == 1
    assert system(1j, {"a": 3}) == pytest.approx(steady(3)(1j) / 3)


def test_signals_of_a_mimo_result():
    def build(a):
        return ct.ss(-a, [[1, a]], [[1], [2]], [[0, a], [0, 0]], inputs=["u", "d"])

    assert from_function(build, [A])[0, "d"](1j, {"a": 3}) == pytest.approx(build(3)(1j)[0, 1])


def test_a_dynamic_block_as_an_argument():
    plant = from_function(lambda d: ct.ss(-2, 1, 1, 0) * (1 + d), [rf.DynamicBlock(name="d")])
    loop = rf.feedback(plant * K / s)
    values = loop.uncertainty.sample(2, rng=0)
    for given in values, {"d": [1 / (s + 1) ** 5, 0.5], "k": [1, 1.1]}:
        for sample, d, k in zip(loop.substitute(given), given["d"], given["k"], strict=True):
            assert sample(1j) == pytest.approx(ct.feedback((1 + d) * k / (s + 2) / s)(1j))
    assert [sample.nstates for sample in loop.substitute(given)] == [7, 2]


@pytest.mark.parametrize("build", [steady, varying])
@pytest.mark.parametrize("connect", [lambda x: x, lambda x: rf.c2d(rf.feedback(x, 0.1), 0.1)])
def test_none_marks_a_sample_as_ill_posed(build, connect):
    system = connect(from_function(lambda a: None if a > 2.5 else build(a), [A]))
    for spec in rf.Predicate(lambda _: True), rf.Indicator(lambda _: True):
        assert spec.holds(system, {"a": [1.5, 2.7, 2.2]}).tolist() == [True, False, True]
    with pytest.raises(ValueError, match="the function '<lambda>' returned None"):
        system.substitute({"a": 2.7})


@pytest.mark.slow
def test_fast_paths_agree_with_the_reference_where_the_order_varies():
    loop = rf.feedback(from_function(varying, [A]) * rf.AnalysisPoint("u") * K * 8 / (s + 1))
    spec = rf.LoopMargins(phase_deg=20) & rf.PeakGain(2.2)
    fast, slow = (
        rf.robustness_function(loop, spec, 1, samples=200, method=method, rng=0)
        for method in ("auto", "reference")
    )
    assert 0 < slow.probability()[-1] < 1
    np.testing.assert_array_equal(fast.probability(), slow.probability())


def test_a_sample_that_does_not_fit_is_named():
    def build(a):
        return steady(a) if a < 50 else 1 / (s + 1) if a < 60 else steady(a) + 1

    loop = rf.feedback(from_function(build, [A]))
    with pytest.raises(ValueError, match=r"\(a=55.0\) of the function 'build' has 1 states"):
        loop.poles({"a": 55})
    with pytest.raises(ValueError, match=r"\(a=70.0\).*has a feedthrough"):
        loop.poles({"a": 70})
