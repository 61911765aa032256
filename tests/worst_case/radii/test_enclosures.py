"""The bounds on single pieces, on which the proof of a radius rests."""

import mpmath
import numpy as np
import pytest

from control_robfunc.lti.boundaries import Circle, Line, Spiral
from control_robfunc.lti.compensated import (
    FINE_EPS,
    product_terms,
    scaled_terms,
    total,
)
from control_robfunc.lti.stacks import spectral_norms
from control_robfunc.lti.statespace import Matrices
from control_robfunc.worst_case.radii import polynomials
from control_robfunc.worst_case.radii.complex_mu import complex_bound, rough_gain_bound
from control_robfunc.worst_case.radii.peak import Peak
from control_robfunc.worst_case.radii.pieces import Pieces
from control_robfunc.worst_case.radii.real_mu import real_bound
from control_robfunc.worst_case.radii.resolvent import ModalBasis
from control_robfunc.worst_case.radii.response import TaylorResponse
from tests.worst_case.test_stability_radii import real_mu

BOUNDARIES = (Line(0.9, 1.0), Line(1.0, 0.6 + 0.8j), Circle(0.1j, 1.0), Spiral(0.1))


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def covered(states, shape, *, defective=False):
    """A response with its poles inside all of `BOUNDARIES`, and the first pieces of those."""
    rng = np.random.default_rng(states)
    a = rng.normal(size=(states, states))
    a *= 0.55 / np.abs(np.linalg.eigvals(a)).max()
    if defective:
        a[:, :4] = 0.5 * np.eye(states, 4) + np.eye(states, 4, k=1)
    b, c = rng.normal(size=(states, shape[1])), rng.normal(size=(shape[0], states))
    response = TaylorResponse(Matrices(a, b, c, rng.normal(size=shape)), ModalBasis.of(a))
    curves = Pieces.around(BOUNDARIES, symmetric=False)
    pieces = curves.clear_of(response.modes.poles, response.size)
    return response, pieces[~pieces.endless]


def direct(response, pieces, x):
    a, b, c, d = response.core
    points = np.stack([pieces.at(value) for value in x], axis=1)
    return c @ np.linalg.solve(points[..., None, None] * np.eye(len(a)) - a, b[None, None]) + d


def test_pieces_tile_their_boundary():
    for boundary in BOUNDARIES:
        pieces = Pieces.around((boundary,), symmetric=False).clear_of(np.array([0.5]), 1)
        finite = pieces[~pieces.endless]
        assert np.abs(boundary.depth(finite.at(0.3))).max() < 1e-14
        reach = np.abs(boundary.outline(3)[:, None] - finite.at(0)) / finite.radius()
        assert reach.min(axis=1).max() <= 1 + 1e-14


@pytest.mark.parametrize(("states", "defective"), [(5, False), (6, True), (24, False), (24, True)])
def test_series_is_within_its_error(states, defective):
    response, pieces = covered(states, (3, 2), defective=defective)
    models, x = response.expand(pieces), np.linspace(-1, 1, 7)
    miss = spectral_norms(polynomials.evaluate(models.series, x) - direct(response, pieces, x))
    assert (miss.max(axis=1) <= models.error).all()
    assert np.median(models.error / miss.max(axis=1)) < 1e4


@pytest.mark.parametrize("half_width", [0, 1e-12, 1e-10])
def test_rounding_error_against_mpmath(half_width):
    rng = np.random.default_rng(0)
    q = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    a = q @ [[-1e-8, 1, 5], [-1, -1e-8, 2], [0, 0, -3]] @ q.T
    b, c = rng.normal(size=(3, 1)), rng.normal(size=(1, 3))
    ends = np.array([1 - half_width, 1 + half_width])
    piece = Pieces(np.array([[0, 1j, 0]]), ends[:1] - 1, ends[1:] - 1, np.ones(1))
    model = TaylorResponse(Matrices(a, b, c, np.zeros((1, 1))), ModalBasis.of(a)).expand(piece)
    with mpmath.workdps(40):
        shifted = mpmath.mpc(0, float(ends[1])) * mpmath.eye(3) - mpmath.matrix(a.tolist())
        exact = (mpmath.matrix(c.tolist()) * shifted**-1 * mpmath.matrix(b.tolist()))[0]
    assert abs(model.series.sum() - complex(exact)) <= model.error[0] <= 1e-6 * abs(exact)


def test_eigenvalue_bound():
    rng = np.random.default_rng(0)
    series = rng.normal(size=(200, 9, 3, 3)) * 0.4 ** np.arange(9)[:, None, None]
    series += series.mT
    bound = polynomials.eigenvalue_bound(polynomials.evaluate(series, polynomials.nodes(8)))
    values = np.linalg.eigvalsh(polynomials.evaluate(series, np.linspace(-1, 1, 101)))
    excess = bound - values.max(axis=(1, 2))
    assert excess.min() >= 0
    assert np.median(excess) < 0.1


@pytest.mark.parametrize("shape", [(3, 1), (2, 2), (3, 2)])
def test_bounds_on_mu(shape):
    response, pieces = covered(5, shape)
    pieces = pieces.split(3)[::5]
    models, m = response.expand(pieces), direct(response, pieces, np.linspace(-1, 1, 5))
    gain = spectral_norms(m).max(axis=1)
    assert (rough_gain_bound(models) >= gain).all()
    assert (complex_bound(models, Peak()) >= gain).all()
    mu = real_mu(m.reshape(-1, *shape)).reshape(len(m), -1).max(axis=1)
    # Each piece alone, so that its own μ is the level that the bound must resolve.
    bounds = np.array([real_bound(models[np.array([k])], Peak())[0] for k in range(len(m))])
    assert (bounds >= mu * (1 - 1e-9)).all()
    assert np.median(bounds / mu) < 1.01


@pytest.mark.parametrize("curve", [(0.3, 0.6 + 0.8j, 0), (-2, 2.5, 1j), (0, 1, -1j - 40)])
def test_fine_points_against_mpmath(curve):
    anchor, offset = np.array([0.7]), np.array([3e-18])
    piece = Pieces(np.array([curve], dtype=complex), offset, offset, anchor)
    (head,), (rest,) = piece.exactly(0)
    with mpmath.workdps(50):
        (origin, scale, rate), t = map(mpmath.mpc, curve), mpmath.mpf(0.7) + 3e-18
        exact = origin + scale * (mpmath.exp(mpmath.pi * rate * t) if rate else t)
        assert abs(mpmath.mpc(head) + rest - exact) < 1e-30 * abs(exact)
        assert abs(piece.at(0)[0] - exact) <= piece.centre_error()[0]


def test_a_residual_keeps_its_digits():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(6, 6)) * 10.0 ** rng.integers(-3, 3, (6, 6))
    s, b = np.array([0.3 + 0.7j]), rng.normal(size=(1, 6, 1)) + 0j
    x = np.linalg.solve(s * np.eye(6) - a, b)
    found = total([b, *scaled_terms(-s, x), *product_terms(a, x)])
    with mpmath.workdps(50):
        fine_a, fine_x, fine_b = (mpmath.matrix(m.tolist()) for m in (a, x[0], b[0]))
        exact = np.array((fine_b - complex(s[0]) * fine_x + fine_a * fine_x).tolist(), complex)
    assert np.abs(exact).min() > 0
    assert (np.abs(found - exact) <= FINE_EPS * (np.abs(a) @ np.abs(x) + np.abs(x))).all()
