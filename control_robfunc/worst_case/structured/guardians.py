"""Proofs on the characteristic polynomial, for a loop of some real parameters.

Along a line or a circle that polynomial is R(y) + jI(y). A guardian is a real polynomial that
keeps its sign for as long as no pole is on the curve (Saydy, Tits and Abed, Math. Control Signals
Systems 3, 1990). There are three:

- The resultant of R and I, which is Hurwitz's determinant. It has no frequency in it, so it settles
  at once a whole face of the box that fails together. Its degree grows with the number of states.
- The Wronskian RI' - IR', the rate at which the phase turns. By the Hermite–Biehler theorem it has
  no zero while all poles are on one side. It has only twice the degree in each parameter.
- With one complex scalar Δ, as for a gain limit, the polynomial is p + Δq, and the guardian is
  ``|p|² - |Δ|²|q|²``, or the Wronskian with the phase of Δ as one more parameter.

Their size depends on the degree in each parameter, which is often less than its copies in Δ.
"""

import itertools
import math
from collections.abc import Generator
from functools import cached_property

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...lti.curves import Curve
from ...lti.polynomials import along
from .characteristic import PER_TERM, on_interval, trimmed
from .intervals import IntervalPolynomial
from .positivity import prove_positive
from .race import Proof, race
from .scalar_loop import CurvePolynomial, ScalarLoop

#: The most coefficients of a guardian in floats, and in integers.
_MAX_TERMS, _MAX_EXACT = 4_000_000, 100_000
#: The work that the floats get before any goes to integers, in nominal seconds.
_FLOATS_FIRST = 0.05


