"""Closing w = Δz around a state-space model, for many Δ.

Each signal is a row of coefficients, of the states and the outer inputs. A `Recipe` makes each
row from earlier ones, and solves equations only for the groups of signals that form a loop.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from .._types import Array
from .constants import EPS
from .jit import kernel
from .lanes import WIDTH, aligned, sheet
from .panels import spread
from .subroutine import subroutine

#: A pivot below this fraction of the terms it was summed from is zero up to rounding. Each term
#: is a product of a few rounded factors, so a smaller pivot has no digit that is known.
CANCELLED = 8 * EPS


class Recipe(NamedTuple):
    """Row i is ``rows[firsts[i]]`` plus terms ``weights[k] * rows[sources[k]]``.

    Its k run from ``offsets[i]`` to ``offsets[i + 1]``. The first rows are the w, the next are
    the z as far as earlier groups make them, then come the results, and then the `constants`.
    """

    constants: Array
    firsts: Array
    offsets: Array
    sources: Array
    #: The first terms are the entries of Δ, whose weights are still to be multiplied by the
    #: `coordinates` of a point, and which stand in the `columns`.
    weights: Array
    coordinates: Array
    columns: Array
    #: For each group, its first w and its first z, and whether it is a loop; and then the ends.
    groups: Array
    #: The feedthrough from w to z.
    through: Array


def close_loops(points: Array, recipe: Recipe, height: int) -> tuple[Array, Array]:
    """The `height` rows of results for each point, and whether they exist to working precision."""
    (constants, width), dtype = recipe.constants.shape, recipe.weights.dtype
    made, size = recipe.firsts.size, int(np.diff(recipe.groups[:, 0]).max(initial=0))
    rows = aligned((made + constants, -(-width // WIDTH)), dtype)
    flat = rows.reshape(len(rows), rows.shape[1] * WIDTH)
    flat[made:, :width] = recipe.constants
    panels = aligned((2 * size, -(-size // WIDTH)), dtype)
    loop = panels.reshape(2 * size, panels.shape[1] * WIDTH)
    out, well_posed = np.empty((len(points), height, width), dtype), np.empty(len(points), bool)
    scratch = (
        rows,
        flat,
        recipe.weights.copy(),
        panels,
        loop,
        loop.ravel(),
        np.arange(made),
        np.empty(size, np.intp),
    )
    _run(np.ascontiguousarray(points, float), *recipe[1:], *scratch, out, well_posed)
    return out, well_posed


def _combine(
    rows: Array, target: int, first: int, sources: Array, weights: Array, terms: Any, scale: Any
) -> None:
    """Set a row to the sum of the row `first` and of some weighted rows, times `scale` if given.

    `terms` holds the first place in `sources`, the first in `weights`, and their number.
    """
    for p in range(rows.shape[1]):
        for lane in range(WIDTH):
            rows[target, p, lane] = rows[first, p, lane]
        for k in range(terms[2]):
            source, weight = sources[terms[0] + k], weights[terms[1] + k]
            for lane in range(WIDTH):
                rows[target, p, lane] += weight * rows[source, p, lane]
        if scale is not None:
            for lane in range(WIDTH):
                rows[target, p, lane] *= scale


def _combine_on_lanes(
    memory: Array, target: int, first: int, sources: Array, weights: Array, terms: Any, scale: Any
) -> None:
    rows, (place, weight, count) = sheet(memory), terms
    # Three panels at a time share each weight, and their sums do not wait for each other.
    grouped = memory.shape[1] - memory.shape[1] % 3
    for p in range(0, grouped, 3):
        one, two, three = rows[first, p], rows[first, p + 1], rows[first, p + 2]
        for k in range(count):
            source, share = sources[np.uint64(place + k)], weights[np.uint64(weight + k)]
            one += share * rows[source, p]
            two += share * rows[source, p + 1]
            three += share * rows[source, p + 2]
        if scale is not None:
            one, two, three = scale * one, scale * two, scale * three
        rows[target, p], rows[target, p + 1], rows[target, p + 2] = one, two, three
    for p in range(grouped, memory.shape[1]):
        total = rows[first, p]
        if count & 1:
            total += weights[np.uint64(weight)] * rows[sources[np.uint64(place)], p]
        if count > 1:
            other = spread(0.0)  # A second sum, so that neither waits for the other.
            for k in range(count & 1, count, 2):
                at, factor, step = np.uint64(place + k), np.uint64(weight + k), np.uint64(1)
                total += weights[factor] * rows[sources[at], p]
                other += weights[factor + step] * rows[sources[at + step], p]
            total += other
        rows[target, p] = total if scale is None else scale * total


def _add_panel(rows: Array, target: Any, source: Any, p: int, weight: Any) -> None:
    for lane in range(WIDTH):
        rows[target, p, lane] += weight * rows[source, p, lane]


def _add_panel_on_lanes(memory: Array, target: Any, source: Any, p: int, weight: Any) -> None:
    rows = sheet(memory)
    rows[target, p] += weight * rows[source, p]


def _if_real(plain: Any, on_lanes: Any) -> None:
    """Real rows go on lanes, whereas complex lanes would lay their parts out differently."""

    @overload(plain, strict=False, jit_options={"forceinline": True, "fastmath": {"contract"}})
    def choose(rows: Any, *_: Any) -> Any:
        return plain if isinstance(rows.dtype, types.Complex) else on_lanes


_if_real(_combine, _combine_on_lanes)
_if_real(_add_panel, _add_panel_on_lanes)


@kernel
def _run(
    points: Array,
    firsts: Array,
    offsets: Array,
    sources: Array,
    factors: Array,
    coordinates: Array,
    columns: Array,
    groups: Array,
    through: Array,
    rows: Array,
    flat: Array,
    weights: Array,
    panels: Array,
    loop: Array,
    multipliers: Array,
    counting: Array,
    origins: Array,
    out: Array,
    well_posed: Array,
) -> None:
    results, half = groups[-1, 1], len(origins)
    for i in range(len(points)):
        is_finite = True
        for k in range(coordinates.size):
            coordinate = points[i, np.uint64(coordinates[k])]
            weights[k] = factors[k] * coordinate
            is_finite &= abs(coordinate) < np.inf
        well_posed[i] = is_finite
        for g in range(len(groups) - 1):
            w, z = groups[g, 0], groups[g, 1]
            size, needed = groups[g + 1, 0] - w, groups[g + 1, 1] - z
            for k in range(needed + size):
                row = z + k if k < needed else w + k - needed
                _make_row(rows, row, firsts, offsets, sources, weights)
            if not groups[g, 2]:
                continue
            if size == 1:  # As for a parameter that divides; too common to set up a matrix for.
                pivot, summed = 1.0 + 0.0 * weights[offsets[w]], 1.0
                for k in range(offsets[w], offsets[w + 1]):
                    term = weights[k] * through[columns[k], w]
                    pivot, summed = pivot - term, summed + _size(term)
                if _size(pivot) > CANCELLED * summed:
                    _combine(rows, w, w, sources, weights, (w, w, 0 * w), 1.0 / pivot)
                else:
                    well_posed[i] = False
                continue
            if not _factor(
                offsets, weights, columns, through, w, size, panels, loop, flat, origins
            ):
                well_posed[i] = False
                break
            for k in range(1, size):
                terms = w, (half + k) * loop.shape[1], k
                _combine(rows, w + k, w + k, counting, multipliers, terms, None)
            for k in range(size - 1, -1, -1):
                terms = w + k + 1, k * loop.shape[1] + k + 1, size - k - 1
                _combine(rows, w + k, w + k, counting, multipliers, terms, -1.0 / loop[k, k])
        for k in range(out.shape[1]):
            _make_row(rows, results + k, firsts, offsets, sources, weights)
            for c in range(out.shape[2]):
                out[i, k, c] = flat[np.uint64(results + k), c]


@register_jitable(forceinline=True)
def _make_row(
    rows: Array, row: int, firsts: Array, offsets: Array, sources: Array, weights: Array
) -> None:
    start, stop = offsets[np.uint64(row)], offsets[np.uint64(row + 1)]
    _combine(
        rows, row, firsts[np.uint64(row)], sources, weights, (start, start, stop - start), None
    )


@subroutine
def _factor(
    offsets: Array,
    weights: Array,
    columns: Array,
    through: Array,
    w: int,
    size: int,
    panels: Array,
    loop: Array,
    flat: Array,
    origins: Array,
) -> bool:
    """Factor ΔD - I for the `size` signals from `w` on, by elimination with row pivoting.

    U goes to the upper half of `loop` and -L to the lower, and the rows of `flat` follow the
    exchanges. Singularity is told by cancellation, which no scaling of the signals changes.
    """
    half, first = np.uint64(len(origins)), np.uint64(w)
    count = np.uint64(size)
    for r in range(count):
        origins[r] = r
        for c in range(count):
            loop[r, c] = 0.0
        for k in range(offsets[first + r], offsets[first + r + np.uint64(1)]):
            weight, z = weights[k], np.uint64(columns[k])
            for c in range(count):
                loop[r, c] += weight * through[z, first + c]
        loop[r, r] -= 1.0
    stop = -(-size // WIDTH)
    for k in range(count):
        while True:
            best, largest = k, 0.0
            for r in range(k, count):
                if _size(loop[r, k]) > largest:
                    best, largest = r, _size(loop[r, k])
            if largest == 0.0:
                return False
            origin = origins[best]
            summed = 1.0 if origin == k else 0.0
            for e in range(offsets[w + origin], offsets[w + origin + 1]):
                summed += _size(weights[e] * through[columns[e], first + k])
            for j in range(k):
                summed += _size(loop[half + best, j]) * _size(loop[j, k])
            if largest > CANCELLED * summed:
                break
            loop[best, k] = 0.0
        if best != k:
            origins[k], origins[best] = origins[best], origins[k]
            for c in range(count):
                loop[k, c], loop[best, c] = loop[best, c], loop[k, c]
            for c in range(k):
                loop[half + k, c], loop[half + best, c] = loop[half + best, c], loop[half + k, c]
            for c in range(flat.shape[1]):
                one, other = first + k, first + best
                flat[one, c], flat[other, c] = flat[other, c], flat[one, c]
        reciprocal = -1.0 / loop[k, k]
        for r in range(k + np.uint64(1), count):
            loop[half + r, k] = factor = loop[r, k] * reciprocal
            if factor != 0.0:
                # Whole panels are quicker, and what lies left of column k is not used again.
                for p in range(np.intp(k) // WIDTH, stop):
                    _add_panel(panels, r, k, p, factor)
    return True


@subroutine
def _size(number: Any) -> float:
    return abs(number.real) + abs(number.imag)
