import control as ct
import numpy as np
import pytest
import scipy.optimize
import scipy.special

import control_robfunc as rf
from control_robfunc.models.lft_model import LFTModel
from control_robfunc.systems.system import as_model
from control_robfunc.uncertainty import intervals
from control_robfunc.uncertainty.formula import skewed
from control_robfunc.uncertainty.intervals import Enclosure, NoEnclosureError, image
from tests.systems.helpers import s

K, M = rf.Parameter("k", 4, percent=50), rf.Parameter("m", 1, bounds=(0.7, 1.5))
ANGLE = rf.Parameter("angle", 0.2, spread=0.8)


@pytest.mark.parametrize(
    "function", sorted({*intervals._MONOTONIC, *intervals._TURNS}, key=lambda f: f.__name__)
)
def test_an_image_is_the_range_that_a_fine_grid_finds(function):
    rng, count, bounded = np.random.default_rng(0), getattr(function, "nin", 2), 0
    for _ in range(60):
        ends = np.sort(rng.normal(0.5, 0.7, (count, 2)) * rng.choice([1, 1, 5]))
        axes = [
            np.append(np.linspace(*end, 2001 // 20 ** (count - 1)), np.clip(0, *end))
            for end in ends
        ]
        try:
            low, high = image(function, [Enclosure(*end) for end in ends])
        except NoEnclosureError:
            continue
        values, bounded = function(*np.meshgrid(*axes)), bounded + 1
        assert low <= values.min() <= low + 1e-4 * (1 + abs(low))
        assert high >= values.max() >= high - 1e-4 * (1 + abs(high))
    assert bounded >= 3


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (np.sqrt, [(-1e-9, 1)]),
        (np.tan, [(1, 2)]),
        (np.divide, [(1, 1), (-1, 1)]),
        (np.power, [(-2, -1), (1, 2)]),
        (np.arctan2, [(-1, 1), (-2, -1)]),
        (skewed, [(0, 3), (0.5, 0.5)]),
        (scipy.special.j0, [(0, 1)]),
    ],
)
def test_gaps_poles_and_unknown_functions_have_no_image(function, arguments):
    with pytest.raises(NoEnclosureError):
        image(function, [Enclosure(*pair) for pair in arguments])


def test_a_coarse_enclosure_lets_each_quantity_range_freely():
    model = as_model(rf.ss([], [], [], np.array([[np.sqrt(K)], [K]])))
    cover = model.enclosure(1, coarse=True)
    assert [block.repeat for block in cover.space.blocks] == [1, 1]
    corners = gains(cover, np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]]))
    wanted = [(root**0.5, k) for root in (2, 6) for k in (2, 6)]
    assert np.allclose(sorted(corners.round(9).tolist()), wanted)
    assert as_model(np.sqrt(K) / s).enclosure(1, coarse=True) is None


def gains(model, points):
    return np.concatenate([stack.D[:, :, 0] for _, stack in model.batch(points).stacks()])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantities", "slack"),
    [
        ([np.sqrt(K / M)], 1e-9),
        ([np.sqrt(K / M), M], 0.02),
        ([np.cos(ANGLE), np.sin(ANGLE)], 0.02),
        ([np.exp(np.sqrt(K)), np.sqrt(K), K**1.5], 0.03),
        ([np.sqrt(K / (K + M)), np.hypot(ANGLE, 1), abs(ANGLE)], 0.3),
        ([np.sqrt(ANGLE**2 + 0.1), np.maximum(K, 4 * M)], 1e-9),
    ],
)
def test_an_enclosure_takes_every_value_and_few_others(quantities, slack):
    model, radius = as_model(rf.ss([], [], [], np.array([quantities]).T)), 1.2
    cover, rng = model.enclosure(radius), np.random.default_rng(1)
    assert isinstance(cover, LFTModel)

    def boundary_heavy(space, n):
        return np.clip(rng.uniform(-1.5, 1.5, (n, space.width)), -1, 1)

    true = gains(model, radius * boundary_heavy(model.space, 4000))
    trials = boundary_heavy(cover.space, 4000)
    enclosed, span = gains(cover, trials), np.ptp(true, axis=0)
    for value in true[:12]:
        start = trials[np.abs((enclosed - value) / span).sum(axis=1).argmin()]
        found = scipy.optimize.least_squares(
            lambda x, value=value: (gains(cover, x[None])[0] - value) / span,
            0.99 * start,
            bounds=(-1, 1),
            method="dogbox",
            gtol=1e-14,
        )
        assert np.abs(found.fun).max() < 1e-6
    assert (np.ptp(enclosed, axis=0) <= (1 + slack + 0.005) * span).all()


def margin(model):
    plant = ct.ss(*model.plant, model.dt)
    return rf.deterministic_margin(rf.UncertainSystem(plant, model.space.blocks), time_limit=60)


def test_a_function_keeps_moving_with_its_parameter():
    # The pole √k - k/2 - 0.1 is stable for k above (1 + √0.8)². Apart, the two fail far sooner.
    model = as_model(1 / (s - np.sqrt(K) + K / 2 + 0.1))
    edge = (4 - (1 + 0.8**0.5) ** 2) / 2
    assert margin(model.enclosure(0.99 * edge)).lower > 1
    assert margin(model.enclosure(1.001 * edge)).upper < 1


def test_the_enclosure_of_a_point_is_that_point_of_the_enclosure():
    model = as_model(rf.feedback(np.sqrt(K) / s * rf.AnalysisPoint("u")))
    for cover in (model.analysis_points["u"].enclosure(1), model.enclosure(1).analysis_points["u"]):
        ((_, sample),) = cover.batch(np.ones((1, 1))).systems()
        assert sample(1j) == pytest.approx(-(6**0.5) / (1j + 6**0.5))


def test_tustin_keeps_the_norm_of_a_dynamic_block():
    # The largest gain of 0.5 / (s + 1) is at zero frequency, which the map keeps.
    loop = rf.feedback(rf.c2d(0.5 * rf.DynamicBlock() / (s + 1), 0.1, "tustin"))
    assert margin(as_model(loop).enclosure(0.5)).lower == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    ("system", "radius"),
    [
        (1 / (s + np.sqrt(K)), 2.01),
        (1 / (s + rf.derived(lambda k: k, K)), 1),
        (rf.c2d(1 / (s + K), 0.1), 1),
        (rf.c2d(rf.DynamicBlock() / (s + 1), 0.1, "euler"), 1),
    ],
)
def test_where_there_is_no_enclosure(system, radius):
    assert as_model(system).enclosure(radius) is None
