import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from control_robfunc.worst_case.exploration import refine_failure
from tests.cases import MARGINS, PAPER, de_gaston_safonov, ones_matrix, qiu
from tests.worst_case.structured_cases import ackermann_island, pid_mixed, scalars


def refined(system, spec, radius):
    """The size to which the first of some sampled failures shrinks."""
    model = as_model(system)
    space, judge = model.space, bind(spec, model, None)
    points = space.stretch(space.draw(np.random.default_rng(0), 400)[0], radius)
    start = points[~judge.passes(model.batch(points))][0]
    kept = start.copy()
    point = refine_failure(model, judge, start)
    np.testing.assert_array_equal(start, kept)
    assert not judge.passes(model.batch(point[None]))[0]
    assert space.sizes(point[None]) <= space.sizes(start[None])
    # A dynamic block carries its norm along, so measure it afresh.
    size = rf.Uncertainty(space.blocks).norm(space.decode_each(point[None])[0])
    assert size == pytest.approx(space.sizes(point[None])[0], rel=1e-6)
    return size


@pytest.mark.parametrize(
    ("system", "radius", "truth", "within"),
    [
        (de_gaston_safonov, 8, PAPER["de_gaston_safonov"]["margin"], 1e-4),
        (ackermann_island, 1, MARGINS["ackermann_island"]["margin"], 1e-3),
        (lambda: ones_matrix(4), 0.4, 2.5 / np.sqrt(np.arange(1, 17)).sum(), 0.01),
        (ones_matrix, 0.025, 1 / np.sqrt(np.arange(1, 101)).sum(), 1e-3),
        (
            lambda: rf.UncertainSystem(qiu(), [rf.RealBlock(2, 2)]),
            1,
            PAPER["qiu_example_2"]["real_radius"],
            0.01,
        ),
        (lambda: pid_mixed(rf.DynamicBlock()), 4, MARGINS["pid_mixed"]["margin"], 0.1),
    ],
)
def test_it_comes_close_to_known_margins(system, radius, truth, within):
    assert truth * (1 - 1e-5) <= refined(system(), rf.Stable(), radius) <= truth * (1 + within)


def test_an_indicator_against_the_distance_to_a_plane():
    spec = rf.Indicator(lambda values: values["q"] @ [1, 2, 2] < 3, vectorized=True)
    size = refined(rf.Uncertainty([rf.RealVector(3, name="q")]), spec, 3)
    assert size == pytest.approx(1, rel=1e-3)


def test_a_model_from_a_function():
    system = rf.UncertainSystem.from_function(
        lambda a, b: ct.ss(np.exp(a + b) - 2, 1, 1, 0), scalars("a", "b")
    )
    assert refined(system, rf.Stable(), 1) == pytest.approx(np.log(2) / 2, rel=1e-4)


def test_an_overshoot_limit_against_the_second_order_formula():
    system = rf.tf([1], [1, 2 * rf.Parameter("zeta", 0.7, spread=0.1), 1])
    zeta = -np.log(0.2) / np.hypot(np.pi, np.log(0.2))
    size = refined(system, rf.StepSpec(overshoot=20), 5)
    assert size == pytest.approx((0.7 - zeta) / 0.1, rel=1e-3)


def test_it_crosses_a_passing_layer_and_is_repeatable():
    model = as_model(rf.Uncertainty(scalars("a")))
    spec = rf.Indicator(lambda v: ~((abs(v["a"] - 0.55) < 0.05) | (v["a"] > 0.9)), vectorized=True)
    first, second = (refine_failure(model, spec, np.array([1.0])) for _ in range(2))
    assert first == second == pytest.approx(0.5, rel=1e-4)


def test_a_nominal_failure_shrinks_to_zero():
    model = as_model(de_gaston_safonov())
    judge = bind(rf.PolesIn(rf.Disk(1)), model, None)
    assert not refine_failure(model, judge, np.ones(3)).any()
