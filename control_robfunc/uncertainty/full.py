"""Full real and complex matrices, measured by the largest singular value."""

import numpy as np

from .. import _checks
from .._types import Array
from .block import MAX_SIDE, Block, Placement, place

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
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.shape

    def placement(self) -> Placement:
        entries = np.arange(self.rows * self.cols)
        return place(entries // self.cols, entries % self.cols, entries, self.is_complex)

    def sizes(self, coordinates: Array) -> Array:
        return spectral_norms(self.decode(coordinates))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        # The m×p corner of a Haar unitary matrix of order m + p is uniform in the ball, and so
        # is that of a Haar orthogonal matrix of order m + p + 1. A scaled Gaussian is not.
        short, long = sorted(self.shape)
        if self.is_complex:
            gaussian = rng.standard_normal((short, short + long, 2 * n)).view(complex)
        else:
            gaussian = rng.standard_normal((short, short + long + 1, n))
        corner = orthonormalise(gaussian)[:, :long]
        matrices = corner.transpose((2, 0, 1) if self.rows == short else (2, 1, 0))
        return np.ascontiguousarray(matrices).reshape(-1).view(float).reshape(n, self.width)

    def __repr__(self) -> str:
        return self._describe(str(self.rows), str(self.cols))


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


def spectral_norms(matrices: Array) -> Array:
    """The largest singular value of each matrix of a stack."""
    if matrices.shape[1] > matrices.shape[2]:
        matrices = matrices.swapaxes(1, 2)
    if matrices.shape[1] > 2:
        return np.linalg.svd(matrices, compute_uv=False)[:, 0]
    with np.errstate(all="ignore"):
        norms = _thin_norms(matrices)
    # The closed form takes fourth powers, which overflow or underflow beyond this range.
    if (extreme := np.flatnonzero(~((norms > 1e-70) & (norms < 1e70)))).size:
        norms[extreme] = np.linalg.svd(matrices[extreme], compute_uv=False)[:, 0]
    return norms


def _thin_norms(matrices: Array) -> Array:
    """The spectral norms of matrices with one or two rows."""
    lines = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    squares = (lines * lines.conj()).real.sum(axis=1)
    if len(lines) == 1:
        return np.sqrt(squares[0])
    # The larger eigenvalue of the 2×2 Gram matrix, in a form free of cancellation.
    cross = (lines[0] * lines[1].conj()).sum(axis=0)
    gap = np.sqrt((squares[0] - squares[1]) ** 2 + 4 * (cross * cross.conj()).real)
    return np.sqrt((squares[0] + squares[1] + gap) / 2)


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
