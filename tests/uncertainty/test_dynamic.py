"""Samples of a dynamic block, against Slycot's norm and dense frequency grids."""

import control as ct
import numpy as np
import pytest
import scipy.stats

import control_robfunc as rf
from control_robfunc.uncertainty.space import Space


def samples(n, radius=1, sampling="surface", **options):
    uncertainty = rf.Uncertainty([rf.DynamicBlock(name="d", **options)])
    return uncertainty.sample(n, radius, sampling=sampling, rng=0)["d"]


@pytest.mark.parametrize("dt", [0, 0.05, True])
@pytest.mark.parametrize(("rows", "cols"), [(1, 1), (1, 3), (3, 2)])
@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_samples_are_real_and_stable_with_the_stated_norm(dt, rows, cols, order):
    for system in samples(25, 0.7, rows=rows, cols=cols, order=order, dt=dt):
        assert (system.nstates, system.noutputs, system.ninputs) == (order, rows, cols)
        assert system.dt == dt
        assert system.A.dtype == float
        poles = system.poles()
        assert not poles.imag.any()
        assert (np.abs(poles) < 1 if dt else poles.real < 0).all()
        assert ct.linfnorm(system)[0] == pytest.approx(0.7, rel=1e-7)


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_gain_and_phase_vary_over_the_band(dt):
    omega = np.geomspace(10, 1000, 41)
    points = np.exp(1j * omega * dt) if dt else 1j * omega
    responses = np.array([system(points) for system in samples(200, band=(10, 1000), dt=dt)])
    gains, phases = np.abs(responses), np.unwrap(np.angle(responses))
    assert gains.max() <= 1 + 1e-12
    assert np.median(gains.min(axis=1)) < 0.8
    assert np.median(np.ptp(phases, axis=1)) > np.pi
    # In the middle of the band, every direction is reached at almost the full gain.
    strong = responses[gains[:, 20] > 0.9, 20]
    assert np.histogram(np.angle(strong), 8, (-np.pi, np.pi))[0].all()


def test_radial_sizes_are_uniform():
    norms = [ct.linfnorm(system)[0] for system in samples(300, 2, "radial")]
    assert scipy.stats.kstest(norms, "uniform", (0, 2)).pvalue > 1e-3


def test_beside_other_blocks_it_is_the_largest_as_often_as_a_complex_scalar():
    # The density of the norm is 2x, against 1 for the real scalar: 2/3.
    space = Space([rf.RealScalar(), rf.DynamicBlock()])
    points, sizes = space.draw(np.random.default_rng(0), 4000)
    share = np.mean(np.abs(points[:, 0]) < sizes)
    assert share == pytest.approx(2 / 3, abs=4 * np.sqrt(2 / 9 / 4000))


def test_norm_against_closed_forms():
    norm = rf.Uncertainty([rf.DynamicBlock(name="d"), rf.RealScalar(name="k")]).norm
    assert norm({"d": ct.tf(1, [1, 0.2, 1])}) == pytest.approx(1 / (0.2 * np.sqrt(0.99)))
    assert norm({"d": ct.tf([1, -1], [1, 0], True)}) == pytest.approx(2)
    assert norm({"d": ct.tf([1, -1], [1, 1, -2])}) == np.inf
    assert norm({"d": ct.tf(1, [1, 0])}) == np.inf
    assert norm({"d": -0.3, "k": 0.2}) == 0.3
    assert norm({}) == 0
    np.testing.assert_allclose(norm({"d": [ct.ss(-2, 1, 1, 0), 3], "k": 1}), [1, 3])
    np.testing.assert_allclose(norm({"d": [0.1, -2]}), [0.1, 2])
    row = rf.Uncertainty([rf.DynamicBlock(1, 2, name="d")]).norm
    assert row({"d": [[3, 4]]}) == pytest.approx(5)
    assert row({"d": ct.tf([[[3], [8]]], [[[1, 1], [1, 2]]])}) == pytest.approx(5)


def test_norm_where_the_peak_is_just_above_the_gain_at_infinity():
    # Slycot alone stops at the gain at infinity for some of these.
    rng, omega = np.random.default_rng(0), np.geomspace(0.01, 1e3, 20001)
    norm = rf.Uncertainty([rf.DynamicBlock(name="d")]).norm
    for _ in range(40):
        system = ct.tf([1, rng.uniform(2, 2.6), rng.uniform(-0.3, 0.3)], [1, 2, 1])
        assert norm({"d": system}) == pytest.approx(np.abs(system(1j * omega)).max(), rel=1e-6)


def test_coordinates_hold_a_value_of_lower_order():
    space, value = Space([rf.DynamicBlock(name="d")]), ct.tf([1, -2], [2, 2])
    points, batched = space.encode({"d": value})
    assert not batched
    assert space.sizes(points) == pytest.approx([1])
    assert space.decode(space.stretch(points, 3))["d"][0](2j) == pytest.approx(3 * value(2j))
    assert space.decode(space.nominal())["d"][0](2j) == 0
    with pytest.raises(ValueError, match="has 4 states"):
        space.encode({"d": value**4})


def test_there_is_no_ball_measure():
    uncertainty = rf.Uncertainty([rf.RealScalar(), rf.DynamicBlock(name="lag")])
    assert uncertainty.dimension is None
    with pytest.raises(ValueError, match=r"dynamic block 'lag'.*no volume"):
        uncertainty.sample(3, sampling="ball")
    assert len(uncertainty.sample(0)["lag"]) == 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rows": 0}, ValueError, "rows must be at least 1"),
        ({"order": 2.5}, TypeError, "order must be an integer"),
        ({"order": 101}, ValueError, "limit is 100"),
        ({"band": 3}, TypeError, "pair of frequencies"),
        ({"band": (0, 1)}, ValueError, "positive"),
        ({"band": (2, 1)}, ValueError, "low to high"),
        ({"band": (40, 50), "dt": 0.1}, ValueError, "Nyquist frequency 31.4"),
        ({"dt": -1}, ValueError, "dt must be"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        rf.DynamicBlock(**options)


@pytest.mark.parametrize(
    ("value", "error", "message"),
    [
        (1j, ValueError, "complex"),
        (np.nan, ValueError, "NaN"),
        ("fast", TypeError, "must be a StateSpace"),
        (ct.frd([1, 2], [1, 2]), TypeError, "got FrequencyResponseData"),
        (np.eye(2), ValueError, r"must be 1x1.*\(2, 2\)"),
        (ct.ss(-1, [[1, 1]], 1, 0), ValueError, "must be 1x1, got 1x2"),
        (ct.tf("s"), ValueError, "improper"),
        (ct.tf(1, [1, 0], 0.1), ValueError, "mixed time bases"),
    ],
)
def test_bad_values_are_refused(value, error, message):
    with pytest.raises(error, match=message):
        rf.Uncertainty([rf.DynamicBlock(name="d", dt=0)]).norm({"d": value})
