"""The structured singular value against frequency."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._clock import Clock
from .._types import Array
from ..lti.balancing import balanced
from ..lti.statespace import is_discrete, stack_poles
from ..models.lft_model import LFTModel
from ..models.model import Model
from ..results.mu import MuResponse
from ..sampling.blas import one_blas_thread
from ..specs.poles import Stable
from ..specs.specification import bind
from ..systems.connections import feedback
from ..systems.system import as_model
from ..uncertainty.full import ComplexBlock
from ..uncertainty.space import Space
from .boxes.classifier import BoxClassifier
from .boxes.entries import NoProofError
from .boxes.mu import mu_by_boxes
from .deterministic import checked_limits, margin_of, obstacle, warn_if_doubted
from .exclusion.response import measured_frequencies, seen_by_blocks
from .mu_bounds import mu_bounds
from .structured.problem import frozen
from .structured.structure import Structure, channels_of

#: The most frequencies, the default number, and how many are worked on at once.
MAX_FREQUENCIES, _DEFAULT, _AT_ONCE = 100_000, 120, 64
#: The size up to which an exact delay behind a hold is provided for.
_REACH = 4.0


def mu_response(
    system: Any,
    omega: ArrayLike | None = None,
    *,
    performance: bool = False,
    rtol: float = 1e-3,
    time_limit: float = 30.0,
) -> MuResponse:
    """Bound the structured singular value μ of the system that the blocks see, by frequency.

    μ is one over the size of the smallest perturbation that puts a pole at that frequency.

    Parameters
    ----------
    system : UncertainSystem
        It must be nominally stable. If it has a hold or ufuncs, its blocks must be real scalars,
        and at most one complex or dynamic block, counting that of `performance`.
    omega : array_like, optional
        Frequencies in radians per unit of time. By default they span the poles, and include the
        frequency of the peak.
    performance : bool, optional
        Close the other outputs back to the other inputs through one full complex block. Then
        μ < 1 says that the peak gain is below 1 for every perturbation up to size 1.
    rtol, time_limit : float, optional
        For the peak, as for `deterministic_margin`. With a hold or ufuncs, the grid shares
        the time.

    Returns
    -------
    MuResponse
        Both bounds on the grid, and bounds on the peak over all frequencies.

    Notes
    -----
    With real blocks alone, μ can be zero except at single frequencies, which a grid misses.
    The peak does not rest on the grid.

    Examples
    --------
    >>> loop = rf.feedback((1 + 0.25 * rf.ComplexScalar()) / ct.tf("s"))
    >>> round(rf.mu_response(loop).peak[0], 4)
    0.25
    """
    model = as_model(system)
    rtol, time_limit = checked_limits(rtol, time_limit)
    if not isinstance(performance, bool | np.bool_):
        raise TypeError(f"performance must be True or False, got {performance!r}")
    if performance:
        model = _with_performance_block(system, model)
    if not model.space.blocks:
        raise ValueError(
            "the system has no uncertainty, so there is no mu; build it from a Parameter"
        )
    if reason := obstacle(model, Stable()):
        raise ValueError(f"mu cannot be bounded: {reason}")
    clock, linear = Clock(time_limit), model.m_delta()
    classifier = None if linear is not None or not model.has_states else _classifier(model, clock)
    grid = None if omega is None else _checked_frequencies(omega, model)
    with one_blas_thread():
        seconds = time_limit / 2 if classifier else time_limit
        margin = margin_of(model, Stable(), rtol=rtol, time_limit=seconds)
        warn_if_doubted(margin)
        if margin.upper == 0:
            raise ValueError(f"mu says nothing of stability here, because {margin.remark}")
        peak = 1 / margin.upper, 1 / margin.lower if margin.lower else math.inf
        critical = None if margin.pole is None else _frequency(margin.pole, model)
        if linear is None and margin.values is not None and critical is None:
            sample = model.batch_of(margin.values)[0]
            critical = bind(Stable(), sample.model, None).frequency(sample)
        grid = _default_frequencies(model, critical) if grid is None else grid
        if classifier:
            lower, upper = mu_by_boxes(classifier, grid, (margin.lower, margin.upper))
        else:
            lower, upper = _on_grid(model, grid)
    # The proof for the peak holds at every frequency, and can be sharper than scalings alone.
    lower = np.where(grid == critical, np.maximum(lower, peak[0]), lower)
    upper = np.maximum(np.minimum(upper, peak[1]), lower)
    if lower.max() > peak[0] * (1 + 1e-6):
        peak, critical = (
            (float(lower.max()), max(peak[1], float(lower.max()))),
            float(grid[lower.argmax()]),
        )
    return MuResponse(
        omega=grid,
        lower=lower,
        upper=upper,
        peak=peak,
        peak_frequency=critical,
        performance=bool(performance),
        assumptions=model.assumptions(),
        _dt=model.dt,
    )


def _classifier(model: Model, clock: Clock) -> BoxClassifier:
    try:
        return BoxClassifier(model, Stable(), clock, _REACH)
    except NoProofError as error:
        raise ValueError(
            f"mu cannot be bounded for this model, which is not rational in its blocks: {error}. "
            "Use deterministic_margin or worst_case_gain."
        ) from None


def _with_performance_block(system: Any, model: Model) -> Model:
    inputs, outputs = len(model.input_labels), len(model.output_labels)
    if not (inputs and outputs):
        raise ValueError(
            "performance=True needs an input and an output besides those of the blocks"
        )
    name = "performance" + "_" * max(map(len, model.space.names), default=0)  # No other has it.
    block = ComplexBlock(inputs, outputs, name=name)
    if (linear := model.m_delta()) is None:
        return as_model(feedback(system, block))
    return LFTModel(linear.plant, Space([*model.space.blocks, block]), model.dt, (), ())


def _on_grid(model: Any, omega: Array) -> Array:
    structure = Structure(channels_of(frozen(model.space).blocks))
    if not model.has_states:
        matrices = seen_by_blocks(model, structure.cols, structure.rows, omega)
        parts = np.array_split(matrices, -(-omega.size // _AT_ONCE))
        return np.hstack([mu_bounds(structure, part) for part in parts])
    core = balanced(model.plant.between(structure.cols, structure.rows))
    points = 1j * omega
    if is_discrete(model.dt):
        # In z - 1, which keeps the digits of poles near 1. At the Nyquist frequency M is real.
        angles = omega * model.dt
        points = np.where(
            np.isclose(np.abs(angles), np.pi, rtol=1e-14, atol=0), -2, np.expm1(1j * angles)
        )
        core = core._replace(A=core.A - np.eye(len(core.A)))
    parts = np.array_split(points, -(-points.size // _AT_ONCE))
    return np.hstack([mu_bounds(structure, core.response(part)) for part in parts])


def _frequency(pole: complex, model: Model) -> float:
    if not np.isfinite(pole):
        return math.inf
    return abs(float(np.angle(pole)) / model.dt if model.dt else pole.imag)


def _default_frequencies(model: Any, critical: float | None) -> Array:
    """A decade beyond the poles and the peak on either side, with every resonance."""
    if not model.has_states:
        if model.data:
            return measured_frequencies(model, critical)
        model = model.pade(2)
    poles = stack_poles(model.plant.A[None], model.dt)[0].astype(complex)
    if model.dt:
        poles = np.log(poles[poles != 0]) / model.dt
    marked = [critical] if critical and critical < math.inf else []
    corners = np.append(np.abs(poles), marked) if poles.size or marked else np.ones(1)
    high = np.pi / model.dt if model.dt else 10 * corners.max()
    resonances = poles.imag[poles.imag > -4 * poles.real]
    grid = np.geomspace(min(corners.min() / 10, high / 100), high, _DEFAULT)
    return np.unique([*grid, *marked, *resonances[:_DEFAULT]])


def _checked_frequencies(omega: ArrayLike, model: Model) -> Array:
    grid = np.atleast_1d(omega)
    if grid.dtype.kind not in "iuf" or grid.ndim != 1:
        raise TypeError(f"omega must be a list of real frequencies, got {omega!r}")
    if not 0 < grid.size <= MAX_FREQUENCIES:
        raise ValueError(f"omega must have 1 to {MAX_FREQUENCIES:,} frequencies, got {grid.size:,}")
    if not (np.isfinite(grid) & (grid >= 0)).all():
        raise ValueError("the frequencies in omega must be finite and not negative")
    if model.dt and grid.max() * model.dt > np.pi * (1 + 1e-12):
        raise ValueError(
            f"omega reaches {grid.max():g}, above the Nyquist frequency {np.pi / model.dt:g}"
        )
    return grid.astype(float)
