"""Impedances and closed loops that are written as fractions."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from tests.algebra.exact import FIELD, KINDS, Generator, S, Twin, rational
from tests.physical import MODELS
from tests.systems.helpers import assert_same, assert_same_poles, parameters, repeats, s, z

K, A = parameters(k=3, a=1).values()
VALUES = {"k": 2.5, "a": 1.2}
SENSOR = 20 / (s + 20)


@pytest.mark.parametrize(
    ("fraction", "forward", "backward"),
    [
        ("G*C / (1 + G*C)", "G*C", "1"),
        ("C*G / (G*C + 1)", "G*C", "1"),
        ("G*C * (1 / (1 + G*C))", "G*C", "1"),
        ("(1 + C*G)**-1 * G * C", "G*C", "1"),
        ("G*C / (1 - G*C)", "G*C", "-1"),
        ("1 - 1 / (1 + G*C)", "G*C", "1"),
        ("1 / (1 + 1 / (G*C))", "G*C", "1"),
        ("G / (1 + G*C)", "G", "C"),
        ("C*G / (1 + C*H*G)", "G*C", "H"),
        ("(G*C + H) / (1 + (G*C + H))", "G*C + H", "1"),
        ("H*(G / (1 + G*C)) / (1 + H*(G / (1 + G*C)))", "H * feedback(G, C)", "1"),
    ],
)
@pytest.mark.parametrize("controller", [2 + 1 / s, 2 + 1 / s + 0.5 * s], ids=["PI", "PID"])
def test_fractions_have_the_poles_of_feedback(fraction, forward, backward, controller):
    names = {"C": controller, "H": SENSOR, "feedback": ct.feedback}
    system = eval(fraction, {"G": K / (s * (s - A)), **names})
    names["G"] = 2.5 / (s * (s - 1.2))
    expected = ct.feedback(eval(forward, names), eval(backward, names))
    assert_same(system.substitute(VALUES), expected)
    assert_same_poles(system.poles(VALUES), expected.poles())


def test_a_fraction_repeats_no_parameter():
    loop = K / (s * (s + A)) * (s + 2) / (s + 10)
    assert repeats(loop / (1 + loop)) == {"k": 1, "a": 1}


def test_a_fraction_of_state_space_models():
    plant = rf.ss([[0, 1], [0, A]], [0, K], [1, 0], 0)
    assert_same((plant / (1 + plant)).nominal, ct.feedback(plant.nominal))


def test_a_weight_that_meets_a_pole_only_at_the_nominal_value_keeps_its_own():
    weighted = K / (s + 1) / (1 + K / (s + A))
    assert_same_poles(weighted.poles(VALUES), [-1, -3.7])


R, B = rf.Parameter("R", 1, percent=10), rf.Parameter("b", 2, percent=30)
PLAIN_SS = ct.ss([[0, 1], [0, -1]], [[0], [1]], [[1, 0]], 0)


def parallel(x, y):
    return x * y / (x + y)


@pytest.mark.parametrize(
    ("text", "denominator", "lines"),
    [
        ("parallel(1/s, R/(s + 1))", [2, 1], 2),
        ("parallel(1 + 1/(R*s), 1 + 1/(s + 1))", [2, 4, 1], 1),
        ("(P := 3/(s + B)) * (C := 1 + 2/s) / (1 + P*C + 0.5*P)", [1, 6.5, 6], 1),
        ("(R/s) / (B/s)", [1], 2),
        ("(R + 1/(B*s)) / (1/(3*s)) / (s + 5)", [1, 5], 2),
        ("1 / (1 + R/s + B/s**2)", [1, 1, 2], 2),
        ("1 / (1 + R/(B*s**2 + s) + 1/s)", [2, 3, 2], 3),
        ("1 / (1 + R/(s*(s + 1)) + B/(s*(s + 2)))", [1, 3, 5, 4], 2),
        ("1 / (1 + R/((s - 1)*(s + 1e5)) + B/((s - 1)*(s + 3)))", [1, 100002, 2e5, -99997], 2),
        ("(Z := 1/(s*R + 1/(B + 1/s))) / (Z + 1/s)", [4, 3], 3),
        ("(P := R/(s*(s + B))) * (2 + SENSOR) / (1 + P)", [1, 22, 41, 20], 2),
        ("(2*(P := R/(s*(s + B))) + SENSOR*P) / (1 + P)", [1, 22, 41, 20], 2),
        ("(P := R/(s + B))**2 / (1 + P)", [1, 5, 6], 4),
        ("(1 + (P := R*PLAIN_SS)) / (2 + P)", [2, 2, 1], 1),
        ("(s + 7)**-2 / ((P := R/(s*(s + B))) / (1 + P))", [1, 14, 49], 3),
        ("(P := R/(s - B)) / (1 + P) / (3/(s + 4) / (1 + P))", [1, -2], 2),
        ("parallel(R*PLAIN_SS, B/(s + 3))", [2, 3, 3], 3),
        ("(1 + (P := R/(s - B))) / P / (s + 3)", [1, 3], 2),
        ("1 / (1 + 3/(s - B) + 1/(2*s - 2*B))", [1, 1.5], 1),
        ("(3/(s - B)) / (1 - 5/(B - s))", [1, 3], 1),
        ("1 / (1 + 3/(s + B) + 1/(s/B + 1))", [1, 7], 3),
        ("1 / (1 + 3/(B*s + 1) + 1/(s + 1/B))", [1, 3], 3),
        ("1 / (1 + 3/(s + B) + 1/(2*s + B))", [2, 13, 12], 2),
        ("(R + B*z**-1) / (1 - 0.3*R*z**-1 + 0.1*B*z**-2)", [1, -0.3, 0.2], 4),
    ],
)
def test_denominators_are_cleared_as_on_paper(text, denominator, lines):
    system = eval(text, {**globals(), "z": z})
    assert_same_poles(system.poles(), np.roots(denominator))
    assert sum(repeats(system).values()) <= lines


def test_the_margin_of_two_impedances_in_parallel():
    # The pole -1 / (1 + R) leaves through infinity at R = -1.
    assert rf.deterministic_margin(parallel(1 / s, R / (s + 1))).upper == pytest.approx(20, 1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "P*C / (1 + P*C)",
        "1 / (1 + P*C)",
        "(1 + P*C)**-2",
        "P*C / (1 + P*C + 0.5*P*C*SENSOR)",
        "parallel(P*C, SENSOR)",
        "(T := P*C / (1 + P*C)) / (1 + T)",
        "rf.feedback(P * (R / (s + 5) / P))",
        "rf.feedback(P * P**-1 / s)",
        "rf.feedback(P * R / (s + 5) / P)",
        "rf.feedback(P * (1 + R * SENSOR) / s / P)",
        "(L := P * SENSOR / P) / (1 + L)",
    ],
)
@pytest.mark.parametrize("convert", [ct.tf, ct.ss])
def test_a_zero_of_one_factor_never_cancels_a_pole_of_another(text, convert):
    system = eval(text, {**globals(), "P": B * convert(1 / (s - 1)), "C": (s - 1) / (s + 5)})
    assert np.abs(system.poles() - 1).min() < 1e-6
    assert not rf.Stable().holds(system)


@pytest.mark.parametrize(("pole", "stays"), [(1.5, True), (-1.5, True), (1, False), (0.5, False)])
def test_dividing_by_a_sampled_plant_hides_no_unstable_pole(pole, stays):
    plant = 1 / (z - pole)
    assert_same_poles((plant * R / z / plant).poles(), [0] + [pole] * stays)


@pytest.mark.parametrize(
    "text",
    [
        "1 / (1 + a/(k*s + 1) + 2/(s + 1/k))",
        "a/(s/k + 1) / (1 + 2/(3*s + 3*k) / (s + a))",
        "(1/(s + k) + 1/(s + 5)) / (1 + 1/(a*s + a*k) + 1/(-s - k))",
        "1 / (1 + 1/(s*(s + k) + s*(a*s + a*k)/(s + 1)))",
    ],
)
def test_multiples_of_one_denominator_keep_their_gains(text):
    system, point = eval(text, {"k": K, "a": A, "s": s}), 0.4 + 0.7j
    assert_allclose(system.substitute(VALUES)(point), eval(text, {**VALUES, "s": point}))


def test_outside_a_fraction_each_use_of_a_system_is_a_copy():
    plant = K / (s + A)
    assert (plant + plant * SENSOR).nstates == 3


def test_a_ladder_of_parallel_impedances_repeats_no_element():
    impedance, exact = 50, FIELD(50)
    for k in range(12):
        r, c = parameters(**{f"r{k}": 100 + k, f"c{k}": 1e-9 * (k + 1)}).values()
        impedance = r + parallel(impedance, 1 / (s * c))
        exact = 100 + k + 1 / (1 / exact + S * rational(1e-9 * (k + 1)))
    assert impedance.nstates == 12
    assert sum(repeats(impedance).values()) <= 36
    assert_allclose(impedance.nominal(1e5j), Twin(None, exact).response(1e5j), rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("seed", range(24))
def test_random_fractions_against_exact_arithmetic(seed):
    draw = Generator(seed, KINDS if seed % 2 else KINDS[:2], discrete=seed % 3 == 2)
    twin = draw.proper(draw.fraction(depth=int(seed % 8 == 1)))
    assert_exact(twin, draw.values, draw.points(), twin.order)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", MODELS)
def test_physical_models_against_exact_arithmetic(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    values = {key: x * rng.uniform(0.9, 1.1) for key, (x, _) in model.parameters.items()}
    exact = model.formula(
        S,
        lambda forward, backward=1: forward / (1 + forward * backward),
        **{key: FIELD(rational(value)) for key, value in values.items()},
    )
    twin = Twin(model.build(), exact)
    assert twin.order == model.poles
    assert rf.Stable().holds(twin.system)
    points = np.abs(twin.system.poles()) * np.exp(1j)
    assert_exact(twin, values, points, model.poles)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "x*y / (x + y)",
        "x*y / (1 + x*y + 0.5*x)",
        "(1 + x + 2*y) / (1 + 3*x + 5*y + x*y)",
        "x * (z - 0.3) * (z + 0.2) / (1 + y)",
    ],
)
@pytest.mark.parametrize("kind", ["hold", "delay"])
def test_sampled_and_delayed_operands(kind, text):
    if kind == "hold":
        shift, x = ct.tf([1, 0], 1, 0.1), rf.c2d(K / (s * (s + A)), 0.1) / z
    else:
        shift, x = s, np.sqrt(K) / s**2 * rf.delay(A, order=1)
    y = B / (shift - 0.5)
    system = eval(text, {"x": x, "y": y, "z": shift})
    assert system.nstates == (3 if text == "x*y / (x + y)" else 4)
    point = 0.4 + 0.7j
    numbers = {"x": x.substitute(VALUES)(point), "y": y.nominal(point), "z": point}
    assert_allclose(system.substitute(VALUES)(point), eval(text, numbers), rtol=1e-9)


def test_an_analysis_point_in_a_fraction():
    loop = K / (s * (s + A)) * rf.AnalysisPoint("u") * (s + 2) / (s + 10)
    plain = 3 / (s * (s + 1)) * (s + 2) / (s + 10)
    margins = rf.LoopMargins(phase_deg=10).evaluate(loop / (1 + loop))
    assert margins["phase_deg"] == pytest.approx(ct.margin(plain)[1], rel=1e-3)


def assert_exact(twin, values, points, order):
    sample = twin.system.substitute({name: values[name] for name in repeats(twin.system)})
    assert sample.nstates == order
    for point in points:
        actual = sample.C @ np.linalg.solve(point * np.eye(order) - sample.A, sample.B) + sample.D
        assert_allclose(actual.item(), twin.response(point), rtol=1e-7)


def test_a_fraction_of_large_full_systems_points_to_feedback():
    rng = np.random.default_rng(0)
    x, y = (K * ct.ss(*map(rng.standard_normal, ((14, 14), (14, 1), (1, 14))), 1) for _ in "xy")
    assert parallel(x, y).nstates == 28
    with pytest.raises(ValueError, match=r"too large.*rf\.feedback"):
        (1 + x + 2 * y) / (1 + 3 * x + 5 * y + x * y)


def test_what_cannot_be_untangled_points_to_feedback():
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        K * PLAIN_SS / (1 + K * (PLAIN_SS * ct.ss(SENSOR)))
    plant = K / (s * (s + A))
    assert (np.ones((2, 1)) * (plant / (1 + plant))).nstates == 2
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        np.ones((2, 1)) * plant / (1 + plant)
    loop = K * ct.ss(-np.eye(2), np.eye(2), [[1, 2], [3, 4]], 0)
    assert ((np.eye(2) + loop) ** -1).nstates == 2
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        loop / (np.eye(2) + loop)
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        2 * (np.eye(2) + loop) ** -1 * loop
