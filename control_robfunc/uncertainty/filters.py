"""Random stable systems with real poles and an H∞ norm of exactly 1.

No norm is ever computed. A scalar filter whose peak is 1 by construction is the largest
singular value of a constant matrix, and all-pass factors on either side keep the singular values.
"""

import numpy as np

from .._types import Array
from .full import orthonormalise

Span = tuple[float, float]

#: The peak lies below this fraction of the filter's faster pole, so that the gain at half that
#: pole exceeds the gain at infinity. Otherwise `control.linfnorm` can miss it by 10% and more.
_HIGHEST_PEAK = 0.85


def draw_filters(
    rng: np.random.Generator,
    n: int,
    shape: tuple[int, int],
    order: int,
    band: Span,
    rates: Span,
    discrete: bool,
) -> Array:
    """`n` systems ``[[A, B], [C, D]]`` that peak within `band` and have poles at minus `rates`.

    A discrete system is the image of a continuous one under s = (z - 1)/(z + 1).
    """
    short, long = sorted(shape)
    cascade = _Cascade(n, order, short)
    own = min(order, 2)
    poles = _log_uniform(rng, rates, (order, n))
    before = (order - own) // 2
    for rate in poles[own : own + before]:
        cascade.all_pass(rate, _frames(rng, n, short, 1)[:, :, 0])
    cascade.multiply(_frames(rng, n, short, short))
    floor, signs = rng.random(n), rng.choice([-1.0, 1.0], (3, n))
    if own == 1:
        through, weights = _shelf(poles[0], floor, signs)
    else:
        peak = np.minimum(_log_uniform(rng, band, (n,)), _HIGHEST_PEAK * poles[:2].max(axis=0))
        through, weights = _peak(poles[:2], peak, floor, signs)
    cascade.shape(poles[:own], through, weights)
    singular = np.hstack([np.ones((n, 1)), np.abs(through)[:, None] * rng.random((n, short - 1))])
    cascade.multiply(_frames(rng, n, long, short) * singular[:, None, :])
    for rate in poles[own + before :]:
        cascade.all_pass(rate, _frames(rng, n, long, 1)[:, :, 0])
    packed = np.concatenate([cascade.rates, cascade.outputs], axis=1)
    if discrete:
        _make_discrete(packed, order)
    return packed if shape[0] == long else packed.swapaxes(1, 2)


class _Cascade:
    """A stack of systems that grows at its output end, so that A is lower triangular."""

    def __init__(self, n: int, order: int, inputs: int) -> None:
        #: [A B] and [C D].
        self.rates = np.zeros((n, order, order + inputs))
        self.outputs = np.tile(np.eye(inputs, order + inputs, order), (n, 1, 1))
        self.states = 0

    def multiply(self, gains: Array) -> None:
        """Append constant matrices."""
        self.outputs = gains @ self.outputs

    def all_pass(self, rate: Array, direction: Array) -> None:
        """Append (s - rate)/(s + rate) along a unit `direction`, and 1 across it."""
        k = self._add_state(rate, np.einsum("ni,nij->nj", direction, self.outputs))
        self.outputs[:, :, k] -= np.sqrt(2 * rate)[:, None] * direction

    def shape(self, rates: Array, through: Array, weights: list[Array]) -> None:
        """Append, on the first output, `through` plus a sum of orthonormal lags.

        The lags are 1/(s + p) and (s - p)/((s + p)(s + q)), which stay apart even when p = q.
        """
        feed = self.outputs[:, 0].copy()
        self.outputs[:, 0] *= through[:, None]
        for rate, weight in zip(rates, weights, strict=True):
            k = self._add_state(rate, feed)
            self.outputs[:, 0, k] = weight / np.sqrt(2 * rate)
            feed[:, k] = -np.sqrt(2 * rate)

    def _add_state(self, rate: Array, feed: Array) -> int:
        k = self.states
        self.rates[:, k] = np.sqrt(2 * rate)[:, None] * feed
        self.rates[:, k, k] = -rate
        self.states += 1
        return k


def _shelf(p: Array, floor: Array, signs: Array) -> tuple[Array, list[Array]]:
    """(high s + low p)/(s + p), with a gain of 1 at one end of the axis, `floor` at the other."""
    low, high = signs[:2] * np.where(signs[2] > 0, [floor, floor**0], [floor**0, floor])
    return high, [(low - high) * p]


def _peak(rates: Array, peak: Array, floor: Array, signs: Array) -> tuple[Array, list[Array]]:
    """A factor g of |g(jω)|² = 1 - κ (ω² - peak²)² / ((ω² + p²)(ω² + q²)).

    The gain falls away on both sides of `peak`, and κ makes it `floor` at the lower end. The
    signs choose among all the real factors.
    """
    p, q = rates
    ratio = peak**2 / (p * q)
    depth = 1 - floor**2
    kappa = depth / np.maximum(1, ratio) ** 2
    # The numerator is high s² + middle s + low p q.
    high = signs[0] * np.sqrt(1 - kappa)
    low = signs[1] * np.sqrt(1 - depth * np.minimum(1, ratio) ** 2)
    middle = signs[2] * np.sqrt((p - q) ** 2 + 2 * p * q * (1 + kappa * ratio + low * high))
    linear, constant = middle - high * (p + q), (low - high) * p * q
    return high, [(constant + p * linear) / (p + q), (q * linear - constant) / (p + q)]


def _make_discrete(packed: Array, order: int) -> None:
    """Substitute s = (z - 1)/(z + 1) in place, which keeps the H∞ norm."""
    a, b = packed[:, :order, :order], packed[:, :order, order:]
    c, d = packed[:, order:, :order], packed[:, order:, order:]
    inverse = np.tril(np.linalg.inv(np.eye(order) - a))
    c[:] = c @ inverse
    d += c @ b
    c *= np.sqrt(2)
    b[:] = np.sqrt(2) * inverse @ b
    a[:] = 2 * inverse - np.eye(order)


def _frames(rng: np.random.Generator, n: int, rows: int, cols: int) -> Array:
    """`n` matrices with orthonormal columns, from the Haar measure."""
    return orthonormalise(rng.standard_normal((cols, rows, n))).T


def _log_uniform(rng: np.random.Generator, span: Span, shape: tuple[int, ...]) -> Array:
    return span[0] * (span[1] / span[0]) ** rng.random(shape)
