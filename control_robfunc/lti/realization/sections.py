"""Sampled transfer functions whose roots crowd together, as chains of short sections.

Quick sampling puts many roots near z = 1. There the polynomial is a tiny difference of its
coefficients, so that one more rounding, or any eigenvalue routine, changes it entirely. The
coefficients are therefore taken as exact. The substitution z = (1 + w) / (1 - w) is made in
integers, and gives a polynomial like one in s, whose roots near 0 are well determined.
"""

from functools import lru_cache, reduce
from math import comb, fsum
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ..._warnings import warn
from ...kernels.constants import EPS
from ..conditioning import NEGLIGIBLE, are_integrators, with_plain_dc_gain
from ..exact import as_integers
from ..statespace import Matrices
from .companion import companion_forms

#: A polynomial is factored if errors in its coefficients grow by more than this in a root.
_CROWDED = 1e5
#: Beyond this degree, the polynomial in w is no easier than the one in z.
_MAX_DEGREE = 60
#: The factors must multiply to the polynomial within this fraction, all around the unit circle.
_AGREEMENT = 1e-8
#: The coefficients do not hold a pole if rounding them can move it this share of the way to the
#: next. Of n poles that rounding has scattered on a ring, the share is at least 1 / 2π.
_LOST = 0.15
#: A Taylor coefficient that is this many times its rounding error ends a multiple zero.
_DISTINCT = 1e6


def is_crowded(polynomials: Array) -> Array:
    """For each row, whether it has a root near the unit circle that hangs on many digits.

    A root r moves by at most EPS Σ |c_k| |r|^k / |p'(r)| if each coefficient c_k is rounded.
    """
    count, degree = len(polynomials), polynomials.shape[1] - 1
    if not 2 < degree <= _MAX_DEGREE:
        return np.zeros(count, dtype=bool)
    with np.errstate(all="ignore"):
        monic = np.nan_to_num(polynomials / polynomials[:, :1], posinf=0, neginf=0)
        matrices = np.tile(np.eye(degree, k=-1), (count, 1, 1))
        matrices[:, 0] = -monic[:, 1:]
        roots = np.linalg.eigvals(matrices)
        # p' is taken on the circle beside each root, as a product over all roots but the nearest.
        distances = np.sort(np.abs(np.exp(1j * np.angle(roots))[:, :, None] - roots[:, None]))
        slopes = distances[:, :, 1:].prod(axis=2).min(axis=1)
    return np.asarray(np.abs(monic).sum(axis=1) > _CROWDED * slopes)


def factored(polynomial: Array, *, is_denominator: bool = False) -> list[Array]:
    """Real polynomials in z with that product: of degree 2 or less, if its roots are crowded."""
    factors, is_lost = _factored(tuple(np.trim_zeros(polynomial, "f").tolist()), is_denominator)
    if is_lost:
        warn(
            f"the 16 digits of a denominator of degree {sum(len(x) - 1 for x in factors)} do not "
            "tell whether its poles are stable, since they crowd together. The coefficients are "
            "taken as exact, and may not be the system that was meant. Give it as a StateSpace, "
            "or keep its factors or terms apart by wrapping each in rf.tf."
        )
    return [factor.copy() for factor in factors]


def fraction_forms(nums: Array, dens: Array, discrete: bool) -> Array:
    """`companion_forms` of rows that need not be monic, with sections for the crowded ones."""
    packed = companion_forms(nums / dens[:, :1], dens / dens[:, :1], discrete)
    for row in np.flatnonzero(is_crowded(dens)) if discrete else ():
        if len(bottoms := factored(dens[row], is_denominator=True)) > 1:
            packed[row] = _chain_of_sections(nums[row], dens[row], bottoms).packed()
    return packed


