"""A compiled test of the peak gain of small systems, which answers only when it is certain.

Column a of G is a fraction N_a(s) / d_a(s). The gain is below 1 at every frequency exactly when
the polynomial matrix P(ω) = diag(|d_a|²) - N*N is positive definite on the whole axis.

The computed fraction is exact for a state equation with a residual of about
ε (|s| + ‖A‖) ‖x‖, where x = adj(sI - A) B. With y = C adj(sI - A), that changes P by at most
ε (|s| + ‖A‖) ‖x‖ ‖y‖ to first order. The same bound covers LAPACK's solution of the state
equation. It is itself a polynomial in ω, and a verdict has to clear it at every frequency.

Here ε stands for `ROOM` times the `backward_error` of the reduction, which is the safety factor of
this bound of first order. ‖x‖ and ‖y‖ are bounded by the norms of their coefficients.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._types import Array
from ..kernels.characteristic import expand_fractions
from ..kernels.constants import EPS, PASS, UNSURE
from ..kernels.gain_positivity import MAX_DEPTH, add_product, decide_positivity
from ..kernels.lanes import WIDTH, aligned
from ..kernels.modal_errors import ROOM, backward_error
from ..lti.balancing import balanced, state_scales
from ..lti.polynomials import substitution
from ..lti.statespace import Matrices
from ..models.model import Batch
from .screen import Screen

#: Beyond this order, polynomials decide too few samples to pay.
MAX_STATES = 32
#: With more inputs and more outputs than this, LAPACK is as fast.
_MAX_SIDE = 8
#: How many samples of a stack are looked at to choose its scaling.
_SCALING_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class PolynomialGainScreen(Screen):
    """The test between some outputs and inputs. It declines a batch of `least` samples or fewer."""

    channels: tuple[Array, Array]
    level: float
    least: int = 0

    def verdicts(self, batch: Batch) -> Array:
        verdicts = np.full(len(batch), UNSURE, dtype=np.int8)
        if len(batch) <= self.least:
            return verdicts
        for rows, stack in batch.channels(*self.channels):
            verdicts[rows] = screen_gains(stack, bool(batch.model.dt), self.level)
        return verdicts


def screen_gains(stack: Matrices, discrete: bool, level: float) -> Array:
    """`PASS`, `FAIL` or `UNSURE` for whether each stable system's gain stays below `level`."""
    count, states = stack.A.shape[:2]
    if not (0 < states <= MAX_STATES and min(stack.D.shape[1:]) <= _MAX_SIDE and level > 0):
        return np.full(count, UNSURE, dtype=np.int8)
    if stack.D.shape[2] > stack.D.shape[1]:
        stack = stack.dual()
    # Whatever overflows ends as inf or NaN, which the last kernel leaves undecided.
    with np.errstate(all="ignore"):
        # Polynomials in z - 1 keep the digits of poles that crowd near 1.
        shift = int(discrete and stack.A[0].trace().real > states / 2)
        system, rate = _scaled(stack, shift, level, rescale_time=not discrete)
        fractions, errors = _fractions(system, states, shift / rate)
        if discrete:
            fractions = _bilinear_table(states, shift) @ fractions
            errors = _bilinear_table(2 * states, shift, -1) @ errors
        return _decide(fractions, errors)


