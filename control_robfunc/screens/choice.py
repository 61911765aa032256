"""Which screens are worth running on a model, and in what order.

Screens are tried out on a few samples. That decides only the speed, never a verdict.
"""

import numpy as np

from .._types import Array
from ..kernels.constants import UNSURE
from ..lti.boundaries import Boundary
from ..lti.diagonal import Diagonaliser
from ..lti.statespace import is_discrete
from ..models.model import Model
from .diagonal import DiagonalScreen
from .gain_polynomial import PolynomialGainScreen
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
    if all(b.mobius() for b in boundaries) and (diagonalise := trial.diagonaliser()):
        trial.offer(DiagonalScreen(diagonalise, boundaries))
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
    if model.loop and (sweep := sweep_screen(model.loop, model.dt, channels, level, workload)):
        return [sweep, PolynomialGainScreen(channels, level, least=_FEW)]
    return [PolynomialGainScreen(channels, level)] if workload.evaluations > _FEW else []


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
        if share > 0.75:
            return False
        self.screens.append(screen)
        self.left = self.left.take(unsure)
        self.workload = self.workload._replace(evaluations=int(share * self.workload.evaluations))
        return True

    def diagonaliser(self) -> Diagonaliser | None:
        """One for systems like the smallest sample, if enough work is left for it."""
        if not self.left:
            return None
        stacks = [a[np.isfinite(a).all(axis=(1, 2))] for _, a in self.samples.state_matrices()]
        stacks = [a for a in stacks if len(a)]
        if not stacks or (n := stacks[0].shape[1]) < _MIN_DIAGONAL_STATES:
            return None
        examples = np.concatenate([a for a in stacks if a.shape[1] == n])
        lapack = self.workload.evaluations * eigenvalue_cost(n, np.iscomplexobj(examples))
        if lapack < _WORTH_DIAGONALISING:
            return None
        return Diagonaliser(examples, discrete=is_discrete(self.samples.model.dt))


def _diagonal_cost(states: int, is_complex: bool) -> float:
    """The rough cost of closing a loop and diagonalising it, in the unit of `eigenvalue_cost`."""
    return (1 + 0.015 * states**2 + 0.0005 * states**3) * (3.5 if is_complex else 1)
