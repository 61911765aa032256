"""The least stable, minimum-phase system whose gain lies above given sizes.

It minimises the mean of log |W| over log ω, subject to |W| ≥ the sizes. W is a gain times
sections of second order, and one of first order if its order is odd. The unknowns are the
logarithms of the gain, of the corner frequencies and of the damping ratios, so every W is stable
and has a stable inverse. The problem is not convex. Each order starts from the best fits of the
two orders below, with a pole and a zero that cancel put in at several places.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._types import Array

#: The points at which the mean is taken, and the intervals whose largest size is kept at first.
_BINS = 120
#: A pole or a zero may lie this factor outside the band.
_BEYOND = 30.0
_LEAST_DAMPING = 0.005
#: The places at which a new section is tried, besides the one where the last fit is tightest.
_PLACES = 7


class Fit(NamedTuple):
    """Logarithms: of the gain, and for zeros and then poles ``[ω, ζ, ω, ζ, ...]``.

    A last ω with no ζ is a real root. Each factor is 1 at s = 0.
    """

    gain: float
    zeros: Array
    poles: Array

    @classmethod
    def of(cls, x: Array) -> "Fit":
        return cls(x[0], *np.split(x[1:], 2))

    def roots(self) -> tuple[Array, Array]:
        """The zeros and the poles."""
        return _roots(self.zeros), _roots(self.poles)


def cover(frequencies: Array, sizes: Array, order: int, band: tuple[float, float]) -> Fit:
    """A fit that all but covers the sizes. The mean is taken over the `band`."""
    problem = _CoverProblem(frequencies, np.log(np.maximum(sizes, 1e-12 * sizes.max())), band)
    fits = [Fit(problem.levels.max(), np.zeros(0), np.zeros(0))]
    for _ in range(order):
        found = [problem.improved(start) for start in problem.starts(fits)]
        fits.append(problem.completed(min(found, key=problem.cost)))
    return fits[-1]


class _CoverProblem:
    def __init__(self, frequencies: Array, levels: Array, band: tuple[float, float]) -> None:
        self.frequencies, self.levels, ends = frequencies, levels, np.log(band)
        self.grid = np.geomspace(*band, _BINS)
        self.range = ends[0] - np.log(_BEYOND), ends[1] + np.log(_BEYOND)
        # The points that are held as constraints: the highest of each bin, and both ends.
        bins, by_level = np.searchsorted(self.grid, frequencies), np.argsort(-levels)
        highest = by_level[np.unique(bins[by_level], return_index=True)[1]]
        self.held = np.union1d(highest, [frequencies.argmin(), frequencies.argmax()])

    def starts(self, fits: list[Fit]) -> list[Fit]:
        """Fits of the next order, with the gains of the last two."""
        # A narrow peak holds up all of a fit of lower order, and a resonance there relieves it.
        places = np.linspace(np.log(self.grid[0]), np.log(self.grid[-1]), _PLACES + 2)[
            1:-1
        ].tolist()
        found = [_extended(fits[-1], [place]) for place in places]
        for fit in fits[-2:-1]:
            shortfall = self.shortfalls(fit)
            tightest = self.frequencies[np.argsort(-shortfall)[:3]].clip(*self.grid[[0, -1]])
            peak = self.frequencies[self.levels.argmax()].clip(*self.grid[[0, -1]])
            found += [_extended(fit, [place, np.log(0.1)]) for place in np.log([*tightest, peak])]
            found += [_extended(fit, [place, np.log(0.7)]) for place in places]
        return found

    def shortfalls(self, fit: Fit) -> Array:
        return self.levels - _log_gain(fit, self.frequencies)[0]

    def cost(self, fit: Fit) -> float:
        """The mean of log |W|, once it has been raised to cover every point."""
        return float(_log_gain(fit, self.grid)[0].mean() + self.shortfalls(fit).max())

    def completed(self, fit: Fit) -> Fit:
        """Hold the points that a fit misses too, and improve it, until it misses none."""
        for _ in range(8):
            shortfalls = self.shortfalls(fit)
            missed = np.argsort(-shortfalls)[:10]
            if shortfalls[missed[0]] < 1e-4:
                break
            self.held = np.union1d(self.held, missed)
            fit = self.improved(fit)
        return fit._replace(gain=fit.gain + self.shortfalls(fit).max())

    def improved(self, start: Fit) -> Fit:
        """A local minimum, by sequential quadratic programming; or the start, if that is better."""
        frequencies, levels = self.frequencies[self.held], self.levels[self.held]
        order, (low, high) = len(start.poles), self.range
        is_damping = np.r_[False, np.tile(np.arange(order) % 2 == 1, 2)]
        bounds = [(np.log(_LEAST_DAMPING), None) if own else (low, high) for own in is_damping]
        # The roots of a heavily damped section are near 2ζω and ω / 2ζ. Both must stay in range.
        dampings = np.eye(2 * order + 1)[is_damping]
        corners = np.roll(dampings, -1, axis=1)
        spread = np.vstack([corners - dampings, -corners - dampings])
        room = np.repeat([-low, high], len(dampings))

        def mean(x: Array) -> tuple[float, Array]:
            values, slopes = _log_gain(Fit.of(x), self.grid)
            return values.mean(), slopes.mean(axis=0)

        def excess(x: Array) -> Array:
            return np.r_[_log_gain(Fit.of(x), frequencies)[0] - levels, spread @ x + room]

        def slopes(x: Array) -> Array:
            return np.vstack([_log_gain(Fit.of(x), frequencies)[1], spread])

        with np.errstate(all="ignore"):
            x = minimize(
                mean,
                np.r_[start.gain, start.zeros, start.poles],
                jac=True,
                method="SLSQP",
                bounds=[(None, None), *bounds[1:]],
                constraints={"type": "ineq", "fun": excess, "jac": slopes},
                options={"maxiter": 80, "ftol": 1e-5},
            ).x
            is_usable = np.isfinite(x).all() and (spread @ x + room > -1).all()
            return Fit.of(x) if is_usable and np.isfinite(self.cost(Fit.of(x))) else start


def _log_gain(fit: Fit, frequencies: Array) -> tuple[Array, Array]:
    """log |W| at some frequencies, and a row of its derivatives by the unknowns for each."""
    (top, by_zeros), (bottom, by_poles) = (_log_size(own, frequencies) for own in fit[1:])
    return fit.gain + top - bottom, np.column_stack([np.ones(len(top)), by_zeros, -by_poles])


def _log_size(unknowns: Array, frequencies: Array) -> tuple[Array, Array]:
    """The same for a product of factors 1 + 2ζ s/ω + (s/ω)², and maybe one 1 + s/ω."""
    values, slopes = np.zeros(len(frequencies)), np.empty((len(frequencies), len(unknowns)))
    for k in range(0, len(unknowns), 2):
        u = (frequencies * np.exp(-unknowns[k])) ** 2
        if k + 1 == len(unknowns):
            square, slopes[:, k] = 1 + u, -u / (1 + u)
        else:
            damped = 4 * np.exp(2 * unknowns[k + 1]) * u
            square = (1 - u) ** 2 + damped
            slopes[:, k], slopes[:, k + 1] = (2 * u * (1 - u) - damped) / square, damped / square
        values += np.log(square) / 2
    return values, slopes


def _extended(fit: Fit, section: list[float]) -> Fit:
    """The same gain at a higher order: with one more section both above and below the line."""

    def joined(own: Array) -> Array:
        if len(section) == 2:
            return np.r_[section, own]
        if len(own) % 2 == 0:
            return np.r_[own, section]
        # Two real roots make a section with ω = √(ab) and ζ = (a + b) / 2ω.
        first, second = own[-1], section[0]
        return np.r_[own[:-1], (first + second) / 2, np.log(np.cosh((first - second) / 2))]

    return Fit(fit.gain, joined(fit.zeros), joined(fit.poles))


def _roots(unknowns: Array) -> Array:
    values, roots = np.exp(unknowns), []
    for omega, damping in zip(values[:-1:2], values[1::2], strict=True):
        larger = damping + np.sqrt(damping**2 - 1 + 0j)
        roots += [-omega * larger, -omega / larger]
    return np.array([*roots, *(-values[-1:] if len(values) % 2 else ())], dtype=complex)
