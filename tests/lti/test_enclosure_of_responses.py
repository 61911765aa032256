"""The error bounds of `lti.enclosure`, against mpmath and against the worst change of A."""

import mpmath
import numpy as np
import pytest
import scipy.linalg

from control_robfunc.lti.curves import Curve
from control_robfunc.lti.enclosure import ModalResponse, SchurResponse, disc_radii, powers_along
from control_robfunc.lti.modal import triangular_forms
from control_robfunc.lti.statespace import Matrices

STATE_MATRICES = {
    "stiff": np.diag([-1e-3, -1, -1e3, -1e6]),
    "resonant": scipy.linalg.block_diag([[-1e-8, 1], [-1, -1e-8]], -1, -2),
    "defective": np.diag([-1.0, -1, -1, -3]) + np.diag([1, 1, 0], k=1),
}


def form_of(name, kind):
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(4, 4))).Q
    b, c, d = (rng.normal(size=shape) for shape in [(4, 2), (3, 4), (3, 2)])
    system = Matrices(turn @ STATE_MATRICES[name] @ turn.T, b, c, d)
    limits = () if kind is SchurResponse else (100,)
    triangle, basis = next(triangular_forms(system.A, limits, part_pairs=True))
    return system, kind.of(system, triangle, basis, np.linalg.inv(basis))


def precise_response(system, s):
    a, b, c, d = (mpmath.matrix(part.tolist()) for part in system)
    return np.array((c * (s * mpmath.eye(a.rows) - a) ** -1 * b + d).tolist(), dtype=complex)


@pytest.mark.parametrize("kind", [ModalResponse, SchurResponse])
@pytest.mark.parametrize("name", STATE_MATRICES)
def test_rounding_and_truncation_against_mpmath(name, kind):
    system, form = form_of(name, kind)
    start = np.array([0, 0, 1, 1, 3, 3, 1e7])
    stop = start + np.array([0, 5e-4, 0, 2.0**-28, 0, 0.5, 0])
    cubics, errors = form.enclose(Curve(0j, 1j), start, stop)
    with mpmath.workdps(40):
        for t, cubic, error in zip(stop, cubics, errors, strict=True):
            exact = precise_response(system, mpmath.mpc(0, t))
            assert (np.abs(cubic.sum(axis=0) - exact) <= error).all()
            assert error.max() < 0.1 * np.abs(exact).max()


def test_the_rounding_of_a_point_far_from_the_origin_of_its_curve_is_allowed_for():
    # The circle passes through 0, where its points are the small difference of two large numbers.
    system = Matrices(*(np.array([[x]]) for x in (-1e-3, 1, 1, 0)))
    form = ModalResponse.of(system, system.A + 0j, np.eye(1), np.eye(1))
    t = np.array([1e-9])
    cubic, error = form.enclose(Curve(-1e6 + 0j, 1e6 + 0j, 1j), t, t)
    with mpmath.workdps(40):
        exact = precise_response(system, 10**6 * (mpmath.expj(t[0]) - 1))
    assert np.abs(cubic[0, 0] - exact) <= error[0]


@pytest.mark.parametrize("kind", [ModalResponse, SchurResponse])
@pytest.mark.parametrize("name", STATE_MATRICES)
def test_a_disturbance_covers_the_change_that_moves_an_entry_most(name, kind):
    _, form = form_of(name, kind)
    coupling = np.pad(form.coupling, (0, 4 - len(form.coupling)))
    shifted = np.diag(0.5j - form.poles) - coupling
    resolvent, norm = np.linalg.inv(shifted), 0.02
    change = np.outer(form.C[0] @ resolvent, resolvent @ form.B[:, 0]).conj()
    change *= norm / np.linalg.norm(change)
    disc = form.disturbed(norm).expand(np.array([0.5j]), np.zeros(1), 0.0)
    miss = np.abs(form.D + form.C @ np.linalg.solve(shifted - change, form.B) - disc.terms[0, 0])
    assert (miss <= disc.rounding[0]).all()
    assert miss[0, 0] > disc.rounding[0, 0, 0] / 4
    # A change as large as the distance to a pole can put that pole in the disc.
    reaching = form.disturbed(np.abs(0.5j - form.poles).min())
    assert np.isinf(reaching.expand(np.array([0.5j]), np.zeros(1), 0.0).rounding).all()


def test_a_piece_that_holds_a_pole_has_no_bound():
    _, form = form_of("resonant", ModalResponse)
    _, error = form.enclose(Curve(0j, 1j), np.array([0.9, 2]), np.array([1.2, 2.1]))
    assert np.isinf(error[0]).all()
    assert np.isfinite(error[1]).all()


@pytest.mark.parametrize("turn", [0.3j, -0.2 + 0.5j])
def test_powers_along_an_arc_against_the_exponential(turn):
    velocity, turns, tau = np.array([2 - 1j]), np.array([turn]), np.linspace(-1, 1, 21)
    u = velocity * np.expm1(turn * tau) / turn / disc_radii(velocity, turns)
    (series,), (dropped,) = powers_along(velocity, turns, 3, 6)
    miss = np.abs(np.vander(tau, 4, increasing=True) @ series - np.vander(u, 7, increasing=True))
    assert np.abs(u).max() <= 1
    assert (miss <= dropped).all()
    # The powers above the degree are dropped whole. For the others the bound is nearly attained.
    assert (miss.max(axis=0) >= dropped / 2)[:4].all()
