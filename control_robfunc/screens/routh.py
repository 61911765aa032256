"""The fast test of pole locations for systems with few states."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .._types import Array
from ..kernels.constants import UNSURE
from ..kernels.hurwitz import hurwitz_verdicts
from ..lti.balancing import state_scales
from ..lti.boundaries import Boundary, up_to_mirroring
from ..lti.polynomials import substitution
from ..models.model import Batch, Model
from .screen import Screen

#: Beyond this order a characteristic polynomial is seldom accurate enough to decide anything.
MAX_STATES = 20
#: With no more coordinates than this, the kernel multiplies them out sooner than BLAS.
_FEW_COORDINATES = 8
_NO_TABLE = np.empty((0, 0))

Mobius = tuple[complex, complex, complex]


def polynomial_screen(
    model: Model, boundaries: tuple[Boundary, ...], radius: float
) -> "PolynomialScreen | None":
    """The screen for samples up to `radius`, or None if it does not apply."""
    loop = model.loop
    if loop is None:
        _, (a,) = next(model.batch(model.space.nominal()).state_matrices())
    else:
        a = loop.core.A
    dtype = a.dtype if loop is None else loop.dtype
    maps = [b.mobius() for b in (boundaries if dtype.kind == "c" else up_to_mirroring(boundaries))]
    curves = [curve for curve in maps if curve is not None]
    if len(curves) < len(maps) or not 0 < len(a) <= MAX_STATES:
        return None
    if loop is None:
        return PolynomialScreen(a, np.zeros(a.shape), dtype, curves)
    reach = np.zeros(loop.shape)
    reach[loop.placement.rows, loop.placement.cols] = radius
    spread = np.abs(loop.core.B) @ reach @ np.abs(loop.core.C)
    if loop.state_table is None or np.iscomplexobj(a):
        return PolynomialScreen(a, spread, dtype, curves)
    return AffineScreen(a, spread, loop.state_table, curves)


class PolynomialScreen(Screen):
    """The Routh–Hurwitz test of the characteristic polynomial, with bounds on its errors.

    It is set up for matrices like `a`, whose entries vary by about `spread`. On others it is
    just as right, but more often unsure.
    """

    def __init__(
        self, a: Array, spread: Array, dtype: np.dtype[Any], curves: Sequence[Mobius]
    ) -> None:
        n, self.dtype = len(a), dtype
        # Poles crowded around z = 1 are told apart only by a polynomial in z - 1.
        centre = np.trace(a).real / n
        shift = min([0.0, *(curve[0].real for curve in curves)], key=lambda x: abs(x - centre))
        # One balancing, by powers of two and so free of rounding, serves every sample.
        typical = np.nan_to_num(np.abs(a - shift * np.eye(n)) + spread)
        scales = state_scales(typical)
        with np.errstate(all="ignore"):  # An overflow only makes the screen unsure.
            unit = 2.0 ** -np.frexp((typical * (scales / scales[:, None])).max())[1]
            self.scaling, self.shift = unit * scales / scales[:, None], float(unit * shift)
            chains = [
                _chain_map(n, unit * (origin - shift), unit * gain, bend, dtype.kind != "c")
                for origin, gain, bend in curves
            ]
        self.chains = [np.array(part) for part in zip(*chains, strict=True)]
        self.base = np.zeros((n, n))
        self.columns: Array = np.arange(n * n).reshape(n, n)

    def verdicts(self, batch: Batch) -> Array:
        verdicts = np.full(len(batch), UNSURE, dtype=np.int8)
        for rows, stack in batch.state_matrices():
            if stack.shape[1:] == self.base.shape and stack.dtype == self.dtype:
                verdicts[rows] = self._test(stack.reshape(len(stack), self.base.size))
        return verdicts

    def _test(self, entries: Array, table: Array = _NO_TABLE) -> Array:
        parts = self.columns, self.base, self.scaling, self.shift
        return hurwitz_verdicts(entries, table, *parts, *self.chains)


class AffineScreen(PolynomialScreen):
    """The same test for the matrices ``a + point @ table``, which are never stored.

    Entries that depend on the point in the same way, or not at all, share one sum.
    """

    def __init__(self, a: Array, spread: Array, table: Array, curves: Sequence[Mobius]) -> None:
        super().__init__(a, spread, table.dtype, curves)
        first: dict[bytes, int] = {}
        twins = [first.setdefault(column.tobytes(), k) for k, column in enumerate(table.T)]
        kept = np.array(list(first.values()))
        self.table = np.ascontiguousarray(table[:, kept]).view(float)
        self.base, self.columns = np.array(a, order="C"), kept.searchsorted(twins).reshape(a.shape)

    def verdicts(self, batch: Batch) -> Array:
        if self.dtype.kind == "f" and 0 < len(self.table) <= min(_FEW_COORDINATES, self.base.size):
            return self._test(np.ascontiguousarray(batch.coordinates, float), self.table)
        return self._test((batch.coordinates @ self.table).view(self.dtype))


@lru_cache
def _chain_map(
    n: int, origin: complex, gain: complex, bend: complex, is_real: bool
) -> tuple[Array, Array, bool]:
    """The linear map from a polynomial p to the start of its Sturm chain, and a bound on it.

    With ``q(v) = (1 - bend v)ⁿ p(origin + gain v / (1 - bend v))``, the roots of p are inside
    the curve exactly when q has degree n and is Hurwitz. The chain starts with F and G, where
    ``q(jx) / jⁿ = F(x) - jG(x)``. The last result is whether one is even and the other odd.
    """
    if bend == 0:
        gain /= abs(gain)  # Stretching a half-plane changes nothing but the risk of overflow.
    exact = substitution(n, [gain - origin * bend, origin], [-bend, 1])
    sizes = substitution(n, [abs(gain) + abs(origin * bend), abs(origin)], [abs(bend), 1]).real
    if bend == 0:
        exact = exact * gain.conjugate() ** n  # Makes the leading coefficient of q real.
    turned = exact * np.array([1, -1j, -1, 1j])[np.arange(n + 1) % 4, None]
    linear = np.zeros((2, n + 2, 2 * n + 2))
    linear[:, :-1, : n + 1] = turned.real, -turned.imag
    bound = np.zeros((2, n + 2, n + 1))
    bound[:, :-1] = sizes
    if not is_real:
        linear[:, :-1, n + 1 :] = -turned.imag, -turned.real
    if alternates := is_real and not exact.imag.any():
        bound[0, 1::2] = bound[1, 0::2] = 0
    return linear, bound, alternates
