"""The trim of a nonlinear system and its Jacobian there, as functions of some numbers.

A *case* is a column of numbers: the operating point as it was asked for (states, inputs, rates
and outputs), and then the entries of the uncertain parameters. The variables z are the states and
the inputs.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._types import Array
from .continuation import RANK_TOLERANCE, Homotopy, follow
from .differences import Function, corners, jacobians, measured_steps
from .equations import Equations, MixedSamplesError

#: A search ends at corrections below this fraction of a step: 2e-9 of a variable's scale.
_CONVERGED = 2.0**-12
#: A trim may leave the residuals that this fraction of the steps would make: 3e-8 of the terms.
_SOLVED = 2.0**-8
#: Those of this fraction, 2e-12 of the terms, end a search too.
_NOISE = 2.0**-22
#: No variable is reckoned to move by less than so many steps, or about 1% of its scale.
_LEAST_UNIT = 2.0**10
#: Nor by less than this share of what the tolerances would move it by.
_LEAST_SHARE = 2.0**-6
#: The iterations of the search for the nominal trim, and the halvings of each.
_ITERATIONS, _HALVINGS = 60, 30
#: The most entries of the stencils that are evaluated at once.
_MOST_ENTRIES = 1 << 18


@dataclass(frozen=True, eq=False)
class TrimProblem:
    """Which variables are `free`, and which rates and outputs are `constrained`."""

    equations: Equations
    inputs: int
    is_discrete: bool
    free: Array
    constrained: Array
    #: The shape of each uncertain parameter.
    shapes: Mapping[str, tuple[int, ...]]

    @property
    def variables(self) -> int:
        return self.equations.states + self.inputs

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where a case has each uncertain parameter."""
        start, places = self.variables + self.equations.states + self.equations.outputs, {}
        for name, shape in self.shapes.items():
            places[name] = slice(start, start + math.prod(shape))
            start = places[name].stop
        return places

    def function(self, cases: Array, *, outputs: bool = True, audit: bool = False) -> Function:
        """The rates and outputs for some of the `cases`."""
        n = self.equations.states

        def values(z: Array, rows: Array) -> Array:
            chosen = cases if len(rows) == cases.shape[1] else cases.take(rows, axis=1)
            varied = {
                name: chosen[self.places[name]].reshape(*shape, len(rows))
                for name, shape in self.shapes.items()
            }
            return self.equations(z[:n], z[n:], varied, outputs=outputs, audit=audit)

        return values

    def residuals(self, values: Array, z: Array, cases: Array) -> Array:
        """By how much the constrained ones among the rates and outputs miss their targets."""
        misses = values - cases[self.variables : self.variables + len(values)]
        if self.is_discrete:
            misses[: self.equations.states] -= z[: self.equations.states]
        return misses[self.constrained]

    def residuals_at(self, z: Array, cases: Array) -> Array:
        outputs = bool((self.constrained >= self.equations.states).any())
        values = self.function(cases, outputs=outputs)(z[:, None], np.arange(z.shape[1]))
        return self.residuals(values[:, 0], z, cases)

    def slopes(self, matrices: Array) -> Array:
        """The Jacobians of the residuals in all variables, from ``[[A, B], [C, D]]``."""
        slopes = matrices[self.constrained]
        if self.is_discrete:
            rates = np.flatnonzero(self.constrained < self.equations.states)
            slopes[rates, self.constrained[rates]] -= 1
        return slopes

    def with_free(self, free: Array, cases: Array) -> Array:
        """The variables: the `free` ones as given, and the others as the cases ask."""
        z = cases[: self.variables].copy()
        z[self.free] = free
        return z


