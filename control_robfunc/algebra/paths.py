"""Where signals can go in a system, by the pattern of its zeros alone."""

import numpy as np

from .._types import Array
from .lft import LFT


def copies(system: LFT) -> list[slice]:
    """The lines of each state, and of each copy of a block."""
    found, line = [], 0
    while line < system.lines:
        found.append(slice(line, line := line + system.tags[line].side))
    return found


def driven_by(system: LFT, sources: Array) -> Array:
    """Which rows of the matrix respond, for some value of the blocks, to the columns `sources`.

    `sources` is a mask with a row for each column of the matrix, and a column for each question.
    """
    links, k = (system.matrix != 0).astype(np.float32), system.lines
    wide = [own for own in copies(system) if own.stop - own.start > 1]
    reached = links @ sources > 0
    new, passed = reached[:k].copy(), np.zeros((k, sources.shape[1]), dtype=bool)
    while new.any():
        for own in wide:
            new[own] = new[own].any(axis=0)
        passed |= new
        lines = np.flatnonzero(new.any(axis=1))
        reached |= links[:, lines] @ new[lines] > 0
        new = reached[:k] & ~passed
    return reached


def leads(system: LFT, sources: Array, targets: Array) -> bool:
    """Whether what the lines `sources` drive can reach what the lines `targets` read."""
    mask = np.zeros((system.matrix.shape[1], 1), dtype=bool)
    mask[sources] = True
    return bool(driven_by(system, mask)[targets].any())
