"""Local search for small perturbations that make I - ΔM singular, from many starts at once.

A state is a direction x, a radius r and a place t on the curve, for which an eigenvalue f of
I - Δ(r x) M(t) is zero. Newton's method keeps it so, by r and by whichever of t and the phase of
the complex blocks is the more effective. Meanwhile x and t go down the reduced gradient of log r.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._clock import Clock
from ..._types import Array
from ...lti.stacks import TINY, adjoint, apply, finite, inverse, leading_vectors, unit
from .problem import SingularityProblem

#: The work of the first look at all starts, in nominal seconds.
_SURVEY = 0.05
#: Newton's method has converged when its step in log r is below this.
_SOLVED = 1e-7


class Starts(NamedTuple):
    """Guesses of a perturbation, of any size, and of the place on the curve."""

    x: Array
    t: Array


class Candidate(NamedTuple):
    """A perturbation, with its size, that makes I - ΔM(t) singular."""

    size: float
    x: Array
    t: float


class _Iterates(NamedTuple):
    x: Array
    radius: Array
    t: Array
    #: The left and right eigenvectors of f.
    left: Array
    right: Array
    #: The derivatives of -log r by x, and last by t in units of the distance to a pole.
    slopes: Array
    residual: Array

    def take(self, rows: Array) -> "_Iterates":
        return _Iterates(*(part[rows] for part in self))


def _solved(parts: list[_Iterates]) -> _Iterates:
    states = _Iterates(*map(np.concatenate, zip(*parts, strict=True)))
    return states.take(states.residual < _SOLVED)


class LocalSearch:
    """The search on one problem."""

    def __init__(self, problem: SingularityProblem, clock: Clock) -> None:
        self.problem, self.structure, self.clock = problem, problem.structure, clock
        signals, states = sum(self.structure.shape) / 2, problem.response.poles.size
        # The work of one step of Newton's method from one start.
        step_work = 8e-6 + 2e-7 * signals**2 + 1e-9 * signals**3 + 3e-8 * states * signals
        self._cube = signals**3
        self._room = int(np.clip(_SURVEY / (12 * step_work), 1, 400))
        self._rng = np.random.default_rng(0)

    @cached_property
    def gains(self) -> Array:
        """An estimate of the balanced gain of M at each point of the problem's grid."""
        grid = self.problem.grid
        pieces = np.array_split(grid, -(-grid.size // (8 * self._room)))
        return np.concatenate([self._principal(t)[0] for t in pieces])

    def survey(self) -> Starts:
        """Starts along the whole curve, chiefly where the gain is high."""
        structure, gains = self.structure, self.gains
        padded = np.pad(gains, 1)
        peaks = (gains >= padded[:-2]) & (gains >= padded[2:])
        peaks[[0, -1]] = True
        t = self.problem.grid[np.lexsort((-gains, ~peaks))][: max(6, self._room // 4)]
        turns = np.exp(1j * np.pi * np.array([0, 0.25, -0.25, 0.5]))
        aligned = (turns[:, None, None] * self._principal(t)[1]).real.reshape(-1, structure.width)
        count = t.size * max(1, min(self._room // t.size - len(turns), 8))
        # Not every worst case is a vertex, so random directions do not all go as far as one.
        scattered, lengths = self._rng.standard_normal((2, count, structure.width))
        slopes = np.vstack([aligned, scattered])[: max(self._room, 12)]
        steps = np.vstack([np.full(aligned.shape, 1e3), 2 * np.abs(lengths)])[: len(slopes)]
        x = structure.advance(np.zeros_like(slopes), slopes, steps)
        return Starts(x, np.resize(t, len(x)))

    def along(self, point: Array) -> Starts:
        """Starts all along the curve for one point of the whole space, of size 1.

        Dynamic blocks and the block of a gain limit are filled at random.
        """
        structure, t = self.structure, self.problem.grid
        t = t[np.unique(np.linspace(0, t.size - 1, max(6, self._room // 2)).astype(int))]
        slopes = self._rng.standard_normal((t.size, structure.width))
        x = structure.advance(np.zeros_like(slopes), slopes, np.ones(slopes.shape))
        known = structure.grows & ~structure.is_dynamic
        x[:, known] = point[structure.sources[known]]
        return Starts(x, t)

    def run(self, starts: Starts) -> list[Candidate]:
        """Descend from the last of `starts`, and return the best few results, smallest first."""
        rows = np.arange(len(starts.t))[-max(self._room, 12) :]
        pieces = np.array_split(rows, -(-rows.size // self._room))
        begun = [self._begin(starts.x[piece], starts.t[piece]) for piece in pieces]
        # At a multiple eigenvalue Newton's method can lose a start that is already a solution.
        plain = self._candidates(_solved(begun), 2)
        states = _solved([self._restore(part, 8) for part in begun])
        steps = np.full(states.slopes.shape, 0.5)
        for keep, rounds in ((min(48, self._room), 4), (min(8, self._room), 14), (2, 40)):
            best = self._ranked(states)[:keep]
            states, steps = states.take(best), steps[best]
            for _ in range(rounds if best.size else 0):
                states, steps, promise = self._descend(states, steps)
                if promise.max() < 1e-10:
                    break
        if states.t.size:
            states = _solved([self._restore(states, 2, tolerance=0), states])
        return sorted(plain + self._candidates(states, 3), key=self._handicapped)

    def _handicapped(self, candidate: Candidate) -> float:
        """The size, such that an end of the curve beats a neighbour that only ties with it."""
        return candidate.size * (1 if self._pinned(np.array(candidate.t)) else 1 + 10 * _SOLVED)

    def _candidates(self, states: _Iterates, count: int) -> list[Candidate]:
        x = states.x * self.structure.scales(states.radius)
        return [
            Candidate(states.radius[k], x[k], states.t[k]) for k in self._ranked(states)[:count]
        ]

    def _ranked(self, states: _Iterates) -> Array:
        """The states from the smallest up, with those last that only repeat a radius."""
        keys = np.log(states.radius) + 10 * _SOLVED * ~self._pinned(states.t)
        order = np.argsort(keys, kind="stable")
        repeats = np.diff(keys[order], prepend=-np.inf) < 20 * _SOLVED
        return order[np.argsort(repeats, kind="stable")]

    def _principal(self, t: Array) -> tuple[Array, Array]:
        """The largest balanced gain at each t, and the slopes of Δ that feed it back."""
        self.clock.check()
        m = finite(self.problem.response.at(self.problem.curve, t)[0])
        outputs, inputs = self.structure.balance(np.abs(m))
        m = finite(m * outputs[:, :, None] / inputs[:, None, :])
        z, w = leading_vectors(m)
        return np.linalg.norm(apply(m, w), axis=1), self.structure.slopes(w.conj(), z)

    def _pinned(self, t: Array) -> Array:
        """Which states stay at an end of the band."""
        return (t == self.problem.band[0]) | (t == self.problem.band[1])

    def _on_real_axis(self, t: Array) -> Array:
        """Which states are at an end of the curve, where M is real for a real system."""
        return (t == 0) | (t == self.problem.curve.end)

    def _begin(self, x: Array, t: Array) -> _Iterates:
        """Scale each direction by the eigenvalue of ΔM that looks the most promising."""
        structure = self.structure
        self.clock.check(flops=80 * self._cube * len(t))
        x = x.copy()
        x[np.ix_(self._on_real_axis(t), self._real_at_ends())] = 0
        x = finite(x / structure.scales(structure.sizes(x)))
        x = structure.advance(x, x, np.zeros(x.shape))
        m = finite(self.problem.response.at(self.problem.curve, t)[0])
        loop = structure.matrices(x * structure.grows) @ m
        if self.problem.has_gain:
            fixed = structure.matrices(x * ~structure.grows) @ m
            loop = inverse(np.eye(structure.shape[0]) - fixed) @ loop
        values = np.linalg.eigvals(finite(loop))
        # Rounding splits a double eigenvalue, as a squared parameter gives, but keeps the mean.
        twins = np.abs(values[:, None] - values[:, :, None]) <= 1e-6 * np.abs(values[:, None])
        values = apply(twins, values) / twins.sum(axis=2)
        if (structure.is_complex & structure.grows).sum() == structure.grows.sum():
            value = values[np.arange(len(t)), np.abs(values).argmax(axis=1)]
            free = ~(self._on_real_axis(t) & structure.is_dynamic.any())
            angles = np.where(free, -np.angle(value), np.pi * (value.real < 0))
            x = np.where(structure.grows, structure.turned(x, angles), x)
            value = value * np.exp(1j * angles)
        else:
            merit = np.abs(values.real) * np.cos(np.angle(values)) ** 4
            value = values[np.arange(len(t)), merit.argmax(axis=1)]
            x *= structure.scales(np.where(value.real < 0, -1.0, 1.0))
        left, right = self._rng.standard_normal((2, len(t), structure.shape[0])) + 0j
        slopes = np.zeros((len(t), structure.width + 1))
        residual = np.where(np.abs(value) > 1e-200, np.abs(np.sin(np.angle(value))) / 10, np.inf)
        return _Iterates(x, 1 / (np.abs(value) + TINY), t, left, right, slopes, residual)

    def _real_at_ends(self) -> Array:
        """The coordinates that must be zero on the real axis, where a real system is real."""
        imaginary = self.structure.imaginary
        return imaginary[self.structure.is_dynamic[imaginary]]

    def _descend(self, states: _Iterates, steps: Array) -> tuple[_Iterates, Array, Array]:
        """One step of each state, new lengths of step, and the gain that the step promised."""
        structure = self.structure
        x = structure.advance(states.x, states.slopes[:, :-1], steps[:, :-1])
        drift = np.sign(states.slopes[:, -1]) * np.minimum(steps[:, -1], 1)
        moves = np.column_stack([x - states.x, drift])
        t = self._moved(states.t, drift * self._reach(states.t))
        trial = self._restore(states._replace(x=x, t=t), 5)
        solved = trial.residual < _SOLVED
        better = solved & (trial.radius <= states.radius)
        # A unit has gone too far if the new slope points back along its move.
        products = trial.slopes * moves
        products[:, :-1] = structure.unit_sums(products[:, :-1])
        overshot = (products < 0) & solved[:, None]
        blamed = np.where(overshot.any(axis=1, keepdims=True), np.where(overshot, 0.3, 0.8), 0.3)
        factors = np.where(better[:, None], np.where(overshot, 0.5, 1.6), blamed)
        promise = np.abs((states.slopes * moves).sum(axis=1))
        merged = _Iterates(*(part.copy() for part in states))
        for old, new in zip(merged, trial, strict=True):
            old[better] = new[better]
        return merged, np.minimum(steps * factors, 8), promise

    def _reach(self, t: Array) -> Array:
        """How far t can go before M changes much; zero at the ends."""
        curve, poles, pinned = self.problem.curve, self.problem.response.poles, self._pinned(t)
        t = np.where(pinned, 0, t)
        distances = np.abs(curve.points(t)[:, None] - poles).min(axis=1, initial=1e300)
        reach = np.minimum(distances / np.abs(curve.velocity(t)), curve.end)
        return np.where(pinned | (poles.size == 0), 0, reach)

    def _moved(self, t: Array, change: Array) -> Array:
        """t after a change. A state that is not at an end stops short of it."""
        (low, high), (start, end) = self.problem.span, self.problem.band
        first = max(start * (1 + 1e-5), 1e-4 * min(low, end))
        last = min(end * (1 - 1e-5), 1e5 * max(high, start))
        return np.where(self._pinned(t), t, np.clip(t + change, np.maximum(t / 8, first), last))

    def _restore(self, states: _Iterates, iterations: int, tolerance: float = _SOLVED) -> _Iterates:
        """Newton's method for f = 0."""
        structure, problem = self.structure, self.problem
        x, radius, t, left, right, slopes, residual = states
        pinned, identity = self._pinned(t), np.eye(structure.shape[0])
        is_real = self._on_real_axis(t)
        rigid = is_real & structure.is_dynamic.any()
        for _ in range(iterations):
            self.clock.check(flops=20 * self._cube * len(t))
            m, rate = problem.response.at(problem.curve, t)
            scales = structure.scales(radius)
            delta = structure.matrices(x * scales)
            gap = finite(identity - delta @ m)
            inverted = finite(inverse(gap))
            back = adjoint(inverted)
            for _ in range(3):
                right, left = unit(apply(inverted, right)), unit(apply(back, left))
            row, image = left.conj(), apply(gap, right)
            by_x = structure.slopes(row, apply(m, right)) * scales
            by_radius = (by_x * x * structure.grows).sum(axis=1)
            # From here on everything is in units of the change that log r makes.
            by_x = finite(by_x / by_radius[:, None])
            f = (row * image).sum(axis=1) / by_radius
            reach = self._reach(t)
            by_t = finite((row * apply(delta, apply(rate, right))).sum(axis=1) * reach / by_radius)
            by_phase = 1j * (by_x * x * structure.is_complex).sum(axis=1) * ~rigid
            leverage = by_t.imag**2 + by_phase.imag**2 + 1e-20
            price = (by_t.imag * by_t.real + by_phase.imag * by_phase.real) / leverage
            slopes = np.column_stack([by_x, by_t])
            slopes = slopes.real - price[:, None] * slopes.imag
            slopes[np.ix_(is_real, self._real_at_ends())] = 0
            residual = np.nan_to_num(np.abs(f) + 1e-3 * np.linalg.norm(image, axis=1), nan=np.inf)

            f = finite(f)
            moved = self._moved(t, np.clip(f.imag * by_t.imag / leverage, -1, 1) * reach)
            f -= by_t * finite((np.where(pinned, 0, moved) - np.where(pinned, 0, t)) / reach)
            angle = np.clip(f.imag * by_phase.imag / (by_phase.imag**2 + 1e-20), -1, 1)
            growth = np.clip((f - by_phase * angle).real, -0.7, 2)
            x, radius, t = structure.turned(x, angle), radius * (1 + growth), moved
            if (residual < tolerance).all():
                break
        sizes = structure.sizes(x)
        residual = np.where((sizes > 0) & (radius < 1e200), residual, np.inf)
        x = finite(x / structure.scales(sizes))
        return _Iterates(x, radius * sizes, t, left, right, finite(slopes), residual)
