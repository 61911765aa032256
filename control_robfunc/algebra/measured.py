"""From python-control's frequency response data, as instruments give them, to the block."""

import re

import control as ct
import numpy as np

from .._types import Array
from ..lti.sweep.data import Data
from ..models.measured import MeasuredResponse

#: Frequencies that agree to this fraction are one, and their values are averaged.
_SAME_FREQUENCY = 1e-9
#: A slope needs this many positive frequencies.
_FEWEST_POINTS = 3
#: The most values of one set of data: points times outputs times inputs.
MAX_VALUES = 4_000_000


def measured_block(frd: ct.FrequencyResponseData, unstable_poles: int) -> MeasuredResponse:
    """The block of some data, after they have been checked and put in order."""
    frequencies = np.array(frd.omega, dtype=float)
    values = np.moveaxis(np.array(frd.frdata, dtype=complex), -1, 0)
    if values.size > MAX_VALUES:
        raise ValueError(f"the data have {values.size:,} values, and the limit is {MAX_VALUES:,}")
    period = float(frd.dt or 0)
    _check_frequencies(frequencies, period)
    # An integrator has no value at zero. The slope of the first points stands for it.
    kept = ~((frequencies == 0) & np.isinf(values).any(axis=(1, 2)))
    frequencies, values = frequencies[kept], values[kept]
    if (bad := ~np.isfinite(values)).any():
        point, row, col = np.argwhere(bad)[0]
        raise ValueError(
            f"the data are {'NaN' if np.isnan(values[point, row, col]) else 'infinite'} at the "
            f"frequency {frequencies[point]:.6g}"
            + (f", from input {col} to output {row}" if values[0].size > 1 else "")
            + ". Leave that point out."
        )
    frequencies, values = _averaged(frequencies, values)
    if (count := np.count_nonzero(frequencies)) < _FEWEST_POINTS:
        raise ValueError(
            f"the data are too short: they have {count} distinct positive frequencies, and need "
            f"at least {_FEWEST_POINTS}"
        )
    name = None if re.match(r"sys\[\d+\]", frd.name) else frd.name.removesuffix("$sampled")
    return MeasuredResponse(Data(frequencies, values, period, unstable_poles), values, name)


def _check_frequencies(frequencies: Array, period: float) -> None:
    if (bad := ~(np.isfinite(frequencies) & (frequencies >= 0))).any():
        raise ValueError(
            f"frequencies must be finite and not negative, but the data have {frequencies[bad][0]}"
        )
    if period and frequencies.max(initial=0) > np.pi / period * (1 + _SAME_FREQUENCY):
        raise ValueError(
            f"the data go up to the frequency {frequencies.max():.6g}, above the Nyquist frequency "
            f"{np.pi / period:.6g} of their period {period:g}. Leave those points out."
        )


def _averaged(frequencies: Array, values: Array) -> tuple[Array, Array]:
    """The distinct frequencies in ascending order, with the mean of the values at each."""
    order = np.argsort(frequencies, kind="stable")
    frequencies, values = frequencies[order], values[order]
    firsts = np.flatnonzero(np.diff(frequencies, prepend=-1) > _SAME_FREQUENCY * frequencies)
    counts = np.diff(firsts, append=len(frequencies))
    return frequencies[firsts], np.add.reduceat(values, firsts) / counts[:, None, None]
