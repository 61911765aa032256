import control as ct
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from control_robfunc.lti import discretization
from control_robfunc.lti.statespace import Matrices
from control_robfunc.models.lft_model import LFTModel
from control_robfunc.systems.system import as_model
from tests import designs
from tests.systems.helpers import assert_same, parameters, s
from tests.systems.test_analysis_point import assert_is_minus_t, at_point

A, B, K = parameters(a=2, b=30, k=3).values()
METHODS = [
    {"method": "zoh"},
    {"method": "foh"},
    {"method": "tustin", "prewarp_frequency": 2},
    {"method": "euler"},
    {"method": "backward_diff"},
    {"method": "gbt", "alpha": 0.3},
]
PLANTS = {
    "integrators": K * (s + B) / (s**2 * (s + A)),
    "feedthrough": K * (s + A) / (s + B) + A,
    "stiff": np.sqrt(K) / (s + A) / (s / (1e5 * B) + 1) * rf.delay(1e-4 * A),
    "mimo": rf.ss([[-A, 1], [0, -B]], [[1, K], [A, 0]], [[K, 0], [1, 1 / A]], [[0, B], [0, 0]]),
    "full block": rf.ss(rf.RealBlock(2, 2) - 3 * np.eye(2), [[1], [2]], [[1, 0]], 0),
    "gains only": K / (s + 1) * A + B,
    "static": K * np.ones((1, 2)),
    "dynamic block": (1 + s / (s + 5) * rf.DynamicBlock(name="d")) * K / (s + A),
    "dynamic twice": (lambda d: d * d * np.ones((2, 1)) / (s + A))(rf.DynamicBlock(2, 2)),
}


def assert_same_matrices(actual, expected):
    assert (actual.dt, actual.nstates) == (expected.dt, expected.nstates)
    for name in "ABCD":
        wanted = getattr(expected, name)
        assert_allclose(getattr(actual, name), wanted, atol=1e-8 * np.abs(wanted).max(initial=0))


@pytest.mark.slow
@pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
@pytest.mark.parametrize("name", PLANTS)
def test_each_sample_is_that_of_python_control(name, options):
    plant = PLANTS[name]
    sampled = ct.c2d(plant, 0.1, **options)
    values = sampled.uncertainty.sample(3, 2, rng=0)
    for actual, own in zip(sampled.substitute(values), plant.substitute(values), strict=True):
        wanted = ct.c2d(own, 0.1, **options)
        if "dynamic" in name:
            assert_same(actual, wanted)
        else:
            assert_same_matrices(actual, wanted)
    assert_same_matrices(sampled.nominal, ct.c2d(plant.nominal, 0.1, **options))


@pytest.mark.parametrize("method", ["zoh", "tustin"])
def test_a_dynamic_block_is_drawn_in_continuous_time(method):
    plant = PLANTS["dynamic block"]
    loop = rf.feedback(rf.c2d(plant, 0.1, method) * rf.AnalysisPoint("u"))
    model = as_model(loop)
    points, _ = model.space.draw(np.random.default_rng(0), 2)
    given = {"d": 1 / (s + 2) ** 5}
    for values, actual in [
        (model.space.decode_each(points)[1], dict(model.batch(points).systems())[1]),
        (given, loop.substitute(given)),
    ]:
        gain = ct.c2d(plant.substitute(values), 0.1, method)
        assert_same(actual, ct.feedback(gain))
        assert_is_minus_t(at_point(loop, "u", values), gain)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("period", [1e-9, 1e-3, 1, 100])
def test_a_hold_keeps_the_digits_of_slow_modes_beside_fast_ones(period, compiled):
    a = np.array([[0, 1, 0, 0], [-4, -0.1, 1e6, 0], [0, 0, -1e7, 1], [0, 0, 0, -1e-4]])
    packed = np.block([[a, np.eye(4, 1, -3)], [np.zeros((1, 5))]])
    with mpmath.workdps(60):
        exact = mpmath.expm(mpmath.matrix(packed) * period) - mpmath.eye(5)
    found = packed[None].copy()
    discretization.Hold(period, 0).convert(
        found, discretization.norm_weights(a, period), compiled=compiled
    )
    assert_allclose(found[0], np.array(exact.tolist(), dtype=float), rtol=1e-10)


@pytest.mark.parametrize("n", [7, 45])
def test_no_exponential_depends_on_its_neighbours(n):
    rng, hold = np.random.default_rng(0), discretization.Hold(0.1, 0)
    packed = rng.normal(size=(19, n + 1, n + 1)) * 10 ** rng.uniform(-2, 1, (19, 1, 1))
    packed[3, 2:, :2], packed[5, 0, 0] = 0, np.nan
    together = packed.copy()
    hold.convert(together, np.ones((n, n)))
    for k in (0, 3, 18):
        alone = packed[k : k + 1].copy()
        hold.convert(alone, np.ones((n, n)))
        assert_allclose(together[k], alone[0], rtol=0 if n == 7 else 1e-12)
        wanted = ct.c2d(ct.ss(*Matrices.split(packed[k], n)), 0.1)
        assert_allclose(together[k, :n, :n] + np.eye(n), wanted.A, atol=1e-9)