def _scaled(stack: Matrices, shift: int, level: float, rescale_time: bool) -> tuple[Array, float]:
    """``[[A - shift I, B], [C, D]]`` for a level of 1, balanced, with the samples last.

    Also the factor by which time was scaled. One scaling serves the whole stack. A poor one
    only makes the error bound larger.
    """
    count, n = stack.A.shape[:2]
    system = np.empty(
        (n + stack.D.shape[1], n + stack.D.shape[2], count), np.result_type(float, *stack)
    )
    for part, home in zip(stack, Matrices.split(system.transpose(2, 0, 1), n), strict=True):
        home.transpose(1, 2, 0)[...] = part.transpose(1, 2, 0)
    if shift:
        system[np.arange(n), np.arange(n)] -= shift
    typical = np.abs(system[:, :, :: 1 + count // _SCALING_SAMPLES]).max(axis=2)
    typical[~np.isfinite(typical)] = 1.0
    speed = balanced(Matrices.split(typical, n)).A.max()
    speed = np.ldexp(1.0, np.frexp(speed)[1])
    # B and C are balanced together with A, as one more row and column.
    bordered = np.zeros((n + 1, n + 1))
    bordered[:n, :n] = typical[:n, :n] / speed
    bordered[:n, n] = typical[:n, n:].max(axis=1) / speed
    bordered[n, :n] = typical[n:, :n].max(axis=0) / level
    scales = state_scales(np.minimum(bordered, 1e300))
    rate = speed if rescale_time else 1.0
    left, right = (np.full(size, scales[n]) for size in typical.shape)
    left[:n], right[:n] = scales[:n] * rate, scales[:n]
    left[n:] *= level
    system *= (right / left[:, None])[:, :, None]
    return system, rate


def _fractions(system: Array, n: int, shift: float) -> tuple[Array, Array]:
    """For each input its denominator and numerators; and the bound on the error in P."""
    outputs, count = system.shape[0] - n, system.shape[2]
    rows = system.reshape(-1, count).T.copy()
    columns = np.arange(rows.shape[1]).reshape(system.shape[:2])
    fractions, reach = (_samples_last(part, count) for part in _expand(rows, columns, n))
    sight = _samples_last(_expand(rows, columns[:, :n].T, n)[1], count)
    ones, allowance = np.ones((n + 1, n + 1)), ROOM * backward_error(n)
    product, errors = np.zeros((2 * n - 1, count)), np.zeros((2 * n + 1, count))
    add_product(np.sqrt(reach[0]), np.sqrt(sight[0]), allowance * ones, product)
    norm = np.sqrt(_sum_of_squares("ijt,ijt->t", system[:n, :n])) + shift
    errors[:-2] = norm * product
    errors[1:-1] += product
    # Forming P and subdividing it round in proportion to the sizes of its terms: once for each
    # output, and by ε / 2 at each of the 2n means of each halving, with 2 to spare.
    sizes = np.sqrt(_sum_of_squares("abkt,abkt->kt", fractions))
    add_product(sizes, sizes, (MAX_DEPTH * (n + 2) + outputs) * EPS * ones, errors)
    return fractions, errors


def _expand(systems: Array, columns: Array, n: int) -> tuple[Array, Array]:
    """The sheets of `expand_fractions` for each input, and the sum of its `squares`."""
    (height, width), dtype, groups = columns.shape, systems.dtype, -(-len(systems) // WIDTH)
    out = aligned((width - n, groups, 1 + height - n, n + 1), dtype)
    squares = aligned((groups, 1, n), np.dtype(float))
    work = aligned((height + 1, n + 1), dtype), aligned((n + 2, n + 2), dtype)
    for k, own in enumerate(out):
        expand_fractions(systems, columns.take([n + k, *range(n)], axis=1), *work, own, squares)
    return out, squares


def _samples_last(sheets: Array, count: int) -> Array:
    """One sheet for each group of lanes, as one array with the samples along its last axis."""
    if np.iscomplexobj(sheets):  # A sheet keeps the real parts of its lanes together.
        sheets = sheets.view(float)[..., :WIDTH] + 1j * sheets.view(float)[..., WIDTH:]
    joined = np.moveaxis(sheets, -4, -2).reshape(*sheets.shape[:-4], *sheets.shape[-3:-1], -1)
    return np.ascontiguousarray(joined[..., :count])


def _sum_of_squares(subscripts: str, array: Array) -> Array:
    return np.einsum(subscripts, array.conj(), array).real


def _decide(fractions: Array, errors: Array) -> Array:
    """The verdicts from the fractions, as polynomials in jω, and the error bound, in ω."""
    inputs, _, terms, count = fractions.shape
    is_real = not np.iscomplexobj(fractions)
    in_phase, quadrature = _phases(terms)
    # P is stored as `kernels.gain_positivity` describes. First come the |d|², and then -N*N.
    spectrum = np.zeros((inputs, inputs, 2 * terms - 1, count), fractions.dtype)
    for a in range(inputs):
        add_product(fractions[a, 0], fractions[a, 0], in_phase, spectrum[a, a])
        if not is_real:
            add_product(fractions[a, 0], 1j * fractions[a, 0], quadrature, spectrum[a, a])
    units = spectrum[0, 0].real.copy()
    for a in range(inputs):
        for b in range(a, inputs):
            for left, right in zip(fractions[a, 1:], fractions[b, 1:], strict=True):
                add_product(left, right, -in_phase, spectrum[a, b])
                if not is_real:
                    add_product(left, 1j * right, -quadrature, spectrum[a, b])
                elif b > a:
                    add_product(left, right, -quadrature, spectrum[b, a])
            if not is_real and b > a:
                spectrum[b, a] = spectrum[a, b].imag
    spectrum = spectrum.real.reshape(inputs**2, -1, count)
    if is_real and inputs == 1:
        # P is even, and halving the degree makes the search several times cheaper.
        return _positivity(spectrum[:, ::2], _even_bound(errors), units[::2])
    verdicts = _positivity(spectrum, errors, units)
    if is_real:
        return verdicts
    signs = (-1.0) ** np.arange(len(errors))[:, None]
    negative = _positivity(signs * spectrum, errors, signs * units)
    return np.where(verdicts == PASS, negative, verdicts)


def _positivity(*polynomials: Array) -> Array:
    verdicts = np.empty(polynomials[0].shape[-1], dtype=np.int8)
    spectrum, errors, units = map(np.ascontiguousarray, polynomials)
    decide_positivity(spectrum, errors, units, verdicts)
    return verdicts


def _even_bound(errors: Array) -> Array:
    """A polynomial in ω² that bounds one in ω, by 2ω ≤ c + ω²/c at the best c for each term."""
    even, odd = errors[::2].copy(), errors[1::2] / 2
    balance = np.sqrt(even[:-1] / even[1:])
    even[:-1] += odd * balance
    even[1:] += odd / balance
    return even


@lru_cache
def _phases(terms: int) -> tuple[Array, Array]:
    """The real and imaginary parts of conj(j^i) j^k."""
    powers = np.array([1, 1j, -1, -1j])[np.arange(terms) % 4]
    products = np.outer(powers.conj(), powers)
    return products.real.copy(), products.imag.copy()


@lru_cache
def _bilinear_table(degree: int, shift: int, sign: int = 1) -> Array:
    """The map from p(z - shift) to (1 - v)^degree p(z - shift) at z = (1 + v) / (1 - v).

    With a `sign` of -1, the factors 1 - v become 1 + v, so that the map bounds magnitudes.
    """
    return substitution(degree, [1, -sign], [1 - shift, 1 + shift])
