"""Radial sampling, against the algorithm as the paper words it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import control_robfunc as rf
from control_robfunc.kernels.sampling import make_guide, uniform_rows, walk_inwards
from control_robfunc.sampling.sampler import Sampler
from control_robfunc.uncertainty.space import Space

grids = st.lists(st.floats(1e-100, 1e100), min_size=1, max_size=40, unique=True) | st.builds(
    np.linspace, st.floats(0.01, 0.999999), st.just(1.0), st.integers(2, 500)
)


@pytest.mark.slow
@given(grids, st.integers(0, 1000))
def test_the_walk_against_a_plain_loop(points, seed):
    grid, directions = np.sort(points), 20
    fractions = 1 - np.random.default_rng(seed).random(directions * grid.size)
    fractions[::7] = 1  # A radius that equals a grid point belongs to that point.
    radii, (cells, owners) = np.empty(fractions.size), np.empty((2, fractions.size), int)
    offsets = np.empty(directions + 1, int)
    assert walk_inwards(grid, *make_guide(grid), fractions, radii, cells, owners, offsets)
    used = 0
    for direction in range(directions):
        assert offsets[direction] == used
        top = grid.size - 1
        while top >= 0:
            radius = grid[top] * fractions[used]
            cell = int(np.argmax(grid >= radius))
            assert (radii[used], cells[used], owners[used]) == (radius, cell, direction)
            top, used = cell - 1, used + 1
    assert offsets[-1] == used
    short = fractions[: used - 1]
    assert not walk_inwards(grid, *make_guide(grid), short, radii, cells, owners, offsets)


@given(st.lists(st.integers(1, 199), max_size=5, unique=True))
def test_counts_do_not_depend_on_how_a_run_is_cut(cuts):
    def sampler():
        def indicators(points):
            return [np.sin(5 * points[:, 0]) < 0.5]

        space, grid = Space([rf.RealVector(4)]), np.geomspace(0.1, 3, 50)
        return Sampler(space, indicators, grid, seed=0, batch_size=64)

    ends = [0, *sorted(cuts), 200]
    parts = [sampler().tally(*ends[k : k + 2]) for k in range(len(cuts) + 1)]
    whole, joined = sampler().tally(0, 200), sum(parts[1:], parts[0])
    assert (joined.directions, joined.evaluations) == (200, whole.evaluations)
    ours, theirs = joined.counts[0], whole.counts[0]
    np.testing.assert_array_equal(ours.table.at(np.arange(50)), theirs.table.at(np.arange(50)))
    assert ours.smallest.radius == theirs.smallest.radius


@pytest.mark.parametrize("source", [np.random.SFC64, np.random.PCG64])
def test_uniform_rows_are_numpys_own_and_leave_the_generator_where_it_would(source):
    ours, numpys = (np.random.Generator(source(5)) for _ in range(2))
    for shape in [(40, 3), (1, 1000), (4, 0)]:
        rows, sizes = uniform_rows(ours, shape, 2.0, -1.0)
        np.testing.assert_array_equal(rows, 2 * numpys.random(shape) - 1)
        np.testing.assert_array_equal(sizes, np.abs(rows).max(axis=1, initial=0))
        assert ours.integers(99, dtype=np.uint32) == numpys.integers(99, dtype=np.uint32)