@pytest.mark.parametrize("method", ["zoh", "foh", "tustin"])
def test_a_disk_drive_that_is_sampled_very_quickly(method):
    # From MATLAB Answers. Sampled as a transfer function, it comes out unstable.
    num = [
        0.06,
        4650,
        4.699e8,
        2.471e13,
        1.207e18,
        4.209e22,
        1.163e27,
        2.602e31,
        3.008e35,
        5.421e39,
    ]
    den = [1, 38640, 6.311e9, 1.916e14, 1.244e19, 2.805e23, 8.533e27, 1.191e32, 1.347e36, 2.696e39]
    last = rf.Parameter("last", 1.1 * den[-1], percent=20)
    sampled = rf.c2d(rf.tf(num, [*den[:-1], last]), 5.535817291457459e-07, method)
    assert rf.Stable().holds(sampled, {"last": den[-1]})
    x = np.roots(den) * sampled.dt
    wanted = abs((2 + x) / (2 - x)).max() if method == "tustin" else 0.9991491961278527
    assert abs(sampled.poles({"last": den[-1]})).max() == pytest.approx(wanted, abs=1e-11)
    assert sampled.substitute({"last": den[-1]}).dcgain() == pytest.approx(
        num[-1] / den[-1], rel=1e-9
    )


def test_a_sampled_plant_takes_part_in_all_algebra():
    z, plant = ct.tf([1, 0], [1], 0.1), K / (s + A)
    sampled = rf.c2d(plant, 0.1)
    values = {"k": 3.3, "a": 1.7}
    plain = ct.tf(ct.c2d(plant.substitute(values), 0.1))
    for build in (lambda g, a: g * g + a / z, lambda g, a: 1 / (g * z), lambda g, a: g * z * a):
        assert_same(build(sampled, A).substitute(values), build(plain, 1.7))
    assert_same((sampled / (1 + sampled)).substitute(values), ct.feedback(plain))


def test_what_is_rational_has_a_proved_margin():
    # Behind a hold, k/s fails at k Ts = 2. By Tustin's map, stability is that of s + a - 1.
    held, mapped = rf.feedback(rf.c2d(K / s, 0.5)), rf.c2d(1 / (s + A - 1), 0.1, "tustin")
    for system, wanted in ((held, 1 / 0.6), (mapped, 2.5)):
        assert isinstance(as_model(system), LFTModel)
        assert rf.deterministic_margin(system).lower == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("method", ["zoh", "foh", "tustin"])
def test_a_point_at_the_edge_of_a_sampled_plant_is_kept(method):
    loop = rf.feedback(rf.c2d(K / (s + A) * rf.AnalysisPoint("u"), 0.1, method))
    assert_is_minus_t(at_point(loop, "u", {"a": 1}), ct.c2d(3 / (s + 1), 0.1, method))


def test_a_point_between_states_is_lost_to_a_hold():
    loop = rf.feedback(K / (s + A) * rf.AnalysisPoint("u"))
    assert_same(rf.c2d(loop, 0.1).nominal, ct.c2d(3 / (s + 5), 0.1))
    with pytest.raises(ValueError, match="between the states"):
        at_point(rf.c2d(loop, 0.1))


@pytest.mark.parametrize("method", ["zoh", "foh", "tustin"])
def test_a_system_with_no_outer_signals_is_sampled_too(method):
    system = rf.UncertainSystem(ct.tf(1, [1, 2]), [rf.RealScalar(name="k")])
    sampled = rf.c2d(system, 0.1, method)
    assert_allclose(sampled.poles({"k": 0.5}), ct.c2d(ct.ss(-1.5, 1, 1, 0), 0.1, method).poles())
    with pytest.raises(ValueError, match="no inputs"):
        sampled * 2


def test_names_follow_python_control():
    plant = rf.ss(-A, 1, 1, 0, inputs="f", outputs="v", states="speed", name="cart")
    for options in ({}, {"copy_names": False, "name": "d"}, {"outputs": "w"}):
        actual, wanted = ct.c2d(plant, 1, **options), ct.c2d(plant.nominal, 1, **options)
        for side in ("input_labels", "output_labels", "state_labels"):
            assert getattr(actual, side) == getattr(wanted, side)
    assert rf.c2d(plant, 1).name == "cart$sampled"


