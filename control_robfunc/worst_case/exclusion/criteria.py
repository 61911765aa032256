"""When I - ΔM is regular for every Δ of a box.

The first entries of the diagonal Δ are scalars δ_i = slope_i t_g + c_i with |δ_i| ≤ 1 and
|c_i| ≤ loose_i. Each real t_g lies in [-1, 1], and is shared by a group of them. Full blocks of
norm at most 1 may follow. Both tests are exact to first order in the scalars, so the boxes near a
worst case need only be as small as the square root of the tolerance.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lti.stacks import TINY, adjoint, frobenius, spectral_norms, unit

#: What a test leaves for the rounding of M.
_ROUNDING = 1e-9


class BoxScalars(NamedTuple):
    """By box and scalar; `groups` has a row for each t, with a 1 for each scalar that shares it."""

    slopes: Array
    loose: Array
    groups: Array


def determinant_is_nonzero(m: Array, scalars: BoxScalars) -> Array:
    """With scalars alone: det(I - ΔM) = 1 - Σ δ_i M_ii + r.

    The terms of r are the elementary symmetric functions of the eigenvalues of ΔM. By Weyl's
    inequality those of the singular values σ of M bound them: |r| ≤ Π (1 + σ) - 1 - Σ σ. The
    linear part is a polygon, and a line along one of its sides must keep it that far from zero.
    """
    sigma, diagonal = np.linalg.svd(m, compute_uv=False), np.diagonal(m, axis1=1, axis2=2)
    rest = np.prod(1 + sigma, axis=1) - 1 - sigma.sum(axis=1)
    rest += (scalars.loose * np.abs(diagonal)).sum(axis=1) + _ROUNDING * (1 + sigma[:, 0]) ** 2
    sides = (scalars.slopes * diagonal) @ scalars.groups.T
    normals = np.hstack([np.ones((len(m), 1)), 1j * np.exp(1j * np.angle(sides))])
    widths = np.abs((normals.conj()[:, :, None] * sides[:, None, :]).real).sum(axis=2)
    return (sigma[:, 0] < 1 - _ROUNDING) | ((np.abs(normals.real) - widths).max(axis=1) > rest)


def gain_is_small(m: Array, scalars: BoxScalars) -> Array:
    """With full blocks: the matrix T that they see has a norm below 1.

    Partition M by scalars and blocks as [[a, b], [c, d]]. If ‖a‖ < 1, then T = d + Σ t_g E_g + r,
    where E_g = Σ slope_i c_i b_i over the group, and
    ‖r‖ ≤ ‖c‖ ‖b‖ ‖a‖ / (1 - ‖a‖) + Σ loose_i ‖c_i‖ ‖b_i‖. In the singular vectors of d, the Gram
    matrix of the linear part is split into its first row and the rest. The matrix of the norms of
    those four parts has at least its largest eigenvalue.
    """
    k = scalars.slopes.shape[1]
    a, b, c, d = m[:, :k, :k], m[:, :k, k:], m[:, k:, :k], m[:, k:, k:]
    inner = spectral_norms(a)
    rest = frobenius(c) * frobenius(b) * inner / np.maximum(1 - inner, TINY)
    rest += (scalars.loose * np.linalg.norm(c, axis=1) * np.linalg.norm(b, axis=2)).sum(axis=1)
    squares, vectors = np.linalg.eigh(adjoint(d) @ d)
    weights = scalars.groups * scalars.slopes[:, None, :]
    terms = (c[:, None] * weights[:, :, None, :]) @ (b @ vectors)[:, None]
    products = adjoint(d @ vectors)[:, None] @ terms
    changes = products + adjoint(products)
    top = squares[:, -1] + np.abs(changes[:, :, -1, -1]).sum(axis=1)
    others = squares[:, :-1].max(axis=1, initial=0) + frobenius(changes[:, :, :-1, :-1]).sum(axis=1)
    between = np.linalg.norm(changes[:, :, :-1, -1], axis=2).sum(axis=1)
    largest = (top + others) / 2 + np.hypot((top - others) / 2, between)
    largest += frobenius(terms).sum(axis=1) ** 2
    return (inner < 1) & (np.sqrt(largest) + rest < 1 - _ROUNDING)


def block_scalings(d: Array, reads: Array, drives: Array, steps: int = 12) -> Array:
    """A scaling of each full block that makes the norm of each matrix small.

    `reads` and `drives` give the block of each row and column. At the least norm, the leading
    singular vectors are equally long within each block.
    """
    blocks = np.arange(reads.max() + 1)
    scales = best = np.ones((len(d), blocks.size))
    least = np.full(len(d), np.inf)
    for step in range(steps):
        left, sigma, right = np.linalg.svd(d * scales[:, reads, None] / scales[:, None, drives])
        best = np.where((sigma[:, 0] < least)[:, None], scales, best)
        least = np.minimum(least, sigma[:, 0])
        outward = np.abs(left[:, :, 0]) ** 2 @ (reads[:, None] == blocks)
        inward = np.abs(right[:, 0]) ** 2 @ (drives[:, None] == blocks)
        scales = scales * ((inward + 1e-6) / (outward + 1e-6)) ** (0.25 * 0.85**step)
        # A triangular matrix would drive them apart without end, at the cost of the scalars.
        scales = np.clip(scales, 1 / 3, 3)
    return best


def aligned_blocks(d: Array, reads: Array, drives: Array) -> tuple[Array, Array]:
    """Full blocks Δ of norm 1 that give Δd a large eigenvalue, turned so that it is positive."""
    left, _, right = np.linalg.svd(d)
    delta = np.zeros_like(d.mT)
    for block in range(reads.max() + 1):
        rows, cols = np.flatnonzero(drives == block), np.flatnonzero(reads == block)
        w, z = unit(right[:, 0, rows].conj()), unit(left[:, cols, 0])
        delta[:, rows[:, None], cols] = w[:, :, None] * z.conj()[:, None, :]
    values = np.linalg.eigvals(delta @ d)
    largest = values[np.arange(len(d)), np.abs(values).argmax(axis=1)]
    return delta * np.exp(-1j * np.angle(largest))[:, None, None], np.abs(largest)
