"""Full real and complex matrices, measured by the largest singular value."""

import numpy as np

from .. import _checks
from .._types import Array
from ..lti.stacks import spectral_norms
from .block import MAX_SIDE, Block, UnitBall

#: The most entries of a full block.
MAX_ENTRIES = 250_000
#: Up to this many columns, Gram–Schmidt across the batch beats one LAPACK call a matrix.
_FEW_COLUMNS = 6


class FullBlock(Block):
    """A block in which every entry is free."""

    def __init__(self, rows: int, cols: int, *, name: str | None = None) -> None:
        super().__init__(name)
        self.rows = _checks.count("rows", rows, most=MAX_SIDE)
        self.cols = _checks.count("cols", cols, most=MAX_SIDE)
        if self.rows * self.cols > MAX_ENTRIES:
            raise ValueError(
                f"a {self.rows}x{self.cols} block is too large: "
                f"the limit is {MAX_ENTRIES:,} entries"
            )

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.rows, self.cols

    def unit_ball(self) -> UnitBall:
        return UnitBall((self.rows, self.cols))

    def sizes(self, coordinates: Array) -> Array:
        return spectral_norms(self.decode(coordinates))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        # The m×p corner of a Haar unitary matrix of order m + p is uniform in the ball, and so
        # is that of a Haar orthogonal matrix of order m + p + 1. A scaled Gaussian is not.
        short, long = sorted(self.value_shape)
        if self.is_complex:
            gaussian = rng.standard_normal((short, short + long, 2 * n)).view(complex)
        else:
            gaussian = rng.standard_normal((short, short + long + 1, n))
        corner = orthonormalise(gaussian)[:, :long]
        matrices = corner.transpose((2, 0, 1) if self.rows == short else (2, 1, 0))
        return np.ascontiguousarray(matrices).reshape(-1).view(float).reshape(n, self.width)

    def __repr__(self) -> str:
        return self._describe_copies(str(self.rows), str(self.cols))


class RealBlock(FullBlock):
    """A full real matrix. Its size is its largest singular value.

    Parameters
    ----------
    rows : int
        How many inputs of the system the block drives.
    cols : int
        How many outputs of the system it reads.
    name : str, optional
        The key of this block in a dict of values.

    Examples
    --------
    >>> rf.Uncertainty([rf.RealBlock(2, 3)]).dimension
    6
    """

    kind = "real_full"


class ComplexBlock(FullBlock):
    """A full complex matrix. Its size is its largest singular value.

    Parameters
    ----------
    rows : int
        How many inputs of the system the block drives.
    cols : int
        How many outputs of the system it reads.
    name : str, optional
        The key of this block in a dict of values.

    Examples
    --------
    >>> rf.Uncertainty([rf.ComplexBlock(2, 3)]).dimension
    12
    """

    kind = "complex_full"
    is_complex = True


def orthonormalise(vectors: Array) -> Array:
    """The Q of a QR factorisation with a positive diagonal; axes are (vector, entry, sample)."""
    if len(vectors) > _FEW_COLUMNS:
        q, r = np.linalg.qr(vectors.T)
        return (q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]).T
    for k, vector in enumerate(vectors):
        for done in vectors[:k]:
            vector -= done * (done.conj() * vector).sum(axis=0)
        vector *= 1 / np.sqrt((vector * vector.conj()).real.sum(axis=0))
    return vectors