def _chain_of_sections(num: Array, den: Array, bottoms: list[Array]) -> Matrices:
    """A proper num / den, with a section for each of the factors of den."""
    tops = factored(num)
    sections = [_Link(_all_pole(bottom), len(bottom) - 1, np.roots(bottom)) for bottom in bottoms]
    # Each numerator reads the nearest sections that have room for it, the longest first.
    for top in sorted(tops, key=len, reverse=True):
        zeros, degree = np.roots(top), len(top) - 1
        sections.sort(key=lambda own: (not own.room, _distance(zeros, own.poles)))
        rooms = np.cumsum([own.room for own in sections]) - degree
        count = int(np.argmax(rooms >= 0)) + 1
        read, sections = sections[:count], sections[count:]
        system = _times(top, reduce(_in_series, [own.system for own in read]), rooms[count - 1])
        sections.append(_Link(system, rooms[count - 1], np.hstack([own.poles for own in read])))
    chain = reduce(_in_series, [own.system for own in sections])
    with np.errstate(all="ignore"):
        gain = np.divide(fsum(num), fsum(den))
        doubt = 4 * EPS * (np.abs(num).sum() + abs(gain) * np.abs(den).sum()) / abs(fsum(den))
    return with_plain_dc_gain(chain, gain, doubt)


class _Link(NamedTuple):
    """A part of the chain, with the excess of its poles over its zeros."""

    system: Matrices
    room: int
    poles: Array


@lru_cache(256)
def _factored(coefficients: tuple[float, ...], is_denominator: bool) -> tuple[list[Array], bool]:
    """The factors, and whether the stability of a denominator is lost in its rounding."""
    polynomial = np.array(coefficients or [0.0])
    core = np.trim_zeros(polynomial, "b")
    if not core.size or not is_crowded(core[None])[0]:
        return [polynomial], False
    with np.errstate(all="ignore"):
        image = _bilinear_image(core)
        if not is_denominator:
            image = _with_exact_blocking_zeros(image, core)
        # Roots at z = -1 are at infinity in w. Small roots come out best, so both are tried.
        padding = [np.inf] * (len(image) - len(np.trim_zeros(image, "f")))
        inverses = np.roots(image[::-1])
        at_zero = [0.0] * (len(image) - 1 - len(inverses))
        candidates = np.r_[np.roots(image), padding], np.r_[1 / inverses, at_zero]
        offsets = min((_offsets(w) for w in candidates), key=lambda own: _misfit(own, image)[0])
        misfit, gain = _misfit(offsets, image)
        if not misfit <= _AGREEMENT:
            return [polynomial], False
        is_lost = False
        if is_denominator:
            offsets, is_lost = _still_marginal(offsets, core)
    factors = [np.array([1, -1 - d.real]) for d in offsets[offsets.imag == 0]]
    factors += [
        np.array([1, -2 - 2 * d.real, 1 + (2 * d.real + abs(d) ** 2)])
        for d in offsets[offsets.imag > 0]
    ]
    factors[0] = factors[0] * (gain * core[0])
    return factors + [np.array([1.0, 0.0])] * (len(polynomial) - len(core)), is_lost


def _bilinear_image(polynomial: Array) -> Array:
    """(1 - w)^n p((1 + w) / (1 - w)) over the first coefficient of p, rounded only at the end."""
    integers, _ = as_integers(polynomial)
    image = integers[:1]
    for k, coefficient in enumerate(integers[1:], 1):  # Horner's scheme.
        power = np.array([(-1) ** j * comb(k, j) for j in range(k, -1, -1)], dtype=object)
        image = np.append(image, 0) + np.append(0, image) + coefficient * power
    largest = max(map(abs, image))
    if largest.bit_length() - integers[0].bit_length() > 1000:
        return np.ones(1)
    return (image / integers[0]).astype(float)


def _with_exact_blocking_zeros(image: Array, polynomial: Array) -> Array:
    """The image, with a zero at z = 1 of any order restored, if rounding alone has scattered it.

    Rounding p moves the coefficient of w^k by at most EPS Σ |c| times n choose k.
    """
    n, total = len(image) - 1, np.abs(polynomial / polynomial[0]).sum()
    excess = np.abs(image) / [2 * EPS * total * comb(n, k) for k in range(n + 1)]
    last = n - int(np.argmax(excess[::-1] > 1))
    return np.where(np.arange(n + 1) <= last, image, 0) if excess[last] > _DISTINCT else image


