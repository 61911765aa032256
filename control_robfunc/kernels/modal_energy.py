"""The squared H2 norm of sums of partial fractions.

The modes 1 / (x - p) and 1 / (x - q) have the inner product -1 / (p* + q) if x is s. If x is
z - 1, it is 1 / (1 - (1 + p*)(1 + q)) = -1 / (p* + q + p* q).
"""

import math

from .._types import Array
from .jit import kernel


@kernel
def modal_energies(
    poles: Array, residues: Array, discrete: bool, energies: Array, sizes: Array
) -> None:
    """Fill in each squared norm, and the sum of the norms of its modes, which bounds its terms.

    `poles` has the axes (system, term), and `residues` the axes (system, term, entry).
    """
    for k in range(len(poles)):
        energy = size = 0.0
        for i in range(poles.shape[1]):
            p = poles[k, i].conjugate()
            for j in range(i + 1):
                q = poles[k, j]
                divisor = -(p + q + p * q) if discrete else -(p + q)
                product = 0j
                for e in range(residues.shape[2]):
                    product += residues[k, i, e].conjugate() * residues[k, j, e]
                term = (product * divisor.conjugate()).real / (divisor.real**2 + divisor.imag**2)
                if j < i:
                    energy += 2.0 * term
                else:
                    energy += term
                    size += math.sqrt(term)
        energies[k], sizes[k] = energy, size
