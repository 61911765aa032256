"""The characteristics of a step response, for the true response and not for a time grid."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import Array, Values
from .._warnings import warn
from ..lti.eigenvalues import poles_inside
from ..lti.regions import stability_boundaries
from ..lti.statespace import is_discrete
from ..lti.step.metrics import Levels, StepMeter, check_rise_limits, meters, time_unit
from ..lti.step.modes import Probe
from ..models.model import Batch
from ..models.stand_in import warn_of_doubts
from ..systems.system import as_model
from .channels import real_stacks, select_probe
from .delayed_responses import delayed_step_info
from .doubts import warn_of_changes
from .poles import Stable
from .responses import NO_RESPONSE
from .specification import judge_of
from .step import StepSpec

_KEYS = (
    "RiseTime",
    "SettlingTime",
    "Overshoot",
    "Undershoot",
    "Peak",
    "PeakTime",
    "SteadyStateValue",
)
#: The same, as metrics are named.
_NAMES = "rise_time", "settling_time", "overshoot", "undershoot", "peak", "peak_time", "final value"


def step_info(
    system: Any,
    values: Values | None = None,
    *,
    input: int | str | None = None,
    output: int | str | None = None,
    rise_limits: tuple[float, float] = (0.1, 0.9),
    settling_threshold: float = 0.02,
) -> dict[str, float] | dict[str, Array]:
    """Measure the unit step response.

    The definitions are those of `control.step_info`, applied to the true response: there is no
    time grid and no horizon. A discrete system is measured at its samples.

    Parameters
    ----------
    system : UncertainSystem, StateSpace or TransferFunction
        The system.
    values : dict, optional
        Block name to value, or to a batch of values. A name left out is nominal.
    input, output : int or str, optional
        The channel, by index or signal name. Needed where there is more than one.
    rise_limits : (float, float), optional
        The fractions of the final value at which the rise starts and ends.
    settling_threshold : float, optional
        The half-width of the settled band, as a fraction of the final value.

    Returns
    -------
    dict
        Floats, or arrays for a batch:

        - ``RiseTime``: from first reaching the lower rise limit to first reaching the upper.
        - ``SettlingTime``: from when the response stays within the band for ever.
        - ``Overshoot``: the farthest beyond the final value, in percent of it.
        - ``Undershoot``: the farthest on the wrong side of zero, in percent of the final value.
        - ``Peak``: the largest absolute value.
        - ``PeakTime``: when that is first reached; infinite if it is only approached.
        - ``SteadyStateValue``: the final value.

        All are NaN for a system that is unstable or ill-posed. The first four are NaN if the
        final value is zero.

    Warns
    -----
    UserWarning
        If all are NaN for a single system, with the cause, such as the unstable pole.
    UserWarning
        If a delay is approximated, and the true delay changes a quantity by more than 1%.
    UserWarning
        If several modes are so lightly damped that their beats are too many to search. The
        settling time and the peaks are then upper bounds.

    Examples
    --------
    >>> info = rf.step_info(ct.tf(1, [1, 1]))
    >>> round(info["RiseTime"], 6), round(info["SettlingTime"], 6), info["PeakTime"]
    (2.197225, 3.912023, inf)
    """
    rise_limits = check_rise_limits(rise_limits)
    threshold = _checks.fraction("settling_threshold", settling_threshold)
    model = as_model(system)
    batch, batched = model.batch_of(values)
    warn_of_doubts(batch)
    options = {"input": input, "output": output, "rise_limits": rise_limits}
    spec = StepSpec(steady_state_error=0, settling_threshold=threshold, **options)  # type: ignore[arg-type]
    table, inexact = _table(batch, spec)
    if not batched and np.isnan(table).all():
        judge = judge_of(Stable(), batch.model, None)
        cause = NO_RESPONSE if judge.passes(batch)[0] else judge.explain(batch)
        warn(f"step_info is all NaN: {cause}")
    if inexact:
        warn(
            f"{f'{inexact} of the responses have' if batched else 'the response has'} several "
            "almost undamped modes, with too many beats to search: SettlingTime, Overshoot, "
            "Undershoot and Peak are upper bounds, and the other times are estimates"
        )
    warn_of_changes(model, values, lambda own: dict(zip(_NAMES, _table(own, spec)[0], strict=True)))
    return dict(zip(_KEYS, table if batched else table[:, 0].tolist(), strict=True))


def _table(batch: Batch, spec: StepSpec) -> tuple[Array, int]:
    """The rows of `_KEYS`, and the number of responses for which they are not exact."""
    dt = batch.model.dt
    probe = select_probe(batch.model, spec.input, spec.output, "step_info")
    if not batch.model.has_states:
        return delayed_step_info(batch, spec), 0
    discrete, boundaries = is_discrete(dt), stability_boundaries(dt)
    levels = Levels.of(spec.rise_limits, spec.settling_threshold, discrete)
    table, inexact = np.full((len(_KEYS), len(batch)), np.nan), 0
    for rows, stack in real_stacks(batch, [probe.output], [probe.input]):
        stable = poles_inside(stack.A, boundaries)
        if not stable.any():
            continue
        found = meters(Probe(0, 0).channel(stack.take(stable)), discrete)
        for own, meter in found:
            table[:, rows[stable][own]] = _measure(meter, levels, time_unit(dt))
            inexact += int(np.count_nonzero(~meter.exact))
    return table, inexact


def _measure(meter: StepMeter, levels: Levels, unit: float) -> list[Array]:
    """The rows of `_KEYS`."""
    (over, over_times), (under, under_times) = meter.peak(1.0), meter.peak(-1.0)
    forward = over + (meter.finals != 0)
    is_tie = np.isclose(under, forward, rtol=1e-12, atol=0) & (over > 0)
    is_backward = (under >= forward) & (under > 0)
    peak_times = np.select(
        [is_tie, is_backward, over > 0],
        [np.minimum(over_times, under_times), under_times, over_times],
        meter.arrival((over == 0) & ~is_backward),
    )
    peaks = np.abs(meter.units) * np.maximum(forward, under)
    times = unit * meter.rise_time(levels), unit * meter.settling_time(levels)
    relative = np.where(meter.finals != 0, [*times, 100 * over, 100 * under], np.nan)
    return [*relative, peaks, unit * peak_times, meter.finals]