class Guardians:
    """The guardians of a loop along one curve."""

    def __init__(self, loop: ScalarLoop, curve: Curve, *, is_whole: bool = True) -> None:
        self.loop, self.curve, self.clock = loop, curve, loop.clock
        #: Whether all of the curve counts. Guardians say nothing of a part of it.
        self.is_whole = is_whole
        #: Perturbations that seem to fail, each with its place on the curve.
        self.suspects: list[tuple[Array, float]] = []
        #: Whether any has been formed, so that their size is no obstacle.
        self.are_formed = False
        self._exact: list[IntervalPolynomial] = []

    def prove(self, radius: float) -> Proof:
        """Try to show that no pole is on the curve below `radius`, which may be infinite."""
        loop = self.loop
        is_spiral = self.curve.rate not in (0, 1j, -1j)
        is_suited = loop.is_suited and self.is_whole and not is_spiral
        if not is_suited or (loop.discs and radius == math.inf):
            return False
        yield from loop.preparation()
        if radius == math.inf:
            return (yield from self._on_orthants())
        yield 1e-3 + 1e-5 * self._polynomial.parts.size
        parts = self._polynomial.on_box(radius)
        if loop.discs:
            return (
                yield from race([self._by_modulus(parts, radius), self._by_phase(parts, radius)])
            )
        proofs = [self._by_wronskian(parts, radius), self._by_resultant(parts, radius)]
        # The resultant is seldom needed, so it waits until the Wronskian has cost about as much.
        shape, order = parts[0, ..., 0].middle.shape, max(loop.states - 1, 1)
        work = 1e-8 * math.prod(shape) * _terms(shape, order)
        return (yield from race([*proofs, self._exactly(radius)], [0, work, work + _FLOATS_FIRST]))

    @cached_property
    def _polynomial(self) -> CurvePolynomial:
        return CurvePolynomial(self.loop, self.curve)

    def _by_wronskian(self, parts: IntervalPolynomial, radius: float) -> Proof:
        if _terms(parts[0].middle.shape, 2) > _MAX_TERMS:
            return False
        rates = parts.scaled(np.arange(self.loop.states + 1))
        first = yield from parts[0].times(rates[1], self.clock)
        second = yield from parts[1].times(rates[0], self.clock)
        # This is y times the Wronskian, and its highest power cancels.
        step = 2 if self._polynomial.is_symmetric and not self.loop.discs else 1
        return (yield from self._positive(_upright((first - second)[..., 1:-1:step]), radius))

    def _by_modulus(self, parts: IntervalPolynomial, radius: float) -> Proof:
        before, squares = (slice(None),) * self.loop.discs[0], []
        for power, part in itertools.product((0, 1), repeat=2):
            term = parts[part, *before, power : power + 1]
            if _terms(term.middle.shape, 2) > _MAX_TERMS:
                return False
            squares.append((yield from term.times(term, self.clock)))
        guardian = squares[0] + squares[1] - squares[2] - squares[3]
        step = 1 + self._polynomial.is_symmetric
        return (yield from self._positive(guardian[..., ::step], radius, step))

    def _by_phase(self, parts: IntervalPolynomial, radius: float) -> Proof:
        """The Wronskian on each half of the rim of the disc, where Δ = (1 ± ju)/(1 ∓ ju).

        Unlike the modulus, it has no deep valley along a lightly damped mode. If no Δ on the rim
        is a root, then ``|p| - |q|`` keeps the sign that it has at any one place.
        """
        axis = self.loop.discs[0] + 1
        p, q = (parts[*[slice(None)] * axis, k : k + 1] for k in (0, 1))
        own, fed = (term[:, *[0] * (parts.middle.ndim - 1)] for term in (p, q))
        least = np.hypot(*np.maximum(np.abs(own.middle) - own.error, 0))
        # |p| > |q| at one corner and y = 0. The factor is for the rounding of the two moduli.
        if not least > (1 + 1e-14) * np.hypot(*np.abs(fed.middle) + fed.error):
            return False
        times_j = np.reshape([-1, 1], (2, *[1] * (parts.middle.ndim - 1)))
        for sign in (1, -1):
            rim = IntervalPolynomial.joined([p + q, (q - p)[::-1].scaled(sign * times_j)], axis)
            if not (yield from self._by_wronskian(rim, radius)):
                return False
        return True

    def _by_resultant(self, parts: IntervalPolynomial, radius: float) -> Proof:
        guardians = yield from self._resultant(parts, _MAX_TERMS)
        for guardian in guardians:
            if not (yield from self._positive(_upright(guardian), radius)):
                return False
        return bool(guardians)

    def _exactly(self, radius: float) -> Proof:
        """The resultant in integers, for a loop in which it is all but cancelled."""
        guardians = yield from self._exact_resultant()
        for guardian in guardians:
            axes = [axis for axis, count in enumerate(guardian.middle.shape) if count == 3]
            proofs = [self._by_discriminant(guardian, axis, radius) for axis in axes]
            if not (yield from race([self._exactly_positive(guardian, radius), *proofs])):
                return False
        return bool(guardians)

    def _by_discriminant(self, guardian: IntervalPolynomial, axis: int, radius: float) -> Proof:
        """Show that a guardian of degree 2 in one parameter has no real root in it.

        Where two lightly damped modes can coincide, a narrow valley runs across the box, and
        halving would need boxes as narrow as that all along it. The discriminant has no valley.
        """
        c, b, a = (guardian[*[slice(None)] * axis, k : k + 1] for k in range(3))
        if 4 * a.middle.flat[0] * c.middle.flat[0] <= b.middle.flat[0] ** 2:
            return False
        if _terms(a.middle.shape, 2) > _MAX_EXACT:
            return False
        product = yield from a.times(c, self.clock)
        square = yield from b.times(b, self.clock)
        return (yield from self._exactly_positive(product.scaled(4) - square, radius))

    def _exactly_positive(self, guardian: IntervalPolynomial, radius: float) -> Proof:
        table = guardian.middle
        for axis, group in enumerate(self.loop.groups):
            work = PER_TERM * table.size * table.shape[axis] / 4
            yield 1e-4 + work
            self.clock.check(seconds=work)
            matrix = on_interval(table.shape[axis] - 1, radius if group.grows else 1.0)
            table = along(matrix, table, axis)
        proof = prove_positive(IntervalPolynomial.exactly(table), self.clock, closed=True)
        return (yield from proof) is None

    def _on_orthants(self) -> Proof:
        """Show that the resultant has no zero at all."""
        guardians = yield from self._exact_resultant()
        for guardian in guardians:
            powers = np.indices(guardian.middle.shape)
            for signs in itertools.product((0, 1), repeat=len(powers)):
                own = guardian.scaled((-1) ** np.tensordot(signs, powers, 1))
                if (yield from prove_positive(own, self.clock, closed=False)) is not None:
                    return False
        return bool(guardians)

    def _exact_resultant(self) -> Generator[float, None, list[IntervalPolynomial]]:
        """Its factors in powers of the parameters, each positive at the nominal values."""
        if not self._exact:
            parts = IntervalPolynomial.exactly(self._polynomial.parts)
            factors = yield from self._resultant(parts, _MAX_EXACT)
            tables = [trimmed(factor.middle) for factor in factors]
            self._exact = [IntervalPolynomial.exactly(t if t.flat[0] > 0 else -t) for t in tables]
        return self._exact

    def _resultant(
        self, parts: IntervalPolynomial, most: int
    ) -> Generator[float, None, list[IntervalPolynomial]]:
        """Its factors, or none if it has more than `most` coefficients."""
        states, factors = self.loop.states, []
        real, imaginary = ([parts[part, ..., k] for k in range(states + 1)] for part in (0, 1))
        if self._polynomial.is_symmetric:
            # A real pole crosses at an end of the curve. The rest is a polynomial in y².
            factors = [real[0], (imaginary if states % 2 else real)[-1]]
            real, imaginary = real[::2], imaginary[1::2]
        order = len(real) + len(imaginary) - 2
        if _terms(real[0].middle.shape, order) > most:
            return []
        return (
            [*factors, (yield from _sylvester(real, imaginary, self.clock))] if order else factors
        )

    def _positive(self, guardian: IntervalPolynomial, radius: float, step: int = 1) -> Proof:
        """Prove a guardian positive, or note the perturbation at which it is not.

        With a complex scalar, its last variable is y to the power `step`.
        """
        self.are_formed = True
        place = yield from prove_positive(guardian, self.clock, closed=True)
        if place is None:
            return True
        groups, polynomial = self.loop.groups, self._polynomial
        sizes = np.array([radius if group.grows else 1.0 for group in groups])
        x = (2 * place[: len(groups)] - 1) * sizes
        if not self.loop.discs:
            self.suspects.append(polynomial.crossing(x))
            return False
        k, t = (
            self.loop.discs[0],
            polynomial.place_of(np.divide(place[-1], 1 - place[-1]) ** (1 / step)),
        )
        for value in sizes[k] * np.exp(0.25j * np.pi * np.arange(8)):
            self.suspects.append((np.r_[x[:k], value.real, value.imag, x[k + 1 :]], t))
        return False


