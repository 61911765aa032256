"""Run-length tables and their merging, against dense arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from control_robfunc.sampling.tables import Merger, RunLengthTable

POINTS = 30
steps = st.lists(st.tuples(st.integers(0, POINTS - 1), st.integers(-3, 3)), max_size=6)


@pytest.mark.parametrize("hierarchical", [True, False])
@given(st.lists(steps, min_size=1, max_size=20))
def test_merging_against_a_dense_sum(hierarchical, functions):
    merger, dense = Merger(hierarchical=hierarchical), np.zeros(POINTS)
    for function in functions:
        indices, rises = np.array(function, dtype=int).reshape(-1, 2).T
        merger.add(RunLengthTable.from_steps(indices, rises[:, None]))
        for index, rise in function:
            dense[index:] += rise
    np.testing.assert_array_equal(merger.total().at(np.arange(POINTS))[:, 0], dense)


class Rows:
    """Stands for a table whose rows never coincide, and counts the rows that merging reads."""

    def __init__(self, rows=1, cost=0):
        self.rows, self.cost = rows, cost

    def __add__(self, other):
        rows = self.rows + other.rows
        return Rows(rows, self.cost + other.cost + rows)


@pytest.mark.parametrize(("hierarchical", "cost"), [(True, 256 * 8), (False, 258 * 255 // 2)])
def test_merging_cost_against_the_paper(hierarchical, cost):
    merger = Merger(hierarchical=hierarchical)
    for _ in range(256):
        merger.add(Rows())
    assert merger.total().cost == cost