def _offsets(w: Array) -> Array:
    """z - 1 for values of w."""
    return np.where(np.isfinite(w), 2 * w / (1 - w), -2) + 0j


def _misfit(offsets: Array, image: Array) -> tuple[float, float]:
    """How far ``gain Π (z - 1 - offset)`` is from the polynomial, relatively, and that gain.

    The gain is 1 but for the error in a root far from the circle. The two are compared a tenth of
    the way out from the circle, at the frequency of each root.
    """
    if len(offsets) != len(image) - 1 or not offsets.size or not np.isfinite(offsets).all():
        return np.inf, 1.0
    sizes = np.abs(offsets / (2 + offsets))
    w = np.append(sizes[(sizes > 1e-9) & (sizes < 1e4)], 1) * (0.1 + 1j)
    products = (2 * w[:, None] - (1 - w[:, None]) * offsets).prod(axis=1)
    ratios = np.polyval(image, w) / products
    return float(np.nan_to_num(np.abs(ratios / ratios[-1].real - 1).max(), nan=np.inf)), ratios[
        -1
    ].real


def _still_marginal(offsets: Array, polynomial: Array) -> tuple[Array, bool]:
    """The poles, and whether the coefficients leave their stability open.

    A pole on the circle to within rounding fails `Stable`. If all were inside, sections would pass,
    so an integrator or an undamped mode is then put back on the circle.
    """
    roots = 1 + offsets
    gaps = np.abs(offsets[:, None] - offsets) + np.diag(np.full(len(roots), np.inf))
    slopes = np.abs(polynomial[0]) * np.where(np.isinf(gaps), 1, gaps).prod(axis=1)
    doubts = EPS * np.polyval(np.abs(polynomial), np.abs(roots)) / slopes
    # First order overstates what rounding does to a multiple root, which it scatters about as far.
    doubts = np.fmin(doubts, 4 * np.maximum(gaps.min(axis=1), EPS ** (1 / len(roots))))
    depths = -(2 * offsets.real + np.abs(offsets) ** 2) / (1 + np.abs(roots))
    integrates = are_integrators(offsets)
    on_circle = integrates | (np.abs(depths) <= NEGLIGIBLE * np.abs(offsets))
    unsure = np.abs(depths) <= doubts
    if (depths > 0).all() and (unsure & on_circle).any():
        return np.where(unsure & on_circle, roots / np.abs(roots) - 1, offsets), False
    is_scattered = (doubts > _LOST * gaps.min(axis=1)) & (np.abs(depths) <= 4 * doubts)
    is_open = is_scattered | (unsure & (depths > 0).all())
    return offsets, bool((is_open & ~on_circle).any())


def _distance(zeros: Array, poles: Array) -> float:
    return float(np.abs(zeros[:, None] - poles).min(initial=np.inf))


def _all_pole(bottom: Array) -> Matrices:
    num = np.eye(len(bottom))[-1] / bottom[0]
    packed = companion_forms(num[None], bottom[None] / bottom[0], discrete=True)[0]
    return Matrices.split(packed, len(bottom) - 1)


def _times(top: Array, system: Matrices, room: int) -> Matrices:
    """A system times a polynomial, which leaves it the relative degree `room`.

    While C B is zero, z C (zI - A)⁻¹ B = C A (zI - A)⁻¹ B, so the new C is C top(A).
    """
    a, b, c, d = system
    row, d = top[0] * c, top[0] * d
    for coefficient in top[1:]:
        row, d = row @ a + coefficient * c, row @ b
    return Matrices(a, b, row, 0 * d if room else d)


def _in_series(first: Matrices, second: Matrices) -> Matrices:
    gap = np.zeros((len(first.A), len(second.A)))
    return Matrices(
        np.block([[first.A, gap], [second.B @ first.C, second.A]]),
        np.vstack([first.B, second.B @ first.D]),
        np.hstack([second.D @ first.C, second.C]),
        second.D @ first.D,
    )
