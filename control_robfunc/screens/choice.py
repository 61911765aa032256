"""Which screens are worth running on a model, and in what order.

Screens are tried out on a few samples. That decides only the speed, never a verdict.

Costs are in microseconds for one sample. Each is a count of operations, with factors that were
fitted to the times of the benchmarks `sizes` and `midsize`. Only their ratios matter. If those
benchmarks show a cell that is slower than its neighbours, one of the factors is out of date.
"""

from functools import cached_property

import numpy as np

from .._types import Array
from ..kernels.constants import UNSURE
from ..lti.boundaries import Boundary
from ..lti.diagonal import Diagonaliser
from ..lti.statespace import is_discrete
from ..models.model import Model
from .diagonal import DiagonalScreen
from .gain_diagonal import DiagonalGainScreen
from .gain_polynomial import MAX_STATES, PolynomialGainScreen
from .gain_sweep import sweep_screen
from .routh import polynomial_screen
from .screen import Screen, Workload
from .tables.tabulation import eigenvalue_cost
from .winding import winding_screen

#: The most samples on which a screen is tried out.
_TRIAL = 32
#: So few samples are not worth compiling the polynomial screen of gains for, nor calling a
#: user's function for a trial.
_FEW = 200
#: The microseconds of LAPACK's that are worth setting up the diagonal form for.
_WORTH_DIAGONALISING = 5e4
#: A screen that leaves more than this share of its trial open is not worth its own cost.
_MOST_UNSURE = 0.75
#: Below this order, LAPACK is about as fast as the diagonal form.
_MIN_DIAGONAL_STATES = 5


def pole_screens(
    model: Model, boundaries: tuple[Boundary, ...], workload: Workload
) -> list[Screen]:
    """The fast tests that are worth running on this model, cheapest first."""
    polynomial = polynomial_screen(model, boundaries, workload.radius)
    if not model.space.blocks or (model.loop is None and workload.evaluations < _FEW):
        return [] if polynomial is None else [polynomial]
    trial = _Trial(model, workload)
    trial.offer(polynomial)
    # The winding test needs an M–Δ form in which the size of a sample bounds Δ.
    loop = None if model.space.dynamic else model.loop
    rival = None
    if loop and trial.left and loop.states >= _MIN_DIAGONAL_STATES:
        rival = _diagonal_cost(loop.states, loop.dtype.kind == "c")
        if trial.offer(winding_screen(loop, boundaries, trial.workload, rival)):
            loop = None
    if diagonalise := trial.diagonaliser():
        trial.offer(DiagonalScreen(diagonalise, boundaries, workload.shared))
    if loop and trial.left:
        trial.offer(winding_screen(loop, boundaries, trial.workload))
    return trial.screens


def diagonaliser(model: Model, workload: Workload) -> Diagonaliser | None:
    """What finds the poles and modes of the samples of a workload, or None if it would not pay."""
    return _Trial(model, workload).diagonaliser() if workload.evaluations >= _FEW else None


def gain_screens(
    model: Model, channels: tuple[Array, Array], level: float, workload: Workload
) -> list[Screen]:
    """The same for whether stable samples have a gain below `level` between some signals."""
    fallback: list[Screen] = [PolynomialGainScreen(channels, level, least=_FEW)]
    if not model.space.blocks or (model.loop is None and workload.evaluations < _FEW):
        return fallback
    trial, loop = _Trial(model, workload), model.loop
    n, is_complex = trial.examples.shape[1], np.iscomplexobj(trial.examples)
    # The reference path takes about two spectra of a Hamiltonian matrix. The polynomials take a
    # reduction for each signal, and a complex product is four real ones.
    lapack = 2 * eigenvalue_cost(2 * n, is_complex)
    polynomial = 0.0008 * n**3 * sum(map(len, channels)) * (4 if is_complex else 1)
    other = polynomial if n <= MAX_STATES else lapack
    diagonal = _diagonal_cost(n, is_complex)

    def sweep(rival: float) -> bool:
        if loop is None or not trial.left:
            return False
        return trial.offer(sweep_screen(loop, model.dt, channels, level, trial.workload, rival))

    has_swept = sweep(min(other, diagonal))
    if polynomial < 0.9 * diagonal and trial.workload.evaluations > _FEW:
        trial.offer(PolynomialGainScreen(channels, level))
        fallback = []
    if level > 0 and (diagonalise := trial.diagonaliser(lapack)):
        trial.offer(DiagonalGainScreen(diagonalise, channels, level))
    if not has_swept and diagonal < other:
        sweep(other)
    return trial.screens + fallback


class _Trial:
    """The screens chosen so far, with the samples and the part of a workload that they leave."""

    def __init__(self, model: Model, workload: Workload) -> None:
        count = min(_TRIAL, 4 + workload.evaluations // 32)
        points, sizes = model.space.draw(np.random.default_rng(0), count)
        radii = workload.radius * np.arange(1, count + 1) / count
        self.samples = self.left = model.batch(model.space.stretch(points, radii / sizes))
        self.workload = workload
        self.screens: list[Screen] = []

    def offer(self, screen: Screen | None) -> bool:
        """Add a screen if it decides enough of what is left, and say whether it did."""
        if screen is None or not self.left:
            return False
        unsure = np.flatnonzero(screen.verdicts(self.left) == UNSURE)
        share = unsure.size / len(self.left)
        if share > _MOST_UNSURE:
            return False
        self.screens.append(screen)
        self.left = self.left.take(unsure)
        self.workload = self.workload._replace(evaluations=int(share * self.workload.evaluations))
        return True

    @cached_property
    def examples(self) -> Array:
        """The finite state matrices of the samples that have the order of the smallest one."""
        stacks = [a[np.isfinite(a).all(axis=(1, 2))] for _, a in self.samples.state_matrices()]
        stacks = [a for a in stacks if len(a)] or [np.empty((0, 0, 0))]
        return np.concatenate([a for a in stacks if a.shape[1] == stacks[0].shape[1]])

    def diagonaliser(self, rival: float | None = None) -> Diagonaliser | None:
        """One for the samples, if enough are left at the cost `rival`, by default of `eigvals`."""
        if not self.left or (n := self.examples.shape[1]) < _MIN_DIAGONAL_STATES:
            return None
        rival = rival or eigenvalue_cost(n, np.iscomplexobj(self.examples))
        if self.workload.evaluations * rival < _WORTH_DIAGONALISING:
            return None
        return Diagonaliser(self.examples, discrete=is_discrete(self.samples.model.dt))


def _diagonal_cost(states: int, is_complex: bool) -> float:
    """The cost of closing a loop and diagonalising it: a call, the entries, and the reductions."""
    return (1 + 0.015 * states**2 + 0.0005 * states**3) * (3.5 if is_complex else 1)
