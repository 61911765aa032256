"""The algebra against the same expressions in plain numbers."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from tests.systems.helpers import (
    assert_same,
    assert_same_poles,
    is_affine,
    parameters,
    repeats,
    s,
    substitute,
    z,
)

NOMINAL = {"k": 3, "a": 4, "b": 6, "m": 2, "c": 0.3, "w": 1.5}
VALUES = {"k": 2.2, "a": 4.9, "b": 5.1, "m": 2.5, "c": 0.21, "w": 1.9}
K, A, B = (parameters(**NOMINAL)[name] for name in "kab")


def both(text, nominal=NOMINAL, values=VALUES, **names):
    """An expression as an uncertain system, and in python-control at `values`."""
    return tuple(
        eval(text, {"s": s, "z": z, "np": np, "lib": library, **numbers, **names})
        for library, numbers in ((rf, parameters(**nominal)), (ct, values))
    )


@pytest.mark.parametrize(
    ("text", "lines", "affine"),
    [
        ("lib.feedback(k / (s*(s + a)*(s + b)) * (s + 2) / (s + 10))", 3, True),
        ("1 / (m*s**2 + c*s + k)", 3, False),
        ("(c*s + k) / (m*s**2 + c*s + k)", 3, False),
        ("k / (s**2 * (m*w*s**2 + k*(m + w)))", 5, False),
        ("(s + a) / (s + b)", 2, True),
        ("s / (s + a)", 1, True),
        ("(s + a) / (s + a)", 1, True),
        ("(c*s + 1) / (c*s + 2)", 1, False),
        ("w**2 / (s**2 + 2*c*w*s + w**2)", 3, False),
        ("w*w / (s**2 + 2*w*c*s + w**2)", 3, False),
        ("1 / ((s/w)**2 + 2*c*s/w + 1)", 3, False),
        ("k / (c*s + 1)", 2, False),
        ("(2 + 3/s + 0.4*s) * (k / (s*(s + a)))", 2, True),
        ("k / (s*(s + a)) * (m + c/s + w*s)", 5, True),
        ("lib.feedback(k / (s*(s + a))) * (c*s + 1)", 3, True),
        ("lib.feedback(k / (s*(s + a)), 2 + 3/s + 0.4*s)", 2, True),
        ("lib.feedback(c*s + k, (s + 1) / (s + a))", 3, False),
        ("1 / (1 + k / (s*(s + a)))", 2, True),
        ("(s + a)**-3", 3, True),
        ("(s + a)*(s + b) / (s**3 + 2*s + 1)", 3, False),
        ("(s + a)**-3 / (1/(s + b) + c/(s + 1))", 5, False),
        ("(s + 1)**-4 / lib.feedback(k / (s*(s + a)*(s + b)))", 4, False),
        ("((s + a)**2 - s**2) / (s + 1)", 2, False),
        ("sum(p / (s + p) for p in (k, a, b))", 3, True),
        ("c / (z - c) * (z - 0.3) / (z - 1)", 1, True),
        ("(k*z**2 + a*z) / (z**2 - c*z + 0.1*w)", 4, False),
    ],
)
def test_everyday_expressions_against_python_control(text, lines, affine):
    uncertain, plain = both(text)
    assert_same(substitute(uncertain, VALUES), plain)
    assert uncertain.dt == plain.dt
    assert sum(repeats(uncertain).values()) <= lines
    assert is_affine(uncertain) or not affine


def random_scalar(rng, depth):
    def number():
        return f"{rng.uniform(0.3, 3):.4f}"

    def gain():
        p, q = rng.choice(list(NOMINAL), 2)
        return rng.choice([p, f"({p}*{q})", f"({p}/{q})", f"({p} + {q})", f"{p}**2", number()])

    if depth == 0:
        return rng.choice(
            [
                f"({gain()} / (s + {number()}*{gain()}))",
                f"((s - {gain()}) / ({gain()}*s + {number()}))",
                f"({gain()}*s + {number()})",
                f"lib.tf([{gain()}, 1], [{gain()}, {number()}, {gain()}])",
            ]
        )
    left, right = (random_scalar(rng, rng.integers(depth)) for _ in range(2))
    operation = rng.choice(["{} + {}", "{} - {}", "{} * {}", "{} / {}", "lib.feedback({}, {})"])
    return f"({operation.format(left, right)})"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_scalar_expressions_against_python_control(seed):
    text = f"{random_scalar(np.random.default_rng(seed), 3)} * k"
    plain = eval(text, {"s": s, "lib": ct, **VALUES})
    excess = max(0, len(plain.zeros()) - len(plain.poles()))
    uncertain, plain = both(f"{text} / (s + 7)**{excess}")
    assert_same(substitute(uncertain, VALUES), plain, rtol=1e-8)


def random_matrix(rng, depth, shape, plain):
    def given(value):
        plain.append(value)
        return f"plain[{len(plain) - 1}]"

    (p, m), name, inner = shape, rng.choice(list(NOMINAL)), int(rng.integers(2, 4))
    if depth == 0:
        a, b, c, d = (rng.normal(size=size) for size in ((2, 2), (2, m), (p, 2), shape))
        if rng.random() < 0.5:
            return f"({given(ct.ss(a, b, c, d))} * {name})"
        spread = given(np.outer(*rng.normal(size=(2, 2))))
        return f"lib.ss({given(a)} + {spread} / {name}, {given(b)}, {name}*{given(c)}, {given(d)})"

    def part(*size):
        return random_matrix(rng, rng.integers(depth), size, plain)

    return rng.choice(
        [
            lambda: f"({part(p, m)} - {part(p, m)})",
            lambda: f"({part(p, m)} + {part(1, 1)})",
            lambda: f"({part(p, inner)} * {part(inner, m)})",
            lambda: f"({part(1, 1)} * {part(p, m)})",
            lambda: f"({given(rng.normal(size=(p, inner)))} * {part(inner, m)})",
            lambda: f"({part(p, m)} * ({part(m, m)} + np.eye({m}))**-1)",
            lambda: f"lib.feedback({part(p, m)}, {part(m, p)}, {rng.choice([-1, 1])})",
            lambda: f"{part(p + 1, m + 2)}.lft({part(2, 1)})",
            lambda: f"lib.append({part(1, 2)}, {part(p, m)})[1:, 2:]",
        ]
    )()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_random_matrix_expressions_against_python_control(seed):
    rng, given = np.random.default_rng(seed), []
    text = random_matrix(rng, 3, tuple(rng.integers(2, 4, 2)), given)
    uncertain, plain = both(text, plain=given)
    assert_same(substitute(uncertain, VALUES), plain, rtol=1e-7)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_units_change_neither_the_structure_nor_the_accuracy(scale):
    nominal = {"m": 2 * scale**2, "c": 0.3 * scale, "k": 3, "a": 4 / scale}
    values = {name: 1.1 * value for name, value in nominal.items()}
    text = "lib.feedback((c*s + k) / (m*s**2 + c*s + k) * a / (s + a))"
    uncertain, plain = both(text, nominal, values)
    assert repeats(uncertain) == {"c": 1, "k": 1, "m": 1, "a": 1}
    assert_same(uncertain.substitute(values), plain, np.array([0.1j, 1j, 10j]) / scale, 1e-12)


def test_slow_zeros_beside_fast_poles_keep_their_digits():
    uncertain, plain = both("((s + 1) / (1e-5*s + 1))**3 * k / (s**2 * (m*s**2 + a))")
    assert_same(substitute(uncertain, VALUES), plain, [0.01j, 1j, 100j], rtol=1e-11)


@pytest.mark.parametrize(
    "text",
    [
        "(0.1*s + 0.7) / (s**2 * (m*s + c)) * k / (s + a) * (3 + 0.3/s)",
        "k / (m*s**2 + c*s + a) / s**3 / (s**2 + s + 7)",
    ],
)
def test_integrators_stay_exactly_at_zero(text):
    system, _ = both(text)
    values = system.uncertainty.sample(20, rng=0)
    assert (np.sum(system.poles(values) == 0, axis=1) == 3).all()


@pytest.mark.parametrize("convert", [ct.tf, lambda plant: ct.ss(plant, method="scipy")])
def test_an_unstable_pole_that_the_controller_cancels_still_counts(convert):
    loop = rf.feedback(K * (s - 1) / (s + 5) * convert(1 / (s - 1)))
    assert_same_poles(loop.poles(), [1, -8])
    assert not rf.Stable().holds(loop)


def test_an_unstable_transfer_matrix_can_be_stabilised():
    plant = ct.tf([[[1], [2]], [[2], [4]]], [[[1, -1]] * 2] * 2)
    assert_same_poles(rf.feedback(plant * K).poles(), [1 - 5 * 3])
    assert_same_poles(rf.feedback(np.array([[1, 2], [2, 4]]) / (s - A)).poles(), [4 - 5])
    column = 1 / (s - A) * np.array([[K], [1]])
    assert_same_poles(rf.feedback(column, np.array([[2, 0]])).poles(), [4 - 6])


def test_a_matrix_of_improper_controllers():
    pid = ct.tf([[[1, 2, 3], [0]], [[0], [4, 1]]], [[[1, 0], [1]], [[1], [1]]])
    plant = ct.ss([[-1, 2], [0, -3]], np.eye(2), np.eye(2), 0)
    for system, expected in (
        (K * plant * pid, 3 * plant(2j) @ pid(2j)),
        (pid * (K * plant), 3 * pid(2j) @ plant(2j)),
    ):
        assert system.nstates == 3
        assert_allclose(system.nominal(2j), expected)


def test_the_inverse_of_a_polynomial_matrix():
    coupling = np.array([[2, -1], [-1, 1]])
    system = (rf.append(A, B) * s**2 + K * coupling) ** -1
    assert system.nstates == 4
    assert_allclose(
        system.substitute({"a": 5})(2j), np.linalg.inv(3 * coupling - np.diag([20, 24]))
    )


def test_blocks_come_in_the_order_of_first_appearance_and_stay_if_they_cancel():
    system = (B + K - K) / (s + A)
    assert list(repeats(system)) == ["b", "k", "a"]
    assert system.substitute({"k": 1, "b": 2}).dcgain() == pytest.approx(0.5)


def test_a_parameter_is_one_quantity_however_often_it_is_used():
    twin = rf.Parameter("k", 3, percent=20)
    assert (K**2 / (s + twin) + 1 / K).uncertainty.dimension == 1


def test_a_matrix_repeats_its_parameter_as_often_as_its_rank():
    left, right = np.random.default_rng(0).normal(size=(2, 6, 2))
    assert repeats(K * (left @ right.T)) == {"k": 2}
    assert repeats(K * np.array([[1, 1], [1, 1 + 1e-9]])) == {"k": 2}
    assert repeats(K * np.diag([1e12, 1e-12])) == {"k": 2}


def test_a_deep_expression_needs_no_deep_stack():
    system, expected = K, 3.0
    for _ in range(260):
        system, expected = 1 / (system + 0.01), 1 / (expected + 0.01)
    assert system.nominal.D.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("block", "value"),
    [
        (rf.RealScalar(2), 0.5),
        (rf.ComplexScalar(2), 0.5j),
        (rf.RealVector(2), [0.5, -0.2]),
        (rf.RealBlock(2, 3), [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]),
        (rf.ComplexBlock(3, 1), [[0.1j], [0.2], [0.3 - 1j]]),
    ],
    ids=lambda x: type(x).__name__,
)
def test_every_static_block_is_an_operand(block, value):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(2, block.shape[0])), rng.normal(size=(block.shape[1], 2))
    delta = np.array(value) if np.ndim(value) == 2 else value * np.eye(2)
    # The second use reads the same signal, so the two are merged.
    system = rf.feedback((left * block * right + np.eye(2) + left * block * right) / (s + A))
    open_loop = (2 * left @ delta @ right + np.eye(2)) / (1j + 4)
    expected = np.linalg.solve(np.eye(2) + open_loop, open_loop)
    assert system.uncertainty.blocks[0].shape == block.shape
    assert_allclose(system.substitute({"delta[0]": value})(1j), expected)


def test_derivatives_pass_through_a_full_block():
    block, value = rf.RealBlock(2, 2, name="D"), np.array([[0.1, 0.5], [-0.7, 0.2]])
    lag = rf.series(np.array([[0], [1]]), block, np.array([[1, 0]])) + 2
    chain = rf.ss(lag / s**3)[0, 0]
    system = chain * (s**2 + s + 1)
    assert_allclose(system.substitute({"D": value})(2j), 2.5 * (2j - 3) / (2j) ** 3)


def test_one_dynamic_block_in_two_places_is_one_quantity():
    first, second = rf.DynamicBlock(), rf.DynamicBlock()
    system = (1 + first) / (s + A) * (2 + first + second)
    one, other = 0.5 / (s + 1), (s - 1) / (s + 2)
    assert repeats(system) == {"delta[0]": 2, "a": 1, "delta[2]": 1}
    assert system.nominal.nstates == 1
    expected = (1 + one) / (s + 4) * (2 + one + other)
    assert_allclose(system.substitute({"delta[0]": one, "delta[2]": other})(2j), expected(2j))


ZERO = rf.Parameter("q", 0, spread=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: K + rf.Parameter("k", 3, percent=5), "two different blocks have the name 'k'"),
        (lambda: K * rf.RealScalar(name="k"), "two different blocks have the name 'k'"),
        (lambda: 1 / ZERO, "nominal value is zero.*'q'"),
        (lambda: s / (K - 3), "nominal value is zero"),
        (lambda: K / 0, "nominal value is zero"),
        (lambda: (ZERO / (s + 1)) ** -1, "nominal value is zero"),
        (lambda: 1 / (ZERO * s + 1), "leading coefficient"),
        (lambda: (K * np.ones((2, 2))) ** -1, "singular"),
        (lambda: K / s * (1 / z), "mixed time bases"),
        (lambda: K * ct.tf(1, [1, 1], 0.1) + ct.tf(1, [1, 1], 0.2), "dt=0.1.*dt=0.2"),
        (lambda: K * np.ones((2, 3)) + np.eye(2), "2x3 and a 2x2"),
        (lambda: K * np.ones((2, 3)) * np.eye(2), "3 inputs.*2 outputs"),
        (lambda: 1 / (K * np.ones((2, 3))), "not square"),
        (lambda: (K * np.ones((2, 3))) ** 2, "not square"),
        (lambda: K**1000, "limit is 100"),
        (lambda: K * 1e200 * 1e200, "overflows"),
        (lambda: K * 1e-200 * 1e-200, "underflows"),
        (lambda: (s + K).nominal, "improper"),
        (lambda: ((ZERO * s**2 + 1) / (s + 1)).nominal, "improper"),
        (lambda: rf.robustness_function(s**2 / (s + K)), "improper"),
    ],
)
def test_bad_expressions(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "divisor",
    [
        "lib.ss([[-a, 1], [0, -b]], [[1], [1]], [[k, 1]], 0)",
        "lib.ss([[-a, 1], [0, -b]], [[1], [1]], [[k, m]], 0)",
        "(k / (s + a) + m / (s + b))",
    ],
)
def test_a_quotient_is_well_posed_wherever_it_exists(divisor):
    system = eval(f"(s + 1)**-2 / {divisor}", {"s": s, "lib": rf, **parameters(**NOMINAL)})
    for name in "kma":
        values = VALUES | {name: 0.0}
        plain = eval(divisor, {"s": s, "lib": ct, **values})
        assert_allclose(substitute(system, values)(2j), (2j + 1) ** -2 / plain(2j))


def test_a_quotient_with_needless_ill_posed_values_is_reported():
    divisor = rf.ss([[-1, 1], [0, -2]], [[A], [B]], [[K, parameters(m=2)["m"]]], 0)
    with pytest.warns(UserWarning, match="deterministic margin can be too small"):
        nominal = ((s + 1) ** -2 / divisor).nominal
    assert_allclose(nominal(2j), (2j + 1) ** -2 / divisor.nominal(2j))


@pytest.mark.filterwarnings("error::UserWarning")
def test_one_plus_a_square_perturbation_is_not_silently_a_matrix_of_ones():
    error = s / (s + 3) * rf.DynamicBlock(2, 2)
    with pytest.warns(UserWarning, match=r"write np.eye\(2\)"):
        assert_allclose((1 + error).nominal(1j), np.ones((2, 2)))
    assert_allclose((1 + (np.eye(2) + error)).nominal(1j), 1 + np.eye(2))
