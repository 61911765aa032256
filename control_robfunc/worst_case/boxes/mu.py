"""Bounds on μ at single frequencies, for a model whose Δ is not linear in its parameters.

At one point of the boundary, the characteristic polynomial is a complex number p(δ) + q(δ)·Δ,
where Δ is the model's complex block, if it has one. μ is one over the least size that makes it 0.
"""

import math
from contextlib import suppress

import numpy as np

from ..._clock import OutOfTimeError
from ..._types import Array
from ...kernels.constants import EPS
from .classifier import BoxClassifier, Boxes, split_axes
from .cuts import joined
from .taylor import combined, magnitude

#: The gap at which a frequency is left alone.
_TOLERANCE = 0.03
#: The ratio of the sizes that are tried one after another, and the most boxes for each.
_RATIO, _MOST_BOXES = 1.25, 5000
#: The frequencies that are worked on at once.
_AT_ONCE = 128
#: No size is tried beyond this multiple of the margin, so a μ below 1/20 of its peak is not told.
_RANGE = 20
#: The steps of the search for a zero, of which the last few only restore it.
_STEPS, _RESTORING = 14, 4
#: p counts as zero if a change of the parameters by this share of their size explains it.
_ZERO = 1e-8


def mu_by_boxes(
    classifier: BoxClassifier, omega: Array, margin: tuple[float, float]
) -> tuple[Array, Array]:
    """A lower and an upper bound at each frequency, given the bounds on the margin.

    If the clock ends the work, they are those reached by then.
    """
    pieces = np.array_split(omega, -(-omega.size // _AT_ONCE))
    searches = [_FrequencySearch(classifier, piece, margin) for piece in pieces]
    with suppress(OutOfTimeError), np.errstate(all="ignore"):
        for search in searches:
            search.run()
    attained, safe = np.hstack([(search.attained, search.safe) for search in searches])
    with np.errstate(divide="ignore"):
        return 1 / attained, 1 / np.minimum(safe, attained)


class _FrequencySearch:
    """For each frequency, a size that makes the polynomial zero, and one below which none does."""

    def __init__(
        self, classifier: BoxClassifier, omega: Array, margin: tuple[float, float]
    ) -> None:
        self.classifier, self.omega, self.skews = classifier, omega, classifier.skews
        self.attained, self.safe = np.full(omega.size, np.inf), np.full(omega.size, margin[0])
        typical = margin[1] if margin[1] < math.inf else max(margin[0], 1.0)
        self.limit = min(_RANGE * typical, 0.99 * classifier.model.space.radius_limit)

    def run(self) -> None:
        self._table, self._error = self.classifier.pole_values(self.omega)
        self._find_zeros()
        goal = np.minimum(self.attained / (1 + _TOLERANCE), self.limit)
        size = self.safe[0] or math.inf
        while (is_due := (self.safe < 0.999 * goal) & (self.safe >= 0.999 * size)).any():
            size *= _RATIO
            self._exclude(np.minimum(goal, size) * is_due)

    def _values(self, boxes: Boxes, is_wanted: Array) -> Array:
        """Taylor models by (entry of p and q, real or imaginary part, term, wanted pair).

        A pair is a frequency and a box, in that order.
        """
        features, is_used = self.classifier.features(boxes)[0], is_wanted.any(axis=0)
        table, error = (own[is_used] for own in (self._table, self._error))
        flat = -1, len(features)
        values = combined(table.reshape(flat), error.reshape(flat), features, magnitude(features))
        frequency, box = np.nonzero(is_wanted.T[is_used])
        pairs = values.reshape(*table.shape[:3], *features.shape[1:])[frequency, ..., box]
        return np.moveaxis(pairs, 0, -1)

    def _find_zeros(self) -> None:
        """From the nominal values, solve the linearised problem again and again."""
        delta, step = np.zeros((self.omega.size, self.skews.size)), 1e-6
        is_wanted = np.eye(self.omega.size, dtype=bool)
        for count in range(_STEPS):
            self.classifier.clock.check()
            offsets, rates = delta / (1 - self.skews * delta), (1 - self.skews * delta) ** -2
            parts = self._values(Boxes(offsets - step, offsets + step, is_wanted), is_wanted)
            p, *q = np.nan_to_num(parts[:, 0] + 1j * parts[:, 1], posinf=0, neginf=0)
            slopes = p[1 : 1 + self.skews.size].T * rates / step
            sizes, is_known = np.abs(delta).max(axis=1), np.isfinite(parts[0, 0, -1])
            gain = np.linalg.norm([own[0] for own in q], axis=0) if q else 0 * sizes
            is_zero = np.abs(p[0]) <= _ZERO * sizes * np.abs(slopes).sum(axis=1)
            needed = np.where(is_zero, sizes, np.maximum(sizes, np.abs(p[0]) / gain))
            self.attained = np.fmin(self.attained, np.where(is_known, needed, np.inf))
            if count < _STEPS - _RESTORING or q:
                target = _least_solution(slopes, (slopes * delta).sum(axis=1) - p[0], gain)
                delta += (target - delta) * (0.6 if count < _STEPS / 2 else 0.9)
            else:
                jacobian = np.stack([slopes.real, slopes.imag], axis=1)
                residual = np.stack([p[0].real, p[0].imag], axis=1)[:, :, None]
                delta -= (np.linalg.pinv(np.nan_to_num(jacobian)) @ residual)[:, :, 0]
            delta = np.clip(np.nan_to_num(delta), -self.limit, self.limit)

    def _exclude(self, goal: Array) -> None:
        """Halve boxes, innermost first, until no zero is left up to the goal of any frequency."""
        size = float(goal.max())
        low, high = -size / (1 + self.skews * size), size / (1 - self.skews * size)
        boxes, batch = (
            Boxes(low[None], high[None], (goal > self.safe)[None]),
            self.classifier.batch_size,
        )
        budget = _MOST_BOXES
        while budget > 0:
            inner = self.classifier.sizes(boxes)[0]
            is_open = boxes.is_open & (inner[:, None] < goal)
            reached = np.where(is_open, inner[:, None], goal).min(axis=0, initial=np.inf)
            # The factor is for the rounding of the ends of the range.
            self.safe = np.maximum(self.safe, np.minimum(reached, goal) * (1 - 1e-12))
            order = np.argsort(inner, kind="stable")
            order = order[is_open[order].any(axis=1)]
            if not order.size:
                return
            self.classifier.clock.check()
            boxes = boxes._replace(is_open=is_open)
            due, blame = self._tested(boxes.take(order[:batch]), goal)
            budget -= max(len(blame), 32)  # A short batch costs as much as that many boxes.
            axes = split_axes(blame, (due.high - due.low) / (high - low))
            boxes = joined([boxes.take(order[batch:]), due.halved(axes, due.frame()[0])])

    def _tested(self, boxes: Boxes, goal: Array) -> tuple[Boxes, Array]:
        """The boxes with the frequencies that are still open, and the blame for those.

        For a unit u, |p + q·Δ| ≥ Re(u* p) - size · ‖q‖. If the linear part of p keeps away from 0,
        the best u is normal to one of its slopes, or else along its constant term.
        """
        d, powers = self.skews.size, self.classifier.arithmetic.powers
        frequency, box = np.nonzero(boxes.is_open.T)
        parts = self._values(boxes, boxes.is_open)
        linear = parts[0, 0, : 1 + d] + 1j * parts[0, 1, : 1 + d]
        units = np.nan_to_num(np.sign(np.vstack([linear[:1], 1j * linear[1:]])))
        along = np.abs((units.conj()[:, None] * linear).real)
        unit = np.take_along_axis(
            units, (along[:, 0] - along[:, 1:].sum(axis=1)).argmax(0)[None], 0
        )
        moduli = np.abs(unit.real * parts[0, 0] + unit.imag * parts[0, 1])
        moduli[-1] = parts[0, :, -1].sum(axis=0) + 8 * EPS * magnitude(parts[0]).sum(axis=0)
        gains = np.sqrt((magnitude(parts[1:]) ** 2).sum(axis=(0, 1))) * (1 + 1e-12)
        is_open = boxes.is_open.copy()
        is_left = ~(moduli[0] > (magnitude(moduli[1:]) + goal[frequency] * gains) * (1 + 1e-12))
        is_open[box, frequency] = is_left
        terms = moduli[:-1] + goal[frequency] * np.abs(parts[1:, :, :-1]).sum(axis=(0, 1))
        # The highest terms stand for the remainder too. Halving gains least on the linear ones.
        degrees = powers.sum(axis=1)
        is_highest = degrees == degrees[-1]
        highest = np.abs(parts[0, :, :-1]).sum(axis=0)[is_highest].T @ powers[is_highest]
        shares = terms.T @ (powers * np.where(degrees > 1, 0.5, 0.05)[:, None])
        shares += 0.01 * np.abs(linear[1:]).T
        shares += np.fmin(moduli[-1], 1e100)[:, None] * highest / (highest.sum(1)[:, None] + 1e-300)
        blame = np.zeros(boxes.low.shape)
        np.add.at(blame, box[is_left], np.nan_to_num(shares / shares.sum(axis=1)[:, None])[is_left])
        return boxes._replace(is_open=is_open), blame


def _least_solution(slopes: Array, target: Array, gain: Array) -> Array:
    """By row, about the least real x with ``slopes @ x`` within ``gain * max|x|`` of `target`.

    By duality, that size is the largest Re(u* target) / (Σ |Re(u* slope)| + gain) over units u.
    Each x goes to the end that u favours, but for the one to whose slope u is normal.
    """
    turns = np.exp(1j * np.linspace(-1.2, 1.2, 25)) * np.sign(target)[:, None]
    units = np.nan_to_num(np.hstack([np.sign(1j * slopes), turns]))
    along = (units.conj()[:, :, None] * slopes[:, None]).real
    heights = (units.conj() * target[:, None]).real
    sizes = np.nan_to_num(heights / (np.abs(along).sum(axis=2) + gain[:, None] + 1e-300))
    rows, best = np.arange(len(slopes)), np.abs(sizes).argmax(axis=1)
    size = sizes[rows, best]
    x = size[:, None] * np.sign(along[rows, best])
    rows = rows[best < slopes.shape[1]]
    free = rows, best[rows]
    x[free] = 0
    rest = (target[rows] - (slopes * x)[rows].sum(axis=1)) / slopes[free]
    x[free] = np.clip(np.nan_to_num(rest.real), -np.abs(size[rows]), np.abs(size[rows]))
    return x
