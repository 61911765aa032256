"""A sum of partial fractions along the frequency axis, as a curve of cubic pieces.

Two *charts* cover the positive frequencies: u = ω / ω₀ and u = ω₀ / ω, each for u from 0 to 1.
In either, a response is a constant plus Σ ρ / (u - q). The cubic with its values and slopes at
the ends of an interval is within a known distance of it, and lies in the convex hull of four
control points. A discrete system is first mapped by z = (1 + jω) / (1 - jω).

A chart is an array of shape (entries, terms + 1, 5). A term is a row of the two parts of q, the
two parts of ρ, and |ρ|. The last row starts with the two parts of the constant.
"""

import math

from .._types import Array
from .jit import kernel
from .subroutine import subroutine

#: The most halvings in a row, and the most intervals in one chart.
MAX_DEPTH, MAX_INTERVALS = 50, 4000


@subroutine
def middle_frequency(poles: Array, discrete: bool) -> float:
    """An ω₀ among the poles: the geometric mean of the slowest and the fastest.

    The factor is arbitrary. It keeps the ends of intervals off the round numbers at which
    crossovers like to be.
    """
    least, most = math.inf, 0.0
    for k in range(poles.shape[1]):
        x, y = poles[0, k].real, poles[0, k].imag
        size = x * x + y * y
        if discrete:
            size /= (2.0 + x) * (2.0 + x) + y * y
        least, most = min(least, size), max(most, size)
    return 0.8371 * math.sqrt(math.sqrt(least) * math.sqrt(most))


@subroutine
def _over(x: complex, y: complex) -> complex:
    return x * y.conjugate() * (1.0 / (y.real * y.real + y.imag * y.imag))


@subroutine
def fill_chart(
    poles: Array,
    residues: Array,
    through: Array,
    discrete: bool,
    middle: float,
    part: int,
    factor: complex,
    chart: Array,
) -> None:
    """The chart of `factor` times a response, whose poles are in s or in z - 1.

    Parts 0 and 1 are the low and the high frequencies. Parts 2 and 3 are the same for the
    conjugate system, and so for the negative frequencies.
    """
    entries, terms = poles.shape
    for e in range(entries):
        constant = through[e].conjugate() if part > 1 else through[e]
        for k in range(terms):
            q, rho = poles[e, k], residues[e, k]
            if part > 1:
                q, rho = q.conjugate(), rho.conjugate()
            if discrete:
                # With z - 1 = 2s / (1 - s), the term ρ / (z - 1 - q) is a constant and a term in s.
                inverse = _over(1.0 + 0.0j, 2.0 + q)
                constant -= rho * inverse
                q, rho = q * inverse, 2.0 * rho * inverse * inverse
            # From s to u = s / jω₀, and for high frequencies on to 1 / u.
            q, rho = q * complex(0.0, -1.0 / middle), rho * complex(0.0, -1.0 / middle)
            if part & 1:
                q = _over(1.0 + 0.0j, q)
                constant -= rho * q
                rho = -rho * q * q
            rho *= factor
            chart[e, k, 0], chart[e, k, 1] = q.real, q.imag
            chart[e, k, 2], chart[e, k, 3], chart[e, k, 4] = rho.real, rho.imag, modulus(rho)
        constant *= factor
        chart[e, terms, 0], chart[e, terms, 1] = constant.real, constant.imag


@kernel
def modulus(z: complex) -> float:
    """`abs`, without its slow care for overflow. An infinite bound only leaves a sample open."""
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@subroutine
def value_and_slope(chart: Array, e: int, u: float) -> tuple[complex, complex]:
    """One entry of the response, and its derivative."""
    terms = chart.shape[1] - 1
    value, slope = complex(chart[e, terms, 0], chart[e, terms, 1]), 0.0j
    for k in range(terms):
        x, y = u - chart[e, k, 0], chart[e, k, 1]
        scale = 1.0 / (x * x + y * y)
        inverse = complex(x * scale, y * scale)
        term = complex(chart[e, k, 2], chart[e, k, 3]) * inverse
        value += term
        slope -= term * inverse
    return value, slope


@kernel
def remainder(chart: Array, a: float, b: float) -> float:
    """How far the response can be from its cubic on an interval, summed over the entries.

    By Hermite's formula, the term ρ / (u - q) differs from its cubic by exactly

        ρ (u - a)² (u - b)² / ((q - a)² (q - b)² (u - q)).

    With q at a distance d from the interval, whose length is x d, that is at most x⁴ |ρ| / 16 d.
    The two also differ by no more than the sum of their sizes, which is less for a weak
    resonance. The term is at most |ρ| / d, and its slope at most |ρ| / d². The cubic is a mean of
    the two values, plus the slopes times at most a quarter of the length: (1 + x / 4) |ρ| / d.

    The sum over the entries bounds the spectral norm.
    """
    total = 0.0
    for e in range(chart.shape[0]):
        for k in range(chart.shape[1] - 1):
            gap, height = max(a - chart[e, k, 0], chart[e, k, 0] - b, 0.0), chart[e, k, 1]
            nearness = 1.0 / math.sqrt(gap * gap + height * height)
            x = (b - a) * nearness
            total += chart[e, k, 4] * nearness * min(0.0625 * (x * x) * (x * x), 2.0 + 0.25 * x)
    return total
