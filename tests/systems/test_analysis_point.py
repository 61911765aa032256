import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from control_robfunc.models.dynamics import share_dynamics
from control_robfunc.models.lft_model import LFTModel
from control_robfunc.systems.system import as_model
from tests.systems.helpers import POINTS, assert_same, s

K = rf.Parameter("k", 2, percent=30)
LEAD = (s + 1) / (s + 7)


def at_point(system, name="u", values=None):
    """The system from just after the point to just before it."""
    batch, _ = as_model(system).batch_of(values)
    ((_, sample),) = batch.model.analysis_points[name].batch(batch.points).systems()
    return sample


def assert_is_minus_t(sample, loop_gain):
    for point in POINTS:
        gain = np.atleast_2d(loop_gain(point))
        wanted = -np.linalg.solve(np.eye(len(gain)) + gain, gain)
        assert_allclose(sample(point, squeeze=False), wanted, rtol=1e-9)


@pytest.mark.parametrize(
    "close",
    [
        lambda p, u: rf.feedback(p * u * LEAD),
        lambda p, u: ct.feedback(u * p, LEAD),
        lambda p, u: rf.feedback(p, LEAD * u),
        lambda p, u: p * u * LEAD / (1 + p * u * LEAD),
        lambda p, u: 3 * rf.ss(rf.feedback(p * u * LEAD), inputs="r")[0, "r"],
    ],
)
@pytest.mark.parametrize("gain", [K, 2.5], ids=["uncertain", "plain"])
def test_a_point_sees_minus_t_and_changes_nothing(close, gain):
    values = {"k": 2.5} if gain is K else {}
    loop = close(gain / (s * (s - 0.1)), rf.AnalysisPoint("u"))
    assert_is_minus_t(at_point(loop, "u", values), 2.5 / (s * (s - 0.1)) * LEAD)
    assert_same(loop.substitute(values), close(K / (s * (s - 0.1)), 1).substitute({"k": 2.5}))
    plant, blocks = loop.lft_data()
    assert [block.name for block in blocks] == list(values)
    assert plant.ninputs == 1 + len(values)
    assert isinstance(as_model(loop).analysis_points["u"], LFTModel)


def test_vector_points_in_a_diagram_keep_their_channels():
    plant = ct.ss(-np.diag([1.0, 2]), [[1, 1e3], [0, 1]], [[1, 0], [1e-3, 2]], 0)
    gain = np.array([[1, 2], [0.5, -0.3]])
    loop = rf.interconnect(
        [
            rf.ss(K * plant, inputs=["v[0]", "v[1]"], outputs=["y[0]", "y[1]"]),
            ct.ss([], [], [], gain, inputs=["e[0]", "e[1]"], outputs=["u[0]", "u[1]"]),
            rf.AnalysisPoint("u", 2, inputs="u", outputs="v"),
            rf.AnalysisPoint("sensor.out", 2, inputs="y", outputs="m"),
            ct.summing_junction(["r", "-m"], "e", dimension=2),
        ],
        inputs="r",
        outputs=["y", "u"],
    )
    assert list(as_model(loop).analysis_points) == ["u", "sensor.out"]
    assert_is_minus_t(at_point(loop, "u"), lambda x: 2 * gain @ plant(x))
    assert_is_minus_t(at_point(loop, "sensor.out"), lambda x: 2 * plant(x) @ gain)


def test_a_point_follows_the_values_and_the_tuning_of_a_dynamic_block():
    def loop(gain):
        plant = (1 + 0.3 * rf.DynamicBlock(name="d")) / (s + 1)
        return rf.feedback(plant * rf.AnalysisPoint("u") * gain)

    value = 1 / (s + 2) ** 4
    assert_is_minus_t(at_point(loop(3), values={"d": value}), 3 * (1 + 0.3 * value) / (s + 1))
    model, _ = share_dynamics([as_model(loop(3)), as_model(loop(300))])
    points, _ = model.space.draw(np.random.default_rng(0), 1)
    ((_, sample),) = model.analysis_points["u"].batch(points).systems()
    value = model.space.decode(points)["d"][0]
    assert_is_minus_t(sample, lambda x: 3 * (1 + 0.3 * value(x)) / (x + 1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda u: K / s * u, "on no loop"),
        (lambda u: rf.feedback(K / s) * u, "on no loop"),
        (lambda u: rf.feedback(K / s * u * u), "more than once"),
        (lambda u: rf.feedback(u * ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)), "more than once"),
        (lambda u: rf.append(rf.feedback(u / s), rf.AnalysisPoint("u", 2)), "more than once"),
    ],
)
def test_a_misplaced_point_is_an_error_only_when_it_is_asked_for(build, message):
    points = as_model(build(rf.AnalysisPoint("u"))).analysis_points
    assert "u" in points
    with pytest.raises(ValueError, match=f"'u'.*{message}"):
        points["u"]


@pytest.mark.parametrize(
    ("arguments", "error"), [((3,), TypeError), (("",), ValueError), (("u", 0), ValueError)]
)
def test_bad_arguments(arguments, error):
    with pytest.raises(error, match=r"name|size"):
        rf.AnalysisPoint(*arguments)
