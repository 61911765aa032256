"""Which signals around Δ need working out, and in what order, one group after another."""

import numpy as np

from .._types import Array
from ..kernels.closure import Recipe
from ..kernels.constants import EPS
from ..uncertainty.block import Placement


def merge_parallel(
    placement: Placement, left: Array, right: Array, through: Array
) -> tuple[Placement, Array, Array, Array]:
    """The same closure, with the entries of Δ that act in parallel added up in one place.

    The tolerances of the parts of one mass, say, then share an equation. Both the w and the z of
    two entries must be multiples of each other: to merge signals on one side alone would reorder
    sums that cancel exactly, and a badly scaled model then loses all its digits.
    """
    rows, cols, sources, weights = placement
    w_twins, w_factors = _parallel_rows(np.vstack([left, through]).T)
    z_twins, z_factors = _parallel_rows(np.hstack([right, through]))
    places = w_twins[rows] * len(through) + z_twins[cols]
    _, firsts, which = np.unique(places, return_index=True, return_inverse=True)
    leads, w_factors, z_factors = firsts[which], w_factors[rows], z_factors[cols]
    weights = weights * (w_factors / w_factors[leads]) * (z_factors / z_factors[leads])
    (kept_w, rows), (kept_z, cols) = (
        np.unique(x[leads], return_inverse=True) for x in (rows, cols)
    )
    merged = Placement(rows, cols, sources, weights)
    return merged, left[:, kept_w], right[kept_z], through[np.ix_(kept_z, kept_w)]


def _parallel_rows(matrix: Array) -> tuple[Array, Array]:
    """Such that ``matrix[twins] * factors[:, None]`` is `matrix`, each entry to rounding."""
    own = np.arange(len(matrix))
    if not matrix.size:
        return own, np.ones(own.size)
    with np.errstate(all="ignore"):
        leads = matrix[own, (matrix != 0).argmax(axis=1)]
        shapes = np.ascontiguousarray(matrix / leads[:, None] + 0.0)
        keys = (shapes.view(np.int64) + (1 << 19)) >> 20  # Without the last 20 bits.
        seen: dict[bytes, int] = {}
        firsts = np.array([seen.setdefault(key.tobytes(), k) for k, key in enumerate(keys)])
        factors = leads / leads[firsts]
        misfits = np.abs(factors[:, None] * matrix[firsts] - matrix)
        merges = (firsts != own) & (misfits <= 4 * EPS * np.abs(matrix)).all(axis=1)
    return np.where(merges, firsts, own), np.where(merges, factors, 1)


def closing_recipe(
    placement: Placement, base: Array, left: Array, right: Array, through: Array
) -> Recipe:
    """The recipe for ``base + left (I - Δ through)⁻¹ Δ right``, of the type of the weights."""
    (z_count, w_count), height = through.shape, len(base)
    rows, cols = (np.asarray(part, np.intp) for part in placement[:2])
    pattern = np.zeros((w_count, z_count), np.float32)
    pattern[rows, cols] = 1
    order, group, is_loop = _groups(pattern @ (through != 0) > 0)
    rows, left, through = np.argsort(order)[rows], left[:, order], through[:, order]
    entries = np.argsort(rows, kind="stable")
    rows, cols = rows[entries], cols[entries]

    # A group sees each of its z without its own part, and only one that depends on a w is made.
    pairs, pair_of = np.unique(group[rows] * z_count + cols, return_inverse=True)
    pair_groups, pair_cols = np.divmod(pairs, max(z_count, 1))
    earlier = np.where(group != pair_groups[:, None], through[pair_cols], 0)
    is_made = earlier.any(axis=1)
    sums = np.vstack([earlier[is_made], left])
    zero = w_count + len(sums)
    pair_rows = np.where(is_made, w_count + np.cumsum(is_made) - 1, zero + 1 + pair_cols)

    targets, sources = np.nonzero(sums)
    base_rows, labels = zero + 1 + z_count + np.arange(height), np.arange(group.max(initial=-1) + 2)
    starts = group.searchsorted(labels)
    dtype = placement.weights.dtype
    return Recipe(
        constants=np.vstack([np.zeros(base.shape[1]), right, base]),
        firsts=np.concatenate([np.full(w_count, zero), zero + 1 + pair_cols[is_made], base_rows]),
        offsets=np.concatenate([rows, w_count + targets]).searchsorted(np.arange(zero + 1)),
        sources=np.concatenate([pair_rows[pair_of], sources]),
        weights=np.concatenate([placement.weights[entries], sums[targets, sources]]),
        coordinates=np.asarray(placement.sources, np.intp)[entries],
        columns=cols,
        groups=np.column_stack(
            [
                starts,
                w_count + pair_groups[is_made].searchsorted(labels),
                np.append(is_loop[starts[:-1]], False),
            ]
        ),
        through=np.array(through, dtype, order="C"),
    )


def _groups(links: Array) -> tuple[Array, Array, Array]:
    """An order in which signal i comes after each j with ``links[i, j]``, unless they form a loop.

    Also, in that order, the group of each signal, and whether that is a loop.
    """
    # Squaring doubles the length of the paths that are known, until no new one turns up.
    reach, known = links | np.eye(len(links), dtype=bool), 0
    while reach.sum() > known:
        known = reach.sum()
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    # The groups are the strongly connected components. One that more signals reach comes later.
    together = reach & reach.T
    leaders = together.argmax(axis=1) if len(links) else np.zeros(0, np.intp)
    order = np.lexsort((leaders, reach.sum(axis=1)))
    group = np.cumsum(np.diff(leaders[order], prepend=-1) != 0) - 1
    return order, group, (links & together)[order].sum(axis=1) > 0
