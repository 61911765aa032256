"""Taylor models against plain arithmetic, and margins through a hold against closed forms."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.special

import control_robfunc as rf
from control_robfunc._clock import Clock
from control_robfunc.systems.system import as_model
from control_robfunc.uncertainty.formula import Coordinate, Formula, evaluate
from control_robfunc.worst_case.boxes.classifier import BoxClassifier
from control_robfunc.worst_case.boxes.functions import Functions
from control_robfunc.worst_case.boxes.taylor import TaylorArithmetic
from tests.bounding.random_loops import held_with_delay
from tests.worst_case.sampled_loops import CLASSICAL, buck, motor

s = ct.tf("s")
K, A = rf.Parameter("k", 1, percent=20), rf.Parameter("a", 1, percent=30)
ARITHMETIC = TaylorArithmetic(2, 3)
XI = np.vstack([np.random.default_rng(0).uniform(-1, 1, (50, 2)), [[1, 1], [-1, -1], [1, -1]]])


def errors(models, truths):
    """How far the polynomials of one box are from the truths at XI, and their remainders."""
    monomials = (XI[:, None] ** ARITHMETIC.powers).prod(axis=2)
    polynomials = np.moveaxis(models[..., :-1, 0] @ monomials.T, -1, 0)
    return np.abs(polynomials - truths).max(axis=0), models[..., -1, 0]


@pytest.mark.parametrize(
    ("function", "others", "order"),
    [
        *[(f, (), 4) for f in (np.sqrt, np.exp, np.exp2, np.expm1, np.log, np.log2, np.log10)],
        *[(f, (), 4) for f in (np.log1p, np.sin, np.cos, np.tan, np.tanh, scipy.special.expit)],
        *[(np.power, (exponent,), 4) for exponent in (-2.0, 1.7, 5.0, Coordinate("y"))],
        (np.divide, (Coordinate("y"),), 4),
        *[(f, (0.56,), 1) for f in (np.maximum, np.minimum, np.hypot)],
        (np.arctan, (), 1),
    ],
)
def test_a_function_is_enclosed_to_its_order(function, others, order):
    term = Formula(function, (Formula(np.multiply, (Coordinate("x"), Coordinate("y"))), *others))
    remainders, centres = [], np.array([[0.8, 0.7]])
    for half in 0.1, 0.01:
        offsets = dict(
            zip("xy", ARITHMETIC.coordinates(centres, np.full((1, 2), half)), strict=True)
        )
        columns = dict(zip("xy", (centres + half * XI).T, strict=True))
        model = Functions(ARITHMETIC, 1, lambda x, own=offsets: (own[x.key], 0.0)).of(term)
        error, remainder = errors(model, evaluate(term, lambda x, own=columns: own[x.key]))
        assert error <= remainder
        remainders.append(remainder)
    assert remainders[1] <= 2 * remainders[0] / 10**order


@pytest.mark.parametrize("stiffness", [1, 1e2, 1e5])
def test_the_exponential_is_enclosed(stiffness):
    parts = np.random.default_rng(1).standard_normal((3, 3, 4)) * [[[1]], [[0.02]], [[0.02]]]
    parts[0, :, :3] -= 2 * np.eye(3)
    parts[:, 0] *= stiffness
    top = ARITHMETIC.constant(parts[0], 1)
    top[:, :, 1:3, 0] = np.moveaxis(parts[1:], 0, -1)
    matrices = np.pad(parts[0] + np.tensordot(XI, parts[1:], 1), [(0, 0), (0, 1), (0, 0)])
    error, remainder = errors(ARITHMETIC.exponential(top), scipy.linalg.expm(matrices)[:, :3])
    assert (error <= remainder).all()
    assert remainder.max() < 1e-2


@pytest.mark.parametrize("method", ["zoh", "foh"])
def test_the_polynomial_behind_a_hold_is_that_of_python_control(method):
    def plant(k, a):
        return (s + k) / (s**2 + a * s + k * a) + 0.1 * a

    controller, omega = ct.tf([0.5, 0.1], [1, -0.3], 0.4), np.array([0.0, 1.3, 5.0])
    model = as_model(rf.feedback(rf.c2d(plant(K, A), 0.4, method) * controller))
    classifier = BoxClassifier(model, rf.Stable(), Clock())
    offsets = np.array([[0.7, -0.9]])
    values = model.space.decode_each(offsets)[0]
    roots = ct.feedback(ct.c2d(ct.ss(plant(**values)), 0.4, method) * controller).poles()
    features = classifier.features(classifier.whole(offsets, offsets))[0][:, 0, 0]
    real, imaginary = (classifier.pole_values(omega)[0][:, 0] @ features).T
    # Along the circle the polynomial has the factor (1 - j tan(θ/2))ⁿ, and a real one.
    truth = (np.exp(0.4j * omega)[:, None] - roots).prod(axis=1) * np.exp(
        -0.2j * omega * len(roots)
    )
    assert np.abs(np.sin(np.angle((real + 1j * imaginary) / truth))).max() < 1e-9


def size_at(function):
    return scipy.optimize.brentq(function, 0.01, 3.2, xtol=1e-13)


def assert_brackets(margin, truth):
    assert margin.converged
    assert margin.lower <= truth <= margin.upper * (1 + 1e-9)


def first_order_loop(gain):
    """Behind a hold of 1, its pole is e⁻ᵃ - g (1 - e⁻ᵃ) / a, which is -1 at g = a coth(a/2)."""
    return rf.feedback(rf.c2d(gain * K / (s + A), 1.0) * rf.AnalysisPoint("u"))


def critical_gain(size):
    return (1 - 0.3 * size) / np.tanh((1 - 0.3 * size) / 2) / (1 + 0.2 * size)


def test_stability_and_gain_margin_through_a_hold():
    truth = size_at(lambda size: critical_gain(size) - 1.5)
    assert_brackets(rf.deterministic_margin(first_order_loop(1.5)), truth)
    spec = rf.LoopMargins(gain_db=20 * np.log10(1.5))
    assert_brackets(rf.deterministic_margin(first_order_loop(1), spec), truth)


def test_a_phase_margin_through_a_hold():
    """g / (z - p) has the gain 1 where cos θ = (1 + p² - g²) / 2p."""

    def phase_margin(size):
        k, a = 1 + 0.2 * size, 1 - 0.3 * size
        p, g = np.exp(-a), 1.2 * k * (1 - np.exp(-a)) / a
        return 180 - np.angle(np.exp(1j * np.arccos((1 + p**2 - g**2) / (2 * p))) - p, deg=True)

    margin = rf.deterministic_margin(first_order_loop(1.2), rf.LoopMargins(phase_deg=60))
    assert_brackets(margin, size_at(lambda size: phase_margin(size) - 60))


def test_a_band_through_a_hold():
    """The gain of k (1 - p) / a / (z - p), with p = e⁻ᵃ, falls with the frequency."""

    def gain(size):
        k, a = 1 + 0.2 * size, 1 - 0.3 * size
        return k * (1 - np.exp(-a / 2)) / a / abs(np.exp(1j) - np.exp(-a / 2))

    margin = rf.deterministic_margin(rf.c2d(K / (s + A), 0.5), rf.GainBounds(upper=0.65, start=2))
    assert_brackets(margin, size_at(lambda size: gain(size) - 0.65))


def test_a_dynamic_block_beside_a_hold():
    """|T| peaks at z = -1, where it is g / (critical gain - g)."""
    unmodelled = 1 + 0.3 * rf.DynamicBlock(name="lag", dt=1.0)
    loop = rf.feedback(rf.c2d(K / (s + A), 1.0) * unmodelled)
    truth = size_at(lambda size: 0.3 * size / (critical_gain(size) - 1) - 1)
    margin = rf.deterministic_margin(loop, rtol=0.01)
    assert_brackets(margin, truth)
    assert not rf.Stable().holds(loop, margin.values)


def test_an_exact_delay_beyond_the_states_of_the_model():
    lag = rf.Parameter("lag", 0.25, percent=40)
    loop = rf.feedback(rf.c2d(1.5 * K / (s * (s + 1)) * rf.delay(lag, order=None), 0.1))

    def spectral_radius(size):
        plant = ct.ss(1.5 * (1 + 0.2 * size) / (s * (s + 1)))
        return max(abs(ct.feedback(held_with_delay(plant, 0.25 + 0.1 * size, 0.1)).poles()))

    assert_brackets(rf.deterministic_margin(loop), size_at(lambda size: spectral_radius(size) - 1))


@pytest.mark.slow
@pytest.mark.parametrize("build", [motor, buck])
def test_six_decibels_and_45_degrees_on_a_digital_loop(build):
    loop = build()
    margin = rf.deterministic_margin(loop, CLASSICAL, rtol=0.01, time_limit=np.inf)
    assert margin.converged
    assert not CLASSICAL.holds(loop, margin.values)
    space = as_model(loop).space
    corners = 2.0 * np.indices([2] * space.width).reshape(space.width, -1).T - 1
    assert CLASSICAL.holds(loop, space.decode(margin.lower * corners)).all()


def test_the_worst_gain_through_a_hold():
    worst = rf.worst_case_gain(first_order_loop(1), rtol=0.01)
    assert worst.converged
    assert worst.value * (1 - 1e-9) <= 1 / (critical_gain(1) - 1) <= worst.bound


def test_mu_through_a_hold():
    """The one pole is real, so it can reach the circle only at the Nyquist frequency, or at 0."""
    mu = rf.mu_response(first_order_loop(1.5), [1.0, np.pi])
    truth = 1 / size_at(lambda size: critical_gain(size) - 1.5)
    assert mu.lower == pytest.approx([0, truth], 1e-5)
    assert mu.upper[0] < 0.1 * truth
    assert truth <= mu.upper[1] <= mu.peak[1] <= 1.001 * truth


def test_mu_by_boxes_agrees_with_scalings():
    omega, shape = [0.2, 0.5, 0.8, 1.1], 1.5 / (s * (s + A) * (s + 2))
    by_scalings = rf.mu_response(rf.feedback(K * shape), omega)
    by_boxes = rf.mu_response(rf.feedback(np.exp(np.log(K)) * shape), omega)
    assert (by_boxes.lower <= by_scalings.upper * (1 + 1e-6)).all()
    assert (by_scalings.lower <= by_boxes.upper).all()
    assert by_boxes.upper[1:3] == pytest.approx(by_scalings.upper[1:3], 0.04)


def test_what_a_hold_hides_is_named():
    plant = rf.c2d((1 + 0.1 * rf.DynamicBlock(name="lag")) / (s + A), 0.1)
    assert (
        "'lag' is inside c2d" in rf.deterministic_margin(rf.feedback(plant), time_limit=0.1).remark
    )
