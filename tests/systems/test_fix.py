"""`system.fix`, against the same model written with plain numbers."""

import pickle

import cloudpickle
import control as ct
import numpy as np
import pytest

import control_robfunc as rf

P, s = rf.Parameter, ct.tf("s")
A, B, K = P("a", 2, bounds=(1, 4)), P("b", 0.2, percent=50), P("k", 1, percent=20)
X = np.array([0.3 + 0.9j, 2j])


def wrapped(function, *parameters):
    """The function as a block if some argument is uncertain."""
    uncertain = [x for x in parameters if isinstance(x, P)]
    if not uncertain:
        return function(*parameters)

    def build(**values):
        return function(*(values[x.name] if isinstance(x, P) else x for x in parameters))

    return rf.UncertainSystem.from_function(build, uncertain)


def lag(a, b):
    return ct.tf(b, [1, a])


def lags(a, b):
    return ct.tf(b, [1, a]) ** (1 if a < 2.5 else 2)


MODELS = {
    "rational": lambda a, b, k: rf.feedback(k * a / (s**2 + a * b * s + a) * (1 + b * s)),
    "improper": lambda a, b, k: rf.tf([a, b * k, 1], [1]),
    "matrix": lambda a, b, k: rf.ss([[-a, k], [b, -a]], np.eye(2), [[1, b]], [[0, a]]),
    "quantities": lambda a, b, k: rf.tf([np.sqrt(a * k)], [1, np.cos(a) + 2, np.exp(b)]),
    "derived": lambda a, b, k: rf.tf([k], [1, rf.derived(np.hypot, a, b)]),
    "pade": lambda a, b, k: rf.feedback(k / s * rf.delay(b / a)),
    "exact": lambda a, b, k: rf.feedback(k / s * rf.delay(b * np.sqrt(a), order=None)),
    "average": lambda a, b, k: k * (1 - rf.delay(a * b, order=None)) / s,
    "tustin": lambda a, b, k: rf.c2d(rf.tf([k], [1, a, b]), 0.1, "tustin"),
    "zoh": lambda a, b, k: rf.feedback(rf.c2d(rf.tf([k, a], [1, np.sqrt(a), b]), 0.1) * a),
    "foh": lambda a, b, k: rf.c2d(rf.tf([k], [1, a]) * rf.delay(b), 0.1, "foh"),
    "impulse": lambda a, b, k: rf.c2d(rf.tf([k, 1], [1, a, b]), 0.1, "impulse"),
    "matched": lambda a, b, k: rf.c2d(rf.tf([k, 1], [1, a, b]), 0.1, "matched"),
    "late hold": lambda a, b, k: rf.c2d(rf.tf([k], [1, a]) * rf.delay(a * b, order=None), 0.25),
    "function": lambda a, b, k: rf.feedback(wrapped(lag, a, b), k * (1 + s)),
    "held function": lambda a, b, k: rf.c2d(rf.series(wrapped(lag, a, b), k), 0.1),
    "varying": lambda a, b, k: rf.feedback(wrapped(lags, a, b), k / s),
    "held varying": lambda a, b, k: rf.c2d(rf.series(wrapped(lags, a, b), k / s), 0.1),
    "mapped varying": lambda a, b, k: rf.c2d(rf.series(wrapped(lags, a, b), k), 0.1, "tustin"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model(name):
    system, values = MODELS[name](A, B, K), {"a": 5.5, "b": 0.27, "k": 0.9}
    plain = MODELS[name](**values)
    np.testing.assert_allclose(system(X, values), plain(X), rtol=1e-9)
    for held in ("a",), ("b",), ("a", "b"), ("a", "b", "k"):
        fixed = system.fix({key: values[key] for key in held})
        rest = {key: x for key, x in values.items() if key not in held}
        np.testing.assert_allclose(fixed(X, rest), plain(X), rtol=1e-9)
        if name != "improper":
            assert {block.name for block in fixed.uncertainty.blocks} == rest.keys()
            rational = fixed.pade(8) if name in ("exact", "average") else fixed
            np.testing.assert_allclose(rational.substitute(rest)(X), plain(X), rtol=1e-7)
    twice = pickle.loads(cloudpickle.dumps(system.fix(b=0.27))).fix(a=5.5)
    np.testing.assert_allclose(twice(X, {"k": 0.9}), plain(X), rtol=1e-9)


@pytest.mark.slow
def test_a_rational_system_keeps_its_proof():
    # s³ + 2s² + as + 3k is stable while 3k < 2a, so at a = 3 up to k = 2.
    loop = rf.feedback(3 * K / (s**3 + 2 * s**2 + A * s))
    for system in loop, rf.UncertainSystem(*loop.lft_data()):
        margin = rf.deterministic_margin(system.fix(a=3), rf.Stable())
        assert 0.98 * 5 < margin.lower <= 5 <= margin.upper * (1 + 1e-9)


def test_a_quantity_of_fixed_parameters_leaves_a_rational_system():
    _, blocks = (K / (s + rf.derived(np.cos, A))).fix(a=1).lft_data()
    assert [block.name for block in blocks] == ["k"]


def test_other_kinds_of_block():
    q, gains = rf.RealVector(2, name="q"), rf.RealBlock(1, 2, name="gains")
    error, phase = rf.DynamicBlock(name="error"), rf.ComplexScalar(name="phase")
    plant = gains * rf.ss([[-1, q[0]], [0, q[1] - 2]], [1, 1], np.eye(2), 0) * (1 + error) * K
    values = {"q": [0.5, -0.3], "gains": [[2, 3]], "error": 1 / (s + 7)}
    plain = ct.ss([[-1, 0.5], [0, -2.3]], [1, 1], [2, 3], 0) * (1 + 1 / (s + 7)) * 0.9
    np.testing.assert_allclose(plant.fix(values)(X, {"k": 0.9}), plain(X))
    for method in ("zoh", "tustin"):
        found = rf.c2d(plant, 0.1, method).fix(values).substitute({"k": 0.9})
        assert found.nstates == 3
        np.testing.assert_allclose(found(X), ct.c2d(plain, 0.1, method)(X))
    assert (1 + phase).fix(phase=0.5).nominal.D == 1.5
    with pytest.raises(ValueError, match="phase cannot be fixed at a complex value"):
        (1 + phase).fix(phase=1j)


def test_a_function_gets_the_very_value():
    seen = []
    system = rf.UncertainSystem.from_function(lambda a, k: seen.append(a) or lags(a, k), [A, K])
    assert system.fix(a=3.3).poles({"k": 1}) == pytest.approx([-3.3, -3.3])
    assert seen[-1] == 3.3


@pytest.mark.parametrize("order", [3, None])
@pytest.mark.parametrize("time", [lambda x: x, lambda x: np.maximum(x, 0)])
def test_a_delay_may_be_fixed_at_zero(order, time):
    loop = rf.feedback(K / s * rf.delay(time(P("lag", 0.1, spread=0.1)), order=order))
    assert loop.fix(lag=0).poles({"k": 0.8}).real.max() == pytest.approx(-0.8, rel=1e-5)


def test_names_and_analysis_points_stay():
    plant = rf.ss(-A, K, 1, 0, inputs="u", outputs="y", states="level", name="tank")
    fixed = plant.fix(a=3)
    assert (fixed.name, fixed.input_labels, fixed.state_labels) == ("tank", ["u"], ["level"])
    loop = rf.feedback(K * A / s * rf.AnalysisPoint("u") / (s + 2)).fix(a=3)
    found = rf.LoopMargins(phase_deg=1).evaluate(loop)["phase_deg"]
    assert found == pytest.approx(ct.stability_margins(3 / s / (s + 2))[1])


def test_errors():
    system = K / (B * s + 1) * np.sqrt(A) * rf.delay(P("lag", 1, spread=1))
    for values, message in [
        ({"c": 1}, "unknown name 'c'"),
        ({"a": [1, 2]}, "one value for each block"),
        ({"a": np.nan}, "NaN"),
        ({"b": 0}, "ill-posed at these values: I - Delta D is singular"),
        ({"a": -1}, "sqrt of 'a' is not a finite real number"),
        ({"lag": -1}, "delay of 'lag' is negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            system.fix(values)
    with pytest.raises(TypeError, match="both"):
        system.fix({"a": 1}, a=2)
    with pytest.raises(TypeError, match="must be a dict"):
        system.fix(3)
