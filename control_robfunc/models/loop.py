"""A constant matrix Δ, linear in the coordinates, closed around a state-space model."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import scipy.linalg

from .._types import Array
from ..kernels.closure import close_loops
from ..kernels.lanes import WIDTH
from ..lti.statespace import Matrices
from ..uncertainty.block import Placement
from .closure import closing_recipe, merge_parallel

#: The most entries of a table that holds one matrix for each coordinate.
_MAX_TABLE = 1 << 20
#: A smaller table is always used. A larger one may take so many times the products of a recipe,
#: as BLAS is quicker at them. The table of a hold is nearly all zeros, and takes far more.
_SMALL_TABLE, _BLAS_SPEED = 1 << 16, 8
#: The number of matrix entries in one stack. It keeps a stack within the processor's cache.
_STACK_ENTRIES = 1 << 16
#: A stack may have four times the entries to reach this length, which dwarfs the cost of a call.
_SHORT_STACK = 1024
#: A system with fewer entries than this is judged in about a microsecond.
_TINY_SYSTEM = 64

# The C library of Linux gives free memory back to the system once there is twice as much of it as
# in the largest block that was ever freed (M_MMAP_THRESHOLD in `man mallopt`). The arrays of each
# stack would then be paged in afresh, at up to a third of the time. This block is never touched.
np.empty(8 * _STACK_ENTRIES)


def stack_length(entries: int) -> int:
    """How many matrices of so many `entries` make one stack: whole lanes, unless they are huge."""
    fitting = _STACK_ENTRIES / max(1, entries)
    length = int(max(fitting, min(4 * fitting, _SHORT_STACK)))
    return max(WIDTH, length - length % WIDTH) if length else 1


class Loop:
    """The feedback w = Δz around the first outputs z and first inputs w of `plant`.

    Parameters
    ----------
    plant : Matrices
        The system M, with all its inputs and outputs.
    shape : (int, int)
        Rows and columns of Δ.
    placement : Placement
        The linear map from a point to Δ.
    width : int
        The number of coordinates of a point.
    """

    def __init__(
        self, plant: Matrices, shape: tuple[int, int], placement: Placement, width: int
    ) -> None:
        self.plant, self.shape, self.placement, self.width = plant, shape, placement, width
        self.states = len(plant.A)
        rows, cols = shape
        #: The part of M that Δ sees, from w to z.
        self.core = plant.between(np.s_[:cols], np.s_[:rows])
        #: The nominal system between the other inputs and outputs.
        self.outer = plant.between(np.s_[cols:], np.s_[rows:])
        #: Whether closed-loop matrices are affine in Δ, so that no sample is ill-posed.
        self.is_affine = not self.core.D.any()
        self.dtype = np.result_type(placement.weights, *plant)

    def stacks(self, points: Array) -> Iterator[tuple[Array, Matrices]]:
        """The rows of the well-posed points and their closed loops, in stacks of bounded size."""
        for rows, packed in self.packed_stacks(points):
            yield rows, Matrices.split(packed, self.states)

    def packed_stacks(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """The same, with each system as ``[[A, B], [C, D]]``."""
        entries = sum(part.size for part in self.outer)
        # The judges of systems make many calls on a stack, so one of tiny systems is longer.
        step = stack_length(entries) * (2 if entries < _TINY_SYSTEM else 1)
        for start in range(0, len(points), step):
            rows, packed = self._system_map(points[start : start + step])
            yield start + rows, packed

    def state_stacks(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """The same for the closed-loop A alone."""
        step = stack_length(self.states**2)
        for start in range(0, len(points), step):
            rows, stack = self._state_map(points[start : start + step])
            yield start + rows, stack

    def well_posed(self, points: Array) -> Array:
        """The rows of the points at which I - ΔD is invertible."""
        return np.arange(len(points)) if self.is_affine else self._empty_map(points)[0]

    def has_core_of(self, other: "Loop") -> bool:
        """Whether another loop differs from this one only in its outer signals."""
        pairs = zip((*self.core, *self.placement), (*other.core, *other.placement), strict=True)
        return self.width == other.width and all(np.array_equal(*pair) for pair in pairs)

    def beside(self, others: Sequence["Loop"]) -> "Loop":
        """The loop with the outer signals of some `others`, which have its core, after its own.

        Only the responses within the signals of one of them mean anything.
        """
        (rows, cols), loops = self.shape, (self, *others)
        b = np.hstack([self.core.B, *(loop.outer.B for loop in loops)])
        c = np.vstack([self.core.C, *(loop.outer.C for loop in loops)])
        into_delta = np.hstack([loop.plant.D[:cols, rows:] for loop in loops])
        from_delta = np.vstack([loop.plant.D[cols:, :rows] for loop in loops])
        direct = scipy.linalg.block_diag(*(loop.outer.D for loop in loops))
        d = np.block([[self.core.D, into_delta], [from_delta, direct]])
        return Loop(Matrices(self.core.A, b, c, d), self.shape, self.placement, self.width)

    @property
    def state_table(self) -> Array | None:
        """T such that A, flattened, moves by ``point @ T``; None if there is no such table."""
        table = self._state_map.table
        return None if table is None else table.view(self.dtype)

    @cached_property
    def _state_map(self) -> "_ClosureMap":
        return _ClosureMap(self, self.core.A, self.core.B, self.core.C)

    @cached_property
    def _system_map(self) -> "_ClosureMap":
        rows, cols = self.shape
        left = np.vstack([self.core.B, self.plant.D[cols:, :rows]])
        right = np.hstack([self.core.C, self.plant.D[:cols, rows:]])
        return _ClosureMap(self, self.outer.packed(), left, right)

    @cached_property
    def _empty_map(self) -> "_ClosureMap":
        return _ClosureMap(self, np.empty((0, 0)), self.core.B[:0], self.core.C[:, :0])


class _ClosureMap:
    """The map from points to ``base + left (I - ΔD)⁻¹ Δ right``."""

    def __init__(self, loop: Loop, base: Array, left: Array, right: Array) -> None:
        placement = loop.placement._replace(weights=loop.placement.weights.astype(loop.dtype))
        self.base, self.dtype = np.ascontiguousarray(base), loop.dtype
        self.table: Array | None = None
        rows, cols, sources, weights = placement
        by_recipe = (rows.size + np.count_nonzero(left)) * base.shape[1]
        pays = loop.width * base.size <= max(_SMALL_TABLE, _BLAS_SPEED * by_recipe)
        if loop.is_affine and pays and rows.size * base.size <= _MAX_TABLE:
            # One matrix product then closes the whole batch.
            terms = (left.T[rows] * weights[:, None])[:, :, None] * right[cols][:, None, :]
            table = np.zeros((loop.width, base.size), self.dtype)
            np.add.at(table, sources, terms.reshape(rows.size, base.size))
            self.table = table.view(float)
        else:
            placement, left, right, through = merge_parallel(placement, left, right, loop.core.D)
            self.recipe = closing_recipe(placement, base, left, right, through)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        n = len(points)
        if self.table is not None:
            out = (points @ self.table).view(self.dtype).reshape(n, *self.base.shape)
            out += self.base
            return np.arange(n), out
        out, well_posed = close_loops(points, self.recipe, len(self.base))
        return np.flatnonzero(well_posed), out if well_posed.all() else out[well_posed]
