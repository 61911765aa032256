"""Theorem 2, against closed forms."""

import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import half_space_probability


@pytest.mark.parametrize("dimension", [1, 3, 50, 5000])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_exact_for_layers_whose_edges_are_on_the_grid(dimension, scale):
    r = np.arange(1, 21) / 20

    def curve(d):
        below = [np.minimum(edge / r, 1.0) ** d for edge in (0.5, 0.55, 0.9)]
        return below[0] - below[1] + below[2]

    radial, ball = curve(1), curve(dimension)
    np.testing.assert_allclose(rf.radial_to_ball(scale * r, radial, dimension), ball, atol=1e-12)
    np.testing.assert_allclose(rf.ball_to_radial(scale * r, ball, dimension), radial, atol=1e-12)


@pytest.mark.parametrize("dimension", [2, 100])
def test_smooth_curves_against_theory(dimension):
    r = np.geomspace(1, 4, 4000)
    radial, ball = (half_space_probability(r, dimension, m) for m in ("radial", "ball"))
    # The error is of the order of d h² for a relative step h = 3.5e-4.
    np.testing.assert_allclose(rf.radial_to_ball(r, radial, dimension), ball, atol=2e-6)
    np.testing.assert_allclose(rf.ball_to_radial(r, ball, dimension), radial, atol=2e-6)


@pytest.mark.parametrize("transform", [rf.radial_to_ball, rf.ball_to_radial])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([2, 1], [1, 1], 3), "increasing"),
        (([1, 2], [1], 3), "shape"),
        (([1, 2], [1, np.nan], 3), "NaN"),
        (([1, 2], [1, 1], 0), "dimension"),
    ],
)
def test_bad_input(transform, arguments, message):
    with pytest.raises(ValueError, match=message):
        transform(*arguments)
