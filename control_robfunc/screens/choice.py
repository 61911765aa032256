"""Which screens are worth running on a model, and in what order."""

import numpy as np

from .._types import Array
from ..kernels.constants import UNSURE
from ..lti.boundaries import Boundary
from ..models.model import Model
from .gain_polynomial import PolynomialGainScreen
from .gain_sweep import sweep_screen
from .routh import polynomial_screen
from .screen import Screen, Workload
from .winding import winding_screen

#: The samples on which a screen is tried out.
_TRIAL = 32
#: So few samples are not worth compiling the polynomial screen of gains for.
_FEW = 200


def pole_screens(
    model: Model, boundaries: tuple[Boundary, ...], workload: Workload
) -> list[Screen]:
    """The fast tests that are worth running on this model, cheapest first."""
    polynomial = polynomial_screen(model, boundaries, workload.radius)
    screens: list[Screen] = [] if polynomial is None else [polynomial]
    # The winding test needs an M–Δ form in which the size of a sample bounds Δ.
    if model.loop is None or model.space.dynamic or not model.space.blocks:
        return screens
    if polynomial is not None:
        # A trial tells how much it would leave. That decides only the speed, never a verdict.
        points, sizes = model.space.draw(np.random.default_rng(0), _TRIAL)
        points = model.space.stretch(points, workload.radius * np.linspace(0, 1, _TRIAL) / sizes)
        left = np.mean(polynomial.verdicts(model.batch(points)) == UNSURE)
        if left == 0:
            return screens
        screens = screens if left < 0.9 else []
        workload = workload._replace(evaluations=int(left * workload.evaluations))
    winding = winding_screen(model.loop, boundaries, workload)
    return screens if winding is None else [*screens, winding]


def gain_screens(
    model: Model, channels: tuple[Array, Array], level: float, workload: Workload
) -> list[Screen]:
    """The same for whether stable samples have a gain below `level` between some signals."""
    if model.loop and (sweep := sweep_screen(model.loop, model.dt, channels, level, workload)):
        return [sweep, PolynomialGainScreen(channels, level, least=_FEW)]
    return [PolynomialGainScreen(channels, level)] if workload.evaluations > _FEW else []