def _terms(shape: tuple[int, ...], power: int) -> int:
    """The number of coefficients of a power of a polynomial."""
    return math.prod(power * (count - 1) + 1 for count in shape)


def _upright(polynomial: IntervalPolynomial) -> IntervalPolynomial:
    """The polynomial or its negative, whichever is positive in the middle of the box."""
    return polynomial if polynomial.middle.sum() > 0 else -polynomial


def _sylvester(
    first: list[IntervalPolynomial], second: list[IntervalPolynomial], clock: Clock
) -> Generator[float, None, IntervalPolynomial]:
    """The resultant of two polynomials, by expansion of the banded determinant row by row."""
    rows = [(shift, first) for shift in range(len(second) - 1)]
    rows += [(shift, second) for shift in range(len(first) - 1)]
    rows.sort(key=lambda row: row[0])
    # The minors of the rows so far, by the set of their columns as the bits of a number.
    minors: dict[int, IntervalPolynomial] = {}
    for k, (shift, entries) in enumerate(rows):
        # No later row reaches the columns before its shift.
        needed = (1 << (rows[k + 1][0] if k + 1 < len(rows) else len(rows))) - 1
        previous, minors = minors, {}
        for columns, (column, term) in itertools.product(
            previous or [0], enumerate(entries, shift)
        ):
            joined = columns | 1 << column
            if joined == columns or joined & needed != needed:
                continue
            if columns:
                term = yield from previous[columns].times(term, clock)
            term = -term if (columns >> column).bit_count() % 2 else term
            minors[joined] = minors[joined] + term if joined in minors else term
    return minors.popitem()[1]
