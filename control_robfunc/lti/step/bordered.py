"""A system with one input and one output, transformed with more digits than a float has."""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from ..._types import Array
from ...kernels.constants import EPS
from ..balancing import state_scales
from ..compensated import product_pair


class BorderedSystem(NamedTuple):
    """``[[A, b], [c, 0]]``, as the unevaluated sum of two arrays."""

    main: Array
    rest: Array

    @classmethod
    def of(cls, a: Array, b: Array, c: Array, discrete: bool) -> Self:
        """The system as given, but with A - I for A if it is discrete."""
        n = len(a)
        main, rest = np.zeros((2, n + 1, n + 1))
        main[:n, :n], main[:n, n], main[n, :n] = a - discrete * np.eye(n), b, c
        rest[:n, :n] = a - (main[:n, :n] + discrete * np.eye(n))
        return cls(main, rest)

    def parts(self) -> tuple[Array, Array, Array]:
        """A, b and c."""
        whole = self.main + self.rest
        return whole[:-1, :-1], whole[:-1, -1], whole[-1, :-1]

    def times(self, factor: float) -> "BorderedSystem":
        """The system with its output multiplied by a power of two."""
        factors = np.ones((len(self.main), 1))
        factors[-1] = factor
        return BorderedSystem(self.main * factors, self.rest * factors)

    def normalised(self, *, time: bool) -> tuple["BorderedSystem", int, int]:
        """The real system with b, c and perhaps A of size 1, and the powers of two taken out.

        Those are of the unit of frequency, and of the gain.
        """
        a, b, c = (int(np.frexp(np.abs(part).max(initial=0))[1]) for part in self.parts())
        exponents = np.full(self.main.shape, -a * time)
        exponents[:, -1], exponents[-1] = -b, -c
        return (
            BorderedSystem(*(np.ldexp(part, exponents) for part in self)),
            a * time,
            b + c - a * time,
        )

    def balanced(self, size: int) -> "BorderedSystem":
        """The real system after the diagonal similarity that balances its leading block."""
        scales = np.ones(len(self.main))
        scales[:size] = state_scales(self.main[:size, :size])
        ratios = scales / scales[:, None]
        return BorderedSystem(self.main * ratios, self.rest * ratios)

    def similar(self, basis: Array, guess: Array) -> "BorderedSystem":
        """The same system in the states ``basis⁻¹ x``, in which A is close to `guess`."""
        factors, pivots, _ = lapack.zgetrf(basis)
        main, rest = self.main.astype(complex), self.rest.astype(complex)
        main[:, :-1], rest[:, :-1] = product_pair(self.main[:, :-1], basis)
        rest[:, :-1] += self.rest[:, :-1] @ basis
        # Dekker's sum: c S is rounded once, and what that loses goes to the rest.
        rounded = main[-1] + rest[-1]
        rest[-1] += main[-1] - rounded
        main[-1] = rounded
        # What is left is to divide [A S, b] by S: a guess, and a correction from its residual.
        drive = lapack.zgetrs(factors, pivots, main[:-1, -1] + rest[:-1, -1])[0]
        quotient = np.column_stack([guess, drive])
        head, tail = product_pair(basis, quotient)
        residual = (main[:-1] - head) + (rest[:-1] - tail)
        main[:-1], rest[:-1] = quotient, lapack.zgetrs(factors, pivots, residual)[0]
        return BorderedSystem(main, rest)

    def gain(self, size: float) -> tuple[float, float]:
        """``-c A⁻¹ b`` of a real system, and how far it moves if each entry changes by `EPS`.

        The gain may be zero, so its accuracy is also held against the `size` of the response.
        """
        a, b, c = self.parts()
        factors, pivots, _ = lapack.dgetrf(a)
        state = lapack.dgetrs(factors, pivots, b)[0]
        costate = lapack.dgetrs(factors, pivots, c, trans=1)[0]
        head, tail = product_pair(self.main[:, :-1], state)
        residual = (head - self.main[:, -1]) + (tail + self.rest[:, :-1] @ state)
        for _ in range(20):  # Iterative refinement; the last entry follows c @ state.
            step = lapack.dgetrs(factors, pivots, residual[:-1])[0]
            head, tail = product_pair(self.main[:, :-1], step)
            residual = (residual - head) - (tail + self.rest[:, :-1] @ step)
            if not abs(c @ step) > EPS * max(abs(residual[-1]), EPS * size):
                break
        # The gain changes by δc x + y δA x, to first order, for the state x and the costate y.
        noise = EPS * (np.abs(c) + np.abs(costate) @ np.abs(a)) @ np.abs(state)
        return float(-residual[-1]), float(noise)

    def midband_gain(self) -> float:
        """The size of ``c (s - A)⁻¹ b`` at a real s that is as large as a typical pole."""
        a, b, c = self.parts()
        point = np.exp(np.linalg.slogdet(a).logabsdet / len(a))
        return float(abs(c @ lapack.dgesv(point * np.eye(len(a)) - a, b)[2]))
