"""The inverse of sI - A at many points, in coordinates that make it cheap."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..._types import Array
from .polynomials import TERMS

#: Up to this many states, inverting sI - A at each point is cheap enough.
_FEW_STATES = 20
#: The worst condition number at which a pole is split off as a mode of its own.
_MODE_CONDITION = 1e4
#: Beyond this condition number of the eigenvectors, a few states go to Schur form.
_CROWDED = 1e7


@dataclass(frozen=True)
class Operators:
    """A stack of matrices ``diag(diagonal) ⊕ dense``."""

    diagonal: Array
    dense: Array

    def __matmul__(self, columns: Array) -> Array:
        modes = self.diagonal.shape[1]
        if not modes:
            return self.dense @ columns
        top = self.diagonal[:, :, None] * columns[..., :modes, :]
        return np.concatenate([top, self.dense @ columns[..., modes:, :]], axis=1)

    def __getitem__(self, rows: Array) -> "Operators":
        return Operators(self.diagonal[rows], self.dense[rows])

    def transposed(self) -> "Operators":
        return Operators(self.diagonal, self.dense.mT)

    def scaled(self, factors: Array) -> "Operators":
        return Operators(self.diagonal * factors[:, None], self.dense * factors[:, None, None])

    def remainder(self, head: Array) -> Array:
        """An entrywise bound on the sum of |E^k x| over k ≥ TERMS; inf where there is none.

        `head` is the same sum over k < TERMS. With G = |E^TERMS|, a vector u ≥ head for which
        Gu ≤ 3u/4 bounds the rest:

            Σ_{j ≥ 1} Gʲ head ≤ Σ_{j ≥ 1} Gʲ u ≤ Σ_{j ≥ 0} (3/4)ʲ Gu = 4Gu.

        Any ratio below 1 would do. No eigenvectors enter, and no scaling of the states.
        """
        dense = self.dense
        for _ in range(TERMS.bit_length() - 1):
            dense = dense @ dense
        power = Operators(np.abs(self.diagonal) ** TERMS, np.abs(dense))
        image = power @ head
        # u is sought as a fixed point of u = head + 2Gu, where Gu ≤ u/2. A chain of states is
        # reached TERMS links at a time. The 1e-290 lets entries that underflow pass the test.
        for _ in range(dense.shape[1] // TERMS + 3):
            cover = head + 2 * image
            image = power @ cover
            proved = (image <= 0.75 * cover + 1e-290).all(axis=(1, 2))
            if proved.all():
                break
        return np.where(proved[:, None, None], 4 * image, np.inf)


@dataclass(frozen=True)
class ModalBasis:
    """``A = right @ (diag(simple) ⊕ rest) @ left``; `rest` has the ill-conditioned poles."""

    simple: Array
    rest: Array
    right: Array
    left: Array
    poles: Array

    @classmethod
    def of(cls, a: Array) -> "ModalBasis":
        identity = np.eye(len(a))
        if len(a) <= _FEW_STATES:
            poles, right = np.linalg.eig(a)
            if not len(a) or np.linalg.cond(right) <= _CROWDED:
                return cls(np.empty(0), a, identity, identity, poles)
            # The powers of a full, far from normal resolvent would be mere rounding errors.
            triangle, basis = scipy.linalg.schur(a, output="complex")
            return cls(np.empty(0), triangle, basis, basis.conj().T, triangle.diagonal())
        poles, left, right = scipy.linalg.eig(a, left=True)
        if np.linalg.cond(right, 1) <= len(a) * _MODE_CONDITION:
            return cls(poles, np.empty((0, 0)), right, np.linalg.inv(right), poles)
        good = np.abs((left.conj() * right).sum(axis=0)) * _MODE_CONDITION >= 1
        # A repeated pole goes to one side with all of its copies.
        good &= ~np.isclose(poles[:, None], poles[~good], rtol=1e-6, atol=0).any(axis=1)
        count = int(good.sum())
        others = scipy.linalg.qr(left[:, good])[0][:, count:] if count else identity
        rest = others.conj().T @ a @ others
        basis = np.concatenate([right[:, good], others], axis=1)
        invariant = np.linalg.norm(a @ others - others @ rest) <= 1e-12 * np.linalg.norm(a)
        if invariant and np.linalg.cond(basis, 1) <= len(a) * _MODE_CONDITION:
            return cls(poles[good], rest, basis, np.linalg.inv(basis), poles)
        return cls(np.empty(0), a, identity, identity, poles)

    def resolvent(self, points: Array) -> Operators:
        """The inverse of ``sI - diag(simple) ⊕ rest`` at each point."""
        shifted = points[:, None, None] * np.eye(len(self.rest)) - self.rest
        return Operators(1 / (points[:, None] - self.simple), np.linalg.inv(shifted))
