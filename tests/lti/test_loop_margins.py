"""The margins of plain loops, on the reference path and by the compiled search."""

import numpy as np
import pytest
import scipy.optimize

from control_robfunc.lti.loop_margins import (
    centred,
    margin_at,
    multiloop_margins,
    severity,
    single_loop_margins,
)
from control_robfunc.lti.statespace import Matrices
from control_robfunc.screens.enclosures import Demand, enclosed
from tests.lti.margin_oracles import AWKWARD, NAMES, complementary, exact_margins, random_loop


def stack_of(*matrices):
    return Matrices(*(np.asarray(part)[None] for part in matrices))


def reference(t, dt):
    found = single_loop_margins(t, bool(dt), NAMES)
    return {name: found[name].margin[0] * (dt if name == "delay" and dt else 1) for name in NAMES}


def assert_margins(num, den, dt):
    """Both paths agree with the oracle. It returns whether the search decided all it could."""
    exact, t = exact_margins(num, den, dt), stack_of(*complementary(num, den))
    assert reference(t, dt) == pytest.approx(exact, rel=1e-7, abs=0)
    decided = True
    for name, margin in exact.items():
        margin /= dt if name == "delay" and dt else 1
        if 0 < margin < (60 if name == "gain_db" else 180):
            for limit in margin * np.array([0.999, 1.001]):
                level = severity(name, limit)
                found = enclosed(centred(t), bool(dt), {name: Demand(level, level)})[name]
                assert np.isnan(found) or (margin_at(name, found) > limit) == (margin > limit)
                decided &= not np.isnan(found[0])
    return decided


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_loops_against_polynomial_roots(name):
    loop = AWKWARD[name]
    decided = assert_margins(loop.num[0][0], loop.den[0][0], loop.dt)
    assert decided or name in ("unit gain at Nyquist", "gain touches one")  # Both are ties.


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_random_loops_against_polynomial_roots(dt, is_complex):
    rng = np.random.default_rng(0)
    decided = [assert_margins(*random_loop(rng, dt, is_complex, most=5), dt) for _ in range(5)]
    # Whether a complex response ends exactly on an axis is left to the reference path.
    assert sum(decided) >= 5 - is_complex


@pytest.mark.parametrize("name", ["no phase crossover", "double integrator", "zero at Nyquist"])
def test_rounding_in_a_dense_realisation_makes_no_crossover(name):
    loop, rng = AWKWARD[name], np.random.default_rng(1)
    exact = exact_margins(loop.num[0][0], loop.den[0][0], loop.dt)
    a, b, c, d = complementary(loop.num[0][0], loop.den[0][0])
    for _ in range(10):
        q = np.linalg.qr(rng.standard_normal(a.shape))[0]
        found = reference(stack_of(q.T @ a @ q, q.T @ b, c @ q, d), loop.dt)
        assert found == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("name", ["conditionally stable", "unstable and discrete", "long delay"])
def test_gain_margin_against_a_sweep_of_the_gain(name):
    num, den, dt = AWKWARD[name].num[0][0], AWKWARD[name].den[0][0], AWKWARD[name].dt

    def stable(decibels):
        poles = np.roots(np.polyadd(den, 10 ** (decibels / 20) * num))
        return (np.abs(poles) < 1).all() if dt else (poles.real < 0).all()

    margin = reference(stack_of(*complementary(num, den)), dt)["gain_db"]
    assert all(map(stable, np.linspace(-1, 1, 201) * margin * (1 - 1e-6)))
    assert not (stable(margin * (1 + 1e-6)) and stable(-margin * (1 + 1e-6)))


@pytest.mark.parametrize("name", ["long delay", "above one at Nyquist", "zero at Nyquist"])
def test_delay_margin_against_whole_samples_of_delay(name):
    num, den, dt = AWKWARD[name].num[0][0], AWKWARD[name].den[0][0], AWKWARD[name].dt
    radii = (np.abs(np.roots(np.polyadd(np.r_[den, [0] * k], num))).max() for k in range(99))
    first_unstable = next(k for k, radius in enumerate(radii) if radius > 1)
    margin = reference(stack_of(*complementary(num, den)), dt)["delay"]
    assert np.ceil(margin / dt) == first_unstable


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("discrete", [False, True])
def test_multiloop_margin_against_the_largest_spectral_radius(size, discrete):
    """Up to three complex scalars, μ equals its bound, and is the largest ρ(UW) for unit U."""
    rng = np.random.default_rng(size)
    a = np.kron(np.diag([1, 0.4]), [[-0.2, 1], [-1, -0.2]]) * 0.9
    units = 10.0 ** np.arange(size)
    b, c = rng.standard_normal((4, size)) / units, units[:, None] * rng.standard_normal((size, 4))

    def minus_radius(x):
        point = np.exp(1j * x[0]) if discrete else 1j * x[0]
        w = c @ np.linalg.solve(point * np.eye(4) - a, b) - np.eye(size) / 2
        return -np.abs(np.linalg.eigvals(np.exp(1j * np.r_[0, x[1:]]) * w)).max()

    starts = sorted(rng.uniform(0, [2, *[2 * np.pi] * (size - 1)], (400, size)), key=minus_radius)
    peak = -min(scipy.optimize.minimize(minus_radius, x, tol=1e-9).fun for x in starts[:3])
    t = stack_of(a, b, c, np.zeros((size, size)))
    assert multiloop_margins(t, discrete).margin[0] == pytest.approx(1 / peak, rel=1e-6)


def test_a_coupling_that_goes_one_way_costs_no_multiloop_margin():
    """The channels have T = k / (s + 1), whose |T - 1/2| peaks at k - 1/2."""
    gains = np.diag([2.0, 3.0, 1.5]) + np.triu(np.full((3, 3), 50.0), 1)
    t = stack_of(-np.eye(3), gains, np.eye(3), np.zeros((3, 3)))
    assert multiloop_margins(t, False).margin[0] == pytest.approx(1 / 2.5, rel=1e-7)


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("discrete", [False, True])
def test_a_response_that_is_not_finite_has_no_margins(bad, discrete):
    t = stack_of([[-0.5, 0.1], [0, -0.2]], [[bad], [1.0]], [[1e10, 1.0]], [[0.0]])
    assert np.isnan(list(reference(t, discrete).values())).all()
    demands = dict.fromkeys([*NAMES, "h2_norm"], Demand(1.0, 1.0))
    assert not any(found[0] <= 1 for found in enclosed(t, discrete, demands).values())
    both = stack_of(t.A[0], t.B[0].repeat(2, axis=1), t.C[0].repeat(2, axis=0), np.zeros((2, 2)))
    assert np.isnan(multiloop_margins(both, discrete).margin[0])


@pytest.mark.parametrize("rate", [1e-170, 1e-50, 1e50, 1e170])
def test_the_unit_of_time_changes_no_margin(rate):
    num, den = [2], [1, 3, 2, 0]
    exact, (a, b, c, d) = exact_margins(num, den), complementary(num, den)
    exact["delay"] /= rate
    t = stack_of(rate * a, rate * b, c, d)
    assert reference(t, 0) == pytest.approx(exact, rel=1e-7, abs=0)
    for name, margin in exact.items():
        level = severity(name, 0.99 * margin)
        assert not enclosed(centred(t), False, {name: Demand(level, level)})[name][0] > level
