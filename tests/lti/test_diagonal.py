"""Diagonal forms against LAPACK, and their error bounds against poles that are known exactly."""

import control as ct
import mpmath
import numpy as np
import pytest
from scipy.linalg import block_diag

from control_robfunc.kernels.modal_errors import ENERGY, IMPULSE, PEAK, STEP
from control_robfunc.lti.diagonal import DiagonalForms, Diagonaliser
from control_robfunc.lti.statespace import Matrices


def random_stack(rng, n, dtype, count=6):
    """Systems with two inputs and three outputs, scattered around one."""
    shape = count + 1, n + 3, n + 2
    entries = rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype is complex else 0)
    return Matrices.split(entries[0] + 0.3 * entries[1:], n)


def distances_to_nearest(poles, others):
    return np.abs(poles[..., :, None] - others[..., None, :]).min(axis=-1)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [1, 2, 3, 14, 15, 16, 17, 32, 47])
def test_poles_and_responses_against_lapack(n, dtype):
    stack = random_stack(np.random.default_rng(n), n, dtype)
    forms = Diagonaliser(stack.A, discrete=False)(stack)
    assert distances_to_nearest(np.linalg.eigvals(stack.A), forms.poles).max() < 1e-10
    points = np.full(len(stack.A), 0.3 + 2j)
    response = (forms.C / (points[:, None] - forms.poles)[:, None]) @ forms.B + stack.D
    np.testing.assert_allclose(response, stack.response(points), atol=1e-8)
    if dtype is float:
        owners, upper = np.nonzero(forms.poles.imag > 0)
        assert np.array_equal(forms.poles[owners, upper + 1], forms.poles[owners, upper].conj())
        assert np.count_nonzero(forms.poles.imag) == 2 * upper.size


def test_conditions_against_lapack():
    a = random_stack(np.random.default_rng(0), 20, float).A
    diagonalise = Diagonaliser(a, discrete=False)
    forms, scales = diagonalise(a), diagonalise.scales
    right = np.linalg.eig(a * scales / scales[:, None]).eigenvectors
    expected = np.linalg.norm(np.linalg.inv(right), axis=2)
    np.testing.assert_allclose(np.sort(forms.conditions), np.sort(expected), rtol=1e-7)


def integer_similarity(triangle, rng):
    """A full matrix with the same eigenvalues, made without any rounding."""
    a = triangle.copy()
    for i, j in (rng.choice(len(a), 2, replace=False) for _ in range(len(a))):
        a[i] += a[j]
        a[:, j] -= a[:, i]
    return a


@pytest.mark.parametrize(("skew", "least_bounded"), [(0, 40), (1, 40), (8, 30), (64, 0)])
def test_the_bounds_hold_against_exact_poles_however_ill_conditioned(skew, least_bounded):
    rng, poles = np.random.default_rng(skew), -np.arange(1.0, 13)
    triangles = np.diag(poles) + np.triu(rng.integers(-skew, skew + 1, (40, 12, 12)), 1)
    bounded = 0
    for a in (integer_similarity(triangle, rng)[None] for triangle in triangles):
        forms = Diagonaliser(a + 1e-3 * rng.normal(size=a.shape), discrete=False)(a)
        # At a true pole the coupling cannot be below 1.
        couplings = [forms.coupling(np.abs(pole - forms.poles))[0] for pole in poles]
        assert not np.any(np.less(couplings, 1))
        bounded += forms.coupling(np.abs(forms.poles))[0] < 1
    assert bounded >= least_bounded


def test_repeated_poles_of_separate_parts_are_resolved():
    rng = np.random.default_rng(0)
    weight = [[0, 1], [-4, -1]]
    loops = rng.normal(size=(8, 8)) - 5 * np.eye(8) + 0.2 * rng.normal(size=(50, 8, 8))
    a = np.array([block_diag(loop, weight, weight, -0.1 * np.eye(3)) for loop in loops])
    a[:, 8:, :8] = rng.normal(size=(7, 8))
    forms = Diagonaliser(a, discrete=False)(a)
    assert np.all(forms.coupling(np.abs(forms.poles.real)) < 1e-3)


def test_a_bad_matrix_spoils_only_its_own_form():
    stack = random_stack(np.random.default_rng(0), 15, float)
    diagonalise = Diagonaliser(stack.A, discrete=False)
    stack.A[1, 2, 3], stack.A[3] = np.nan, 1e300
    conditions = diagonalise(stack).conditions
    assert np.isfinite(conditions).all(axis=1).tolist() == [True, False, True, False, True, True]


@pytest.mark.parametrize(("n", "dtype"), [(2, float), (6, float), (24, float), (12, complex)])
def test_the_backward_error_covers_residuals_in_extended_precision(n, dtype):
    a = random_stack(np.random.default_rng(n), n, dtype, 40 // n).A
    identity = np.broadcast_to(np.eye(n), a.shape)
    forms = Diagonaliser(a, discrete=False)(Matrices(a, identity, identity, 0 * identity))
    for k, vectors in enumerate(forms.C):
        with mpmath.workdps(40):
            exact = mpmath.matrix(a[k]) * mpmath.matrix(vectors)
            exact -= mpmath.matrix(vectors) * mpmath.diag(list(forms.poles[k]))
        residual = np.linalg.solve(vectors, np.array(exact.tolist(), dtype=complex))
        assert np.all(np.abs(residual) <= np.outer(forms.residuals[k], forms.conditions[k]))


@pytest.mark.parametrize("discrete", [False, True])
def test_response_errors_cover_a_large_error_that_is_known(discrete):
    # With one sign throughout, the peak of the error is at zero frequency and nearly the bound.
    poles, ones = discrete - np.array([0.1, 0.3, 0.8]), np.ones((1, 3))
    residuals, conditions, dt = np.array([1e-4, 2e-4, 3e-4]), np.array([1.0, 3, 2]), int(discrete)
    b, c, zero = ones.T, ones, np.zeros((1, 1))
    parts = poles + 0j, residuals, conditions, b + 0j, c + 0j, [1e-3], [2e-3], zero
    forms = DiagonalForms(*(np.array([part]) for part in parts))
    a = np.diag(poles) + np.outer(residuals, conditions)
    true = ct.ss(a, b + 1e-3, c + 2e-3 * conditions, 0, dt)
    error, times = true - ct.ss(np.diag(poles), b, c, 0, dt), np.arange(200)
    norms = {
        PEAK: abs(error.dcgain()),
        ENERGY: ct.norm(error, 2),
        STEP: np.abs(ct.step_response(error, times).outputs).max(),
        IMPULSE: np.abs(ct.impulse_response(error, times).outputs).max(),
    }
    for norm, value in norms.items():
        assert value <= forms.response_errors(norm, discrete)[0] <= 3 * value
