"""An equivalent system that is balanced, has entries of moderate size, and has no idle channels."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...lti.balancing import balanced
from ...lti.statespace import Matrices


@dataclass(frozen=True)
class Reduction:
    """A system with the same radii, but for the factor `gain`, and no more inputs than outputs.

    μ is unchanged by transposition and by real orthogonal changes of the inputs and outputs.
    """

    core: Matrices
    gain: float
    inputs: Array
    outputs: Array
    transposed: bool

    @classmethod
    def of(cls, system: Matrices) -> "Reduction":
        parts = (x.astype(complex) if x.imag.any() else x.real + 0.0 for x in system)
        a, b, c, d = balanced(Matrices(*parts))
        # Norms square their entries, which must not leave the range of a float.
        b_size, c_size = _power_of_two(b), _power_of_two(c)
        dynamic = b_size * c_size / _power_of_two(a) if b.any() and c.any() else 0.0
        gain = max(dynamic, _power_of_two(d) if d.any() else 0.0) or 1.0
        b, c, d = b / b_size, c * (b_size / gain), d / gain
        inputs, outputs = _row_space(np.vstack([b, d])), _row_space(np.hstack([c, d]).T)
        b, c, d = b @ inputs, outputs.T @ c, outputs.T @ d @ inputs
        transposed = d.shape[1] > d.shape[0]
        core = Matrices(a, b, c, d).dual() if transposed else Matrices(a, b, c, d)
        return cls(core, gain, inputs, outputs, transposed)

    def restore(self, delta: Array) -> Array:
        """The perturbation of the given system that acts as `delta` does on `core`."""
        return self.inputs @ (delta.T if self.transposed else delta) @ self.outputs.T / self.gain


def _power_of_two(matrix: Array) -> float:
    """A power of two near the largest entry; dividing by it is exact."""
    return float(np.ldexp(1.0, np.frexp(np.abs(matrix).max(initial=0))[1]))


def _row_space(matrix: Array) -> Array:
    """A real orthonormal basis that spans the rows; the identity if they have full rank.

    Rows are scaled to like size, and a singular value below 4 ε of the largest counts as zero. So
    what is dropped is of the order of the rounding of each row. No bound allows for it.
    """
    rows = np.vstack([matrix.real, matrix.imag])
    sizes = np.abs(rows).max(axis=1, initial=0)
    if not sizes.any():
        return np.empty((matrix.shape[1], 0))
    _, sigma, vt = np.linalg.svd(rows[sizes > 0] / sizes[sizes > 0, None], full_matrices=False)
    basis = vt[sigma > 4 * EPS * sigma[0]].T
    return np.eye(len(basis)) if basis.shape[0] == basis.shape[1] else basis