def test_the_satellite_against_python_control():
    loop, z = designs.satellite(), np.exp(1j * np.array([0.02, 0.4, 3]))
    assert (loop.nstates, loop.uncertainty.dimension) == (17, 18)
    model = as_model(loop)
    points = 2.4 * model.space.draw(np.random.default_rng(0), 12)[0]
    verdicts = rf.Stable().holds(loop, model.space.decode(points))
    assert 0 < verdicts.sum() < 12
    systems = dict(model.batch(points).systems())
    # These are found among the samples above, and in another order.
    sensitivities = dict(model.analysis_points["u"].batch(points[:0:-1]).systems())
    for k, values in enumerate(model.space.decode_each(points)):
        wanted = ct.feedback(designs.plain_satellite(values))
        assert_allclose(systems[k](z), wanted(z), rtol=1e-8)
        assert k == 0 or np.allclose(sensitivities[11 - k](z), -wanted(z), rtol=1e-8, atol=0)
        assert verdicts[k] == (abs(wanted.poles()).max() < 1)


def test_one_batch_is_exponentiated_once_and_a_changed_one_again(monkeypatch):
    model = as_model(rf.feedback(rf.c2d(1 / (s + A) / (s + B), 0.1) * rf.AnalysisPoint("u")))
    points, _ = model.space.draw(np.random.default_rng(0), 50)
    seen, real = [], discretization.Hold.convert
    monkeypatch.setattr(
        discretization.Hold, "convert", lambda *x: seen.append(len(x[1])) or real(*x)
    )
    before = model.batch(points).coordinates
    assert np.array_equal(model.analysis_points["u"].batch(points[::-3]).coordinates, before[::-3])
    assert seen == [50]
    points[7, 1] += 0.1
    assert np.flatnonzero((model.batch(points).coordinates != before).any(axis=1)).tolist() == [7]


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: rf.c2d(rf.ComplexScalar() / s, 0.1), ValueError, "complex block"),
        (lambda: rf.c2d(rf.c2d(K / s, 0.1), 0.1), ValueError, "continuous"),
        (lambda: rf.c2d(K * s, 0.1), ValueError, "improper"),
        (lambda: rf.c2d(K / s, 0), ValueError, "Ts must be positive"),
        (lambda: rf.c2d(K / s, A), TypeError, "Ts must be a real number"),
        (lambda: rf.c2d(K / s, 0.1, "mapped"), ValueError, "method must be one of"),
        (lambda: rf.c2d(K / s, 0.1, "gbt"), ValueError, "alpha"),
        (lambda: rf.c2d(K / s, 1, "tustin", prewarp_frequency=4), ValueError, "Nyquist"),
        (lambda: rf.c2d(1 / (s - A), 1, "tustin"), ValueError, "pole at s = 2"),
        (lambda: rf.c2d(1 / (s - A), 1000), ValueError, "overflows"),
        (lambda: rf.c2d(K / s, 0.1) * rf.delay(0.1), ValueError, "mixed time bases"),
        (lambda: (lambda d: d * rf.c2d(d / s, 1))(rf.DynamicBlock()).nominal, ValueError, "inside"),
    ],
)
def test_bad_sampling(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize("join", [rf.series, rf.parallel, lambda x, y: x * y, lambda x, y: x + y])
def test_equal_systems_with_their_states_in_another_order_are_sampled_apart(join):
    first, second, values = rf.ss(-A, 1, 1, 0), rf.ss(-B, 2, 3, 0), {"a": 2.9, "b": 20}
    both = rf.append(rf.c2d(join(first, second), 0.1), rf.c2d(join(second, first), 0.1))
    wanted = ct.c2d(join(first, second).substitute(values), 0.1)(0.5j)
    assert_allclose(both.substitute(values)(0.5j), wanted * np.eye(2), atol=1e-13)


@pytest.mark.parametrize(
    "arguments", [("impulse",), ("matched",), ("gbt", 0.3), ("tustin", None, 2)]
)
def test_further_methods_and_positional_arguments(arguments):
    def plant(a, k):
        return k * (s - a) / (s**2 + a * s + 9) / (s + 1)

    a, k = rf.Parameter("a", 2, percent=50), rf.Parameter("k", 1, percent=10)
    wanted = ct.c2d(plant(2.7, 0.9), 0.1, *arguments)(np.exp(0.4j))
    system = plant(a, k)
    for found in rf.c2d(system, 0.1, *arguments), ct.c2d(system, 0.1, *arguments):
        assert found(np.exp(0.4j), {"a": 2.7, "k": 0.9}) == pytest.approx(wanted, rel=1e-9)


def test_matched_takes_an_integrator_and_impulse_no_feedthrough():
    k = rf.Parameter("k", 2, percent=10)
    assert rf.c2d(k / s, 0.1, "matched")(3, {"k": 2.2}) == pytest.approx(0.22 / (3 - 1))
    with pytest.raises(ValueError, match="strictly proper"):
        rf.c2d((s + k) / (s + 1), 0.1, "impulse")


def test_the_name_follows_the_configuration(monkeypatch):
    monkeypatch.setitem(ct.config.defaults, "iosys.sampled_system_name_suffix", "_z")
    monkeypatch.setitem(ct.config.defaults, "iosys.sampled_system_name_prefix", "d")
    assert rf.c2d(rf.tf(K, [1, 1], name="G"), 0.1).name == "dG_z"
