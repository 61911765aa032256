"""Requirements as real polynomials that must be positive along a boundary.

Along a line or a circle, a polynomial f in s is R(y) + jI(y) for y from 0 to ∞. Two forms in it
serve, as in `structured.guardians`:

- The *Wronskian* RI' - IR' is |f|² times the rate at which the phase turns. Each root inside the
  boundary adds a positive amount to that rate, and a root on it makes the Wronskian zero.
- The *modulus*, Σ (-1)ᵏ |fₖ|² over the minors fₖ of each size k of a complex block, is
  |f₀|² det(I - NᴴN) by Cauchy and Binet. It is zero where a singular value of N is 1.

So each is *necessary*: where it is negative, the requirement fails. And on a connected set where
all are positive, no pole meets the boundary and no gain meets its limit, so that the whole set
shares the verdict of any one point. A gain or phase margin makes f affine in one more variable
t ∈ [-1, 1], and the forms quadratic in it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...lti.polynomials import substitution
from ...specs.conditions import FictitiousBlock
from .taylor import Products, TaylorArithmetic, combined

#: A piece of the boundary is cut until the terms of the nominal polynomial cancel by no more than
#: this factor on it. Remainders do not cancel, and so grow by its square beside the form.
_CANCELLATION = 4.0
#: The judges let a gain exceed its limit by 1e-9, and this proof by one part in 2³⁰, a hair less.
_ALLOWANCE = 2**30


#: The first and the last value of y that count.
Band = tuple[float, float]
_WHOLE = 0.0, math.inf


class Square(NamedTuple):
    """One term of a form: ``sign · radius^(2 · power)`` times the form of two polynomials.

    Each is a table of integers by (end of the range of t, real or imaginary part, feature, power
    of y). The first feature is the constant 1.
    """

    left: Array
    right: Array
    sign: int = 1
    power: int = 0


class Inequality:
    """A sum of Wronskians or of moduli, on the pieces of one half of a boundary.

    `reference` is a table like those of the `squares`, whose nominal values set the pieces.
    """

    def __init__(
        self, squares: Sequence[Square], reference: Array, band: Band, *, is_wronskian: bool
    ) -> None:
        tables = list({id(own): own for square in squares for own in square[:2]}.values())
        ends, _, _, count = tables[0].shape
        floats, nominal, unit = _in_floats(np.array(tables), reference)
        #: For each piece, the coefficients of the polynomials by feature, and their errors.
        self._pieces: list[tuple[Array, Array]] = []
        for change in _pieces(nominal, band[0] / unit, band[1] / unit):
            table = (floats @ change.T).swapaxes(-1, -2).reshape(-1, floats.shape[-2])
            # `change` has no negative entry. Each is rounded at most 2n + 2 times, and each entry
            # of the table once, and their products are summed.
            sizes = (np.abs(floats) @ change.T).swapaxes(-1, -2).reshape(table.shape)
            self._pieces.append((table, 4 * (count + 1) * EPS * sizes))
        self.pieces = len(self._pieces)
        #: The numbers of Bernstein coefficients in t and in y.
        self.shape = 2 * ends - 1, 2 * count - (3 if is_wronskian else 1)
        numbers = np.arange(len(tables) * ends * 2 * count).reshape(-1, ends, 2, count)
        places = {id(own): numbers[k] for k, own in enumerate(tables)}
        parts = [
            self._products(places[id(own.left)], places[id(own.right)], is_wronskian)
            for own in squares
        ]
        pairs = list(zip(squares, parts, strict=True))
        self._plan = np.vstack([part.plan for part in parts])
        self._weights = np.concatenate([own.sign * part.weights for own, part in pairs])
        self._powers = np.concatenate([np.full(len(part.plan), own.power) for own, part in pairs])

    def _products(self, left: Array, right: Array, is_wronskian: bool) -> Products:
        """The Bernstein coefficients of one form.

        A piece is u ∈ [0, ∞], and the coefficient of uᵏ is a Bernstein coefficient times a
        binomial. The same goes for t, so that polynomials multiply by plain convolution.
        """
        ends, _, count = left.shape
        a, b, i, j = np.ix_(range(ends), range(ends), range(count), range(count))
        in_t, in_y = (np.array([math.comb(n - 1, k) for k in range(n)], float) for n in self.shape)
        if is_wronskian:  # Rᵢ uⁱ and Iⱼ uʲ give (j - i) Rᵢ Iⱼ uⁱ⁺ʲ⁻¹.
            power = np.clip(i + j - 1, 0, self.shape[1] - 1)
            factors, weights = (left[a, 0, i], right[b, 1, j]), j - i
        else:
            part = np.arange(2).reshape(2, 1, 1, 1, 1)
            power, factors, weights = i + j, (left[a, part, i], right[b, part, j]), np.ones_like(j)
        out = (a + b) * self.shape[1] + power
        return Products.of(out, *factors, weights / (in_t[a + b] * in_y[power]))

    def coefficients(
        self,
        arithmetic: TaylorArithmetic,
        features: tuple[Array, Array],
        is_wanted: Array,
        radius: float,
    ) -> Array:
        """The Bernstein coefficients by (t, y, term, cell), from the features and their magnitudes.

        The cells are the pairs of a piece and a box that are wanted, in that order.
        """
        models, sizes = features
        polynomials = [
            combined(table, error, models.compress(boxes, axis=2), sizes[:, boxes])
            for (table, error), boxes in zip(self._pieces, is_wanted, strict=True)
            if boxes.any()
        ]
        stacked = np.concatenate(polynomials, axis=2)
        weights = self._weights * (radius * radius) ** self._powers
        products = Products(self._plan, weights, math.prod(self.shape))
        return arithmetic.bilinear(products, stacked, stacked).reshape(
            *self.shape, *stacked.shape[1:]
        )


def pole_inequalities(minors: Array, is_counterclockwise: bool) -> Iterator[Inequality]:
    """That no root is on the curve.

    `minors` are tables as in a `Square`: first with the model's complex block at zero, and then
    the factor of each of its entries, if it has one. That block is a scalar or a vector.
    """
    own = minors[0]
    has_states = own.shape[-1] > 1
    sign = -1 if has_states and not is_counterclockwise else 1
    yield Inequality([Square(own, own, sign)], own, _WHOLE, is_wronskian=has_states)
    if len(minors) > 1:
        yield _within_disc(minors, _WHOLE)


def block_inequalities(
    minors: Array,
    sizes: Sequence[int],
    block: FictitiousBlock,
    is_counterclockwise: bool,
    band: Band,
) -> Iterator[Inequality]:
    """That a fictitious block puts no root on the curve.

    `minors` has the axes (minor of the model's complex block, minor of this block, part, feature,
    power). The minors of this block have the given `sizes`. Only a complex one has a `band`.
    """
    p, q = minors[:, 0], minors[:, 1]
    if not block.is_complex:
        q = _times_j(q) if block.is_imaginary else q
        yield from pole_inequalities(np.stack([p - q, p + q], axis=1), is_counterclockwise)
        return
    largest = max(sizes)
    own = [
        table[None] * (_ALLOWANCE**size * (_ALLOWANCE + 1) ** (largest - size))
        for table, size in zip(minors[0], sizes, strict=True)
    ]
    # |p|² - |q|² = Re (p - q)(p + q)*. Where a gain is 1 for all values of the parameters, as that
    # of T is at zero frequency, the difference cancels exactly, and its remainder with it.
    squares = [Square(own[0] - own[1], own[0] + own[1])]
    squares += [Square(f, f, (-1) ** k) for f, k in zip(own[2:], sizes[2:], strict=True)]
    yield Inequality(squares, own[0], band, is_wronskian=False)
    # With a complex block in the model too, the gain that it sees is analytic in this scalar δ,
    # and so is largest on the rim, where δ = ±(1 + jt) / (1 - jt).
    for sign in (1, -1) if len(minors) > 1 else ():
        middle, slope = p + sign * q, _times_j(sign * q - p)
        yield _within_disc(np.stack([middle - slope, middle + slope], axis=1), band)


def values_at(minors: Array, y: Array) -> tuple[Array, Array]:
    """Some tables at each y, but for a positive factor, and bounds on the rounding errors."""
    floats, _, unit = _in_floats(minors, minors[:1])
    powers, ratios = np.arange(floats.shape[-1]), y[:, None] / unit
    # Above 1, the polynomial is divided by its highest power, so that y may be infinite.
    terms = ratios ** (powers - powers[-1] * (ratios > 1))
    values, sizes = (np.moveaxis(own @ terms.T, -1, 0) for own in (floats, np.abs(floats)))
    return values, 4 * (powers.size + 1) * EPS * sizes


def _within_disc(minors: Array, band: Band) -> Inequality:
    """|f₀|² > radius² Σ |fₖ|², so that no vector up to that radius gives a root."""
    first, *others = minors
    squares = [Square(first, first), *(Square(f, f, -1, power=1) for f in others)]
    return Inequality(squares, first, band, is_wronskian=False)


def _times_j(parts: Array) -> Array:
    return np.stack([-parts[..., 1, :, :], parts[..., 0, :, :]], axis=-3)


def _in_floats(tables: Array, reference: Array) -> tuple[Array, Array, float]:
    """The tables, and the nominal `reference` as complex polynomials, and their unit of y.

    That is a power of two near the geometric mean of the nominal roots.
    """
    sizes = np.abs(reference[:, :, 0]).sum(axis=(0, 1))
    present, shift = np.flatnonzero(sizes), 0
    if present.size > 1:
        bits = sizes[present[0]].bit_length() - sizes[present[-1]].bit_length()
        shift = round(bits / (present[-1] - present[0]))
    powers = shift * np.arange(sizes.size)
    powers = (powers - powers.min()).astype(object)
    largest = max((sizes << powers).max(), 1)
    nominal = ((reference[:, :, 0] << powers) / largest).astype(float)
    floats = ((tables << powers) / largest).astype(float)
    return floats, nominal[:, 0] + 1j * nominal[:, 1], 2.0**shift


def _pieces(nominal: Array, start: float, stop: float) -> list[Array]:
    """For pieces that cover a range of y, the maps from powers of y to powers of u ∈ [0, ∞]."""
    degree = nominal.shape[1] - 1
    pieces = [_Stretch(nominal, start, stop)]
    while len(pieces) < 2 * degree:
        worst = max(pieces, key=lambda piece: piece.cancellation)
        if worst.cancellation <= _CANCELLATION:
            break
        pieces.remove(worst)
        pieces += [
            _Stretch(nominal, worst.start, worst.cut),
            _Stretch(nominal, worst.cut, worst.stop),
        ]
    return [piece.change for piece in pieces]


class _Stretch:
    """The values of y from `start` to `stop`, as y = (a₀ + a₁u) / (b₀ + b₁u)."""

    def __init__(self, nominal: Array, start: float, stop: float) -> None:
        self.start, self.stop, degree = start, stop, nominal.shape[1] - 1
        tops, bottoms = np.array(
            [(1.0, 0.0) if y == math.inf else (y, 1.0) for y in (start, stop)]
        ).T
        # Powers of two at each end bring the polynomial to about 1 there, and move no end.
        change = substitution(degree, bottoms, tops)
        ends = np.abs(nominal @ change.T) + 1e-9 * np.abs(nominal) @ change.T
        shifts = np.round(-np.frexp(ends.max(axis=0)[[0, -1]])[1] / max(degree, 1)).astype(int)
        tops, bottoms = np.ldexp(tops, shifts), np.ldexp(bottoms, shifts)
        self.change = substitution(degree, bottoms, tops)
        #: The worst ratio of the sum of the moduli of the terms to their sum, and where that is.
        self.cancellation, self.cut = 1.0, start
        for polynomial in (nominal @ self.change.T)[:, ::-1]:
            roots = np.roots(polynomial) if np.isfinite(polynomial).all() else np.empty(0)
            for u in np.abs(roots):
                ratio = np.polyval(np.abs(polynomial), u) / np.abs(np.polyval(polynomial, u))
                cut = (tops @ [1, u]) / (bottoms @ [1, u])
                if ratio > self.cancellation and start * 1.001 < cut < stop / 1.001:
                    self.cancellation, self.cut = float(ratio), float(cut)