class TrimBranch:
    """The trims that are connected to a nominal one, and the linearisations about them.

    Parameters
    ----------
    problem : TrimProblem
        With no free variables, nothing is trimmed.
    nominal : array
        The nominal case.
    probes : array
        Some other cases, which show how far the trim moves.
    """

    def __init__(self, problem: TrimProblem, nominal: Array, probes: Array) -> None:
        self.problem, self.nominal, self._probes = problem, nominal[:, None], probes

    def start_from(self, guess: Array) -> bool:
        """Find the nominal trim from a guess of all variables, and say whether there is one."""
        problem = self.problem
        with np.errstate(all="ignore"):
            z = problem.with_free(guess[problem.free, None], self.nominal)
            self._audit(z)
            self.steps = measured_steps(problem.function(self.nominal), z)
            if problem.free.size:
                self._units = _LEAST_UNIT * self.steps[problem.free]
                z = self._newton(z)
            self._settle(z)
            if problem.free.size:  # The steps of a poor guess may have been poor.
                self.trim = self._newton(z)
            return bool(self._examine(self.trim, self.nominal)[0][0])

    def moved_to(self, nominal: Array, probes: Array) -> Self | None:
        """The same branch around another case, or None if it does not reach that."""
        z, matrices = self.linearized(nominal[:, None])
        if np.isnan(matrices).any():
            return None
        twin = copy.copy(self)
        twin.nominal, twin._probes = nominal[:, None], probes
        return twin if twin.start_from(z[:, 0]) else None

    def corners(self) -> Array:
        """The variables in which the nominal system has no derivative."""
        with np.errstate(all="ignore"):
            return corners(self.problem.function(self.nominal), self.trim, self.steps)

    def reads(self, name: str) -> bool:
        """Whether the nominal rates or outputs change when a parameter is NaN."""
        cases = np.repeat(self.nominal, 2, axis=1)
        cases[self.problem.places[name], 1] = np.nan
        with np.errstate(all="ignore"):
            values = [
                self.problem.function(cases)(self.trim[:, None], np.array([k])) for k in range(2)
            ]
        return not np.array_equal(values[0], values[1])

    def linearized(self, cases: Array) -> tuple[Array, Array]:
        """The trims, and ``[[A, B], [C, D]]`` with the cases last. Both are NaN without a trim."""
        length = max(64, _MOST_ENTRIES // (2 * self.problem.variables**2 + 1))
        pieces = [
            self._piece(np.ascontiguousarray(cases[:, k : k + length]))
            for k in range(0, cases.shape[1], length)
        ]
        z, matrices = (np.concatenate(part, axis=-1) for part in zip(*pieces, strict=True))
        return z, matrices

    def _piece(self, cases: Array) -> tuple[Array, Array]:
        while True:  # Each function can be found out only once.
            try:
                with np.errstate(all="ignore"):
                    return self._followed(cases)
            except MixedSamplesError:
                continue

    def _followed(self, cases: Array) -> tuple[Array, Array]:
        problem, count = self.problem, cases.shape[1]
        trims = np.full((problem.variables, count), np.nan)
        matrices = np.full((*self._matrices.shape[:2], count), np.nan)
        units, changes = self._units[:, None], cases - self.nominal

        def at(free: Array, t: Array, rows: Array) -> tuple[Array, Array]:
            between = cases.take(rows, axis=1)
            if (t < 1).any():
                between -= (1 - t) * changes.take(rows, axis=1)
            return problem.with_free(free * units, between), between

        def residuals(free: Array, t: Array, rows: Array) -> Array:
            return problem.residuals_at(*at(free, t, rows)) / self._sizes[:, None]

        def examine(free: Array, t: Array, rows: Array, wanted: Array) -> tuple[Array, Array]:
            z, between = at(free, t, rows)
            is_trim, found = self._examine(z, between, audit=True)
            where = rows if rows.size < count else slice(None)
            trims[:, where], matrices[..., where] = z, found
            return is_trim, self._scaled(found.compress(wanted, axis=2))

        if problem.free.size:
            tolerance = _CONVERGED * self.steps[problem.free] / self._units
            start = self.trim[problem.free, 0] / self._units
            terms = np.abs(problem.slopes(self._matrices)[..., 0]) @ self.steps
            homotopy = Homotopy(residuals, examine, tolerance, _NOISE * terms / self._sizes)
            reached = follow(homotopy, start, self._scaled(self._matrices)[0], count)
        else:
            ends = np.ones(count)
            reached, _ = examine(np.empty((0, count)), ends, np.arange(count), ends < 1)
        trims[:, ~reached] = matrices[..., ~reached] = np.nan
        return trims, matrices

    def _examine(self, z: Array, cases: Array, audit: bool = False) -> tuple[Array, Array]:
        """Whether each z is a trim with a finite Jacobian, and ``[[A, B], [C, D]]`` there."""
        problem, rows = self.problem, np.arange(z.shape[1])
        values, matrices = jacobians(problem.function(cases, audit=audit), z, rows, self.steps)
        steps = np.maximum(self.steps[:, None], 2.0**-26 * np.abs(z))
        allowed = _SOLVED * (np.abs(problem.slopes(matrices)) * steps).sum(axis=1)
        is_solved = (np.abs(problem.residuals(values, z, cases)) <= allowed).all(axis=0)
        return is_solved & np.isfinite(matrices).all(axis=(0, 1)), matrices

    def _scaled(self, matrices: Array) -> Array:
        """The Jacobians of the scaled residuals in the scaled free variables, by case."""
        slopes = self.problem.slopes(matrices)[:, self.problem.free]
        return np.moveaxis(slopes, -1, 0) * self._units / self._sizes[:, None]

    def _audit(self, z: Array) -> None:
        """Find out which functions work on arrays, on cases that differ in every number."""
        cases = np.hstack([self.nominal, self._probes])
        waves = np.cos(np.outer(1 + np.arange(len(z)), np.arange(cases.shape[1]))) - 1
        stencil = (z + 0.05 * waves * np.where(z == 0, 1, z))[:, None]
        while True:
            try:
                self.problem.function(cases, audit=True)(stencil, np.arange(cases.shape[1]))
            except MixedSamplesError:
                continue
            return

    def _settle(self, z: Array) -> None:
        """Take z for the nominal trim, and measure the steps and the units around it."""
        problem, free = self.problem, self.problem.free
        self.trim, self._units = z, _LEAST_UNIT * self.steps[free]
        self._take_jacobian(z)
        moves = self._moves(z[free], self._probes)
        cases = np.hstack([self.nominal, self._probes[:, :2]])
        around = problem.with_free(z[free] + np.pad(moves[:, :2], ((0, 0), (1, 0))), cases)
        self.steps = measured_steps(problem.function(cases), around)
        self._units = _LEAST_UNIT * self.steps[free]
        self._take_jacobian(z)
        if not free.size:
            return
        # The second moves show a variable that moves only with the square of the others.
        moves = self._moves(z[free], self._probes)
        second = self._moves(z[free] + moves, self._probes)
        spread = np.maximum(np.abs(moves).max(axis=1), np.median(np.abs(second), axis=1))
        self._units = np.maximum(spread, self._units)
        self._units = np.maximum(self._linear_share(moves) * spread, _LEAST_UNIT * self.steps[free])
        self._take_jacobian(z)

    def _moves(self, free: Array, cases: Array) -> Array:
        """The Newton steps, by the nominal Jacobian, from some values of the free variables."""
        if not free.size:
            return np.empty((0, cases.shape[1]))
        residuals = self.problem.residuals_at(self.problem.with_free(free, cases), cases)
        return np.nan_to_num(self._newton_steps(residuals), posinf=0, neginf=0)

    def _linear_share(self, moves: Array) -> float:
        """The share of the `moves` from which a Newton step still leads halfway back.

        Near a fold the moves are far longer than the bends of the equations, and no unit for those.
        """
        share, cases = _LEAST_SHARE, np.repeat(self.nominal, moves.shape[1], axis=1)
        while share < 1:
            away = 2 * share * moves
            back = self._moves(self.trim[self.problem.free] + away, cases)
            missed, whole = (np.abs(x / self._units[:, None]).max() for x in (away + back, away))
            if missed > whole / 2:
                break
            share *= 2
        return share

    def _take_jacobian(self, z: Array) -> None:
        """Keep the Jacobian at z, and the size of each residual for a move of one unit."""
        self._matrices = np.nan_to_num(self._examine(z, self.nominal)[1], posinf=0, neginf=0)
        slopes = self.problem.slopes(self._matrices)[:, self.problem.free, 0]
        sizes = np.abs(slopes) @ self._units
        self._sizes = np.where(sizes > 0, sizes, 1.0)

    def _newton_steps(self, residuals: Array) -> Array:
        inverse = np.linalg.pinv(self._scaled(self._matrices)[0], rtol=RANK_TOLERANCE)
        return -self._units[:, None] * (inverse @ (residuals / self._sizes[:, None]))

    def _newton(self, z: Array) -> Array:
        """Newton's method for the nominal case, damped so that its corrections shrink.

        That test needs no scale for the residuals (Deuflhard, *Newton Methods for Nonlinear
        Problems*, the natural monotonicity test).
        """
        problem, free = self.problem, self.problem.free
        cases = np.repeat(self.nominal, _HALVINGS, axis=1)
        for _ in range(_ITERATIONS):
            self._take_jacobian(z)
            step = self._newton_steps(problem.residuals_at(z, self.nominal))
            trials = problem.with_free(z[free] + step * 0.5 ** np.arange(_HALVINGS), cases)
            if (np.abs(step[:, 0]) <= _CONVERGED * self.steps[free]).all():
                return trials[:, :1]
            corrections = self._newton_steps(problem.residuals_at(trials, cases))
            lengths = np.linalg.norm(np.hstack([step, corrections]) / self._units[:, None], axis=0)
            if not (better := np.flatnonzero(lengths[1:] < lengths[0])).size:
                break
            z = trials[:, better[:1]]
        return z
