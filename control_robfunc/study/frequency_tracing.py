"""Frequencies at which the response of a sample makes a smooth curve."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._types import Array
from ..lti.hinf import FrequencyResponses, in_pieces
from ..lti.statespace import Matrices, is_discrete
from ..models.model import Batch
from ..results.frequency_plots import FrequencyCurve
from .fresh_samples import delays_of, of_delays

#: The points of a curve before it is refined, and the most rounds of refining.
_POINTS, _ROUNDS = 200, 8
#: A step of a curve is halved if it changes the logarithm of the response by more than this.
_SMOOTH = 0.12
#: Refining stops at this many points, as a response that is all rounding errors is never smooth.
_MAX_POINTS = 3000
#: A grid reaches this many times below its slowest feature, and above its fastest.
_BELOW, _ABOVE = 100, 30
#: Rounding spreads a double integrator over about √eps of the fastest pole.
_INTEGRATOR = 1e-7

#: From the response matrices of a system at many frequencies to the values of a curve.
Reading: TypeAlias = Callable[[Array], Array]


class Traceable(NamedTuple):
    """One system: its response matrices as a function of frequency, and its poles if known."""

    responses: Callable[[Array], Array]
    #: In the s-plane, also for a sampled system.
    poles: Array


def frequency_grid(model: Any, read: Reading, marks: Sequence[float]) -> Array:
    """Frequencies that take in the nominal poles, the gain crossover and some `marks`."""
    features = [mark for mark in marks if 0 < mark < np.inf]
    if not model.has_states:
        if (measured := model.frequencies()) is not None:
            return measured[measured > 0]
        model = model.pade(1)
    nyquist = np.pi / float(model.dt or 0) if is_discrete(model.dt) else np.inf
    for _, nominal in _systems(model.batch_of({})[0]):
        poles = nominal.poles[np.isfinite(nominal.poles)]
        sizes, scale = np.abs(poles), np.abs(poles).max(initial=0)
        is_zero = sizes <= (_INTEGRATOR * scale if (poles.real >= -1e-12 * scale).any() else 0)
        features += sizes[~is_zero & ~of_delays(model, poles)].tolist()
        if is_zero.any():  # The gain of an integrator has no corner, but it passes through 1.
            probes = min(scale or 1.0, nyquist) * np.geomspace(1e-6, 1e6, 49)
            probes = probes[probes < nyquist]
            with np.errstate(all="ignore"):
                is_above = np.abs(read(nominal.responses(probes))) > 1
            features += probes[1:][is_above[1:] != is_above[:-1]].tolist()
    # A delay sets the scale only where nothing else does.
    features = features or [1 / own.nominal for own in delays_of(model)] or [min(1.0, nyquist)]
    first = min(*features, nyquist / np.pi) / _BELOW
    last = nyquist if nyquist < np.inf else _ABOVE * max(features)
    return np.geomspace(first, last, _POINTS)


def traced(batch: Batch, grid: Array, readings: Sequence[Reading]) -> list[list[FrequencyCurve]]:
    """For each sample and reading a curve, refined at its resonances and wherever it bends.

    A complex system has a second one, the mirror image of its negative frequencies.
    """
    found: list[list[FrequencyCurve]] = [[] for _ in range(len(batch))]
    with np.errstate(all="ignore"):
        for row, system in _systems(batch):
            curves = (_refined(system, read, grid) for read in readings)
            found[row] += [curve for curve in curves if curve.values.size]
    return found


def _refined(system: Traceable, read: Reading, grid: Array) -> FrequencyCurve:
    poles = system.poles[:, None]
    resonances = (poles.imag + poles.real * np.array([-1, 0, 1])).ravel()
    new = np.r_[grid, resonances[(resonances > grid[0]) & (resonances < grid[-1])]]
    frequencies, values = np.empty((2, 0))
    for _ in range(_ROUNDS):
        values = np.r_[values, read(system.responses(new))]
        frequencies, order = np.unique(np.r_[frequencies, new], return_index=True)
        values = values[order]
        rough = np.flatnonzero(np.abs(np.log(values[1:] / values[:-1])) > _SMOOTH)
        new = np.sqrt(frequencies[rough] * frequencies[rough + 1])
        if not 0 < new.size < _MAX_POINTS - frequencies.size:
            break
    known = np.isfinite(values)
    return FrequencyCurve(frequencies[known], values[known])


def _systems(batch: Batch) -> Iterator[tuple[int, Traceable]]:
    """``(row, system)`` for each well-posed sample, and for the conjugate of a complex one."""
    period = float(batch.model.dt or 0)
    if not batch.model.has_states:
        for row in np.flatnonzero(batch.well_posed()):
            responses = partial(_from_model, batch.take(np.array([row])), period)
            yield int(row), Traceable(responses, np.empty(0, dtype=complex))
        return
    for rows, stack in batch.stacks():
        for k, row in enumerate(rows):
            own = stack.take(np.s_[k : k + 1])
            if np.isfinite(own.packed()).all():
                yield row, _from_matrices(own, period)
                if np.iscomplexobj(own.packed()) and own.packed().imag.any():
                    yield row, _from_matrices(Matrices(*(part.conj() for part in own)), period)


def _from_model(sample: Batch, period: float, frequencies: Array) -> Array:
    points = np.exp(1j * frequencies * period) if period else 1j * frequencies
    return np.moveaxis(sample.response(points)[0], -1, 0)


def _from_matrices(one: Matrices, period: float) -> Traceable:
    if not one.A.size:
        return Traceable(lambda frequencies: one.D.repeat(frequencies.size, 0) + 0j, np.empty(0))
    with np.errstate(all="ignore"):
        system = FrequencyResponses(one, discrete=period > 0)
        # For a sampled system, it works with the bilinear variable w = tanh(sT/2).
        poles = 2 * np.arctanh(system.poles[0] + 0j) / period if period else system.poles[0]

    def responses(frequencies: Array) -> Array:
        warped = np.tan(frequencies * period / 2) if period else frequencies
        pieces = in_pieces(warped.size, one.A.size)
        return np.vstack([system.at(np.zeros(warped[k].size, int), warped[k]) for k in pieces])

    return Traceable(responses, poles)
