"""Fast bounds on norms and margins of stable systems, from their partial fractions.

Each quantity gets a lower and an upper bound, so one search serves a verdict, a slack and a
measurement. They differ in the `Demand` that they make.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..kernels.constants import EPS
from ..kernels.frequency_crossovers import DELAY, GAIN, PHASE, enclose_crossovers
from ..kernels.frequency_peaks import enclose_peaks
from ..kernels.jit import COMPILED
from ..kernels.modal_energy import modal_energies
from ..lti.diagonal import DiagonalForms
from ..lti.pole_residue import (
    PoleResidue,
    by_diagonal_form,
    by_eigenvectors,
    by_parting_poles,
    of_forms,
)
from ..lti.statespace import Matrices
from ..lti.step.modes import connected
from ..models.model import Batch
from .screen import Workload

#: A verdict must clear its limit by this fraction. The reference path allows for up to half of it.
CLEARANCE = 2e-6
#: So few samples are not worth compiling for.
_FEW = 200
#: Nor is measuring so many states, in all the samples of a batch. A sample counts as at least 4.
_FEW_TO_MEASURE = 1000
#: Beyond these, the reference path is as fast: the order, and entries times order.
_MAX_STATES, _MAX_TERMS = 1000, 10_000
#: The same for parting repeated poles, which makes many terms of each.
_MAX_PARTED_TERMS = 100
#: The severity of an infinite gain margin. Other quantities count from 0.
_ORIGINS = {"gain_db": 0.5}
_GOALS = {"gain_db": GAIN, "phase_deg": PHASE, "delay": DELAY}


class Demand(NamedTuple):
    """What has to be known of a quantity that is worse when it is larger."""

    #: Values below the first, or above the second, need not be told apart.
    floor: float = 0.0
    ceiling: float = np.inf
    #: Between them, the bounds must be this close, relatively. With 0 no bounds will do.
    width: float = 0.0
    #: The share of the bound on the expansion's error that counts. That bound is for the worst
    #: case, with room to spare, and only a verdict needs all of it.
    caution: float = 1.0
    #: Where between close bounds the value is put. At 0, one that equals its limit meets it.
    share: float = 0.0
    #: If given, near misses of a crossover count, up to this value.
    limit: float = 0.0
    #: For a quantity of `bands`, what gives its bounds and its near misses.
    search: Callable[..., tuple[Array, Array, Array | float]] | None = None

    def wanted(self, origin: float = 0.0) -> tuple[float, float, float]:
        """The floor, the ceiling and the tolerance of a search.

        It stops short of the demand, to leave room for the error of the expansion: 0.1% of the
        floor, nine tenths of the width, or half of the clearance.
        """
        return (
            origin + 0.999 * (self.floor - origin),
            self.ceiling,
            self.width / 10 or CLEARANCE / 2,
        )

    def is_met(self, low: Array, high: Array, origin: float) -> Array:
        """Whether bounds tell enough, for a quantity that counts from `origin`. NaN does not."""
        close = (high < np.inf) & (high - low < self.width * (high - origin))
        return close | (high <= self.floor) | (low > self.ceiling) | np.isposinf(low)


SLACK = Demand(width=1e-4, caution=0.01)
MEASUREMENT = Demand(width=1e-6, caution=0.1, share=0.5)


def pays_to_enclose(workload: Workload | None) -> bool:
    """Whether a workload is worth the compiling."""
    return workload is not None and workload.evaluations > _FEW


def pays_to_measure(batch: Batch) -> bool:
    """The same for a batch that is measured with no workload."""
    states = batch.model.loop.states if batch.model.loop else 0
    return COMPILED and len(batch) > 0 and batch.memo.size * max(states, 4) > _FEW_TO_MEASURE


def enclosed(stack: Matrices, discrete: bool, demands: Mapping[str, Demand]) -> dict[str, Array]:
    """Values of some quantities that meet the `demands`; NaN where none was found.

    The quantities are "peak_gain", "h2_norm" and, if the systems are W = T - 1/2, the severities
    of the margins. Where one of them is above its ceiling, later ones may be left at 0.
    """
    found = {name: np.full(len(stack.A), np.nan) for name in demands}
    left, stack = np.arange(len(stack.A)), connected(stack)
    if stack.D.shape[1] > stack.D.shape[2]:
        stack = stack.dual()
    is_complex = any(map(np.iscomplexobj, stack))
    with np.errstate(all="ignore"):
        for expand in _expansions(stack, is_complex):
            values, is_open = _searched(expand(stack, discrete), discrete, is_complex, demands)
            for name, own in values.items():
                found[name][left] = own
            if not (rows := np.flatnonzero(is_open)).size:
                break
            left, stack = left[rows], stack.take(rows)
    return found


def enclosed_forms(
    forms: DiagonalForms, discrete: bool, demands: Mapping[str, Demand]
) -> dict[str, Array]:
    """The same as `enclosed`, from diagonal forms that are at hand, and from nothing else."""
    with np.errstate(all="ignore"):
        return _searched(of_forms(forms, discrete), discrete, np.iscomplexobj(forms.D), demands)[0]


def _searched(
    fractions: PoleResidue, discrete: bool, is_complex: bool, demands: Mapping[str, Demand]
) -> tuple[dict[str, Array], Array]:
    """The values that one expansion gives, and the systems for which it leaves a demand open."""
    unsure, beyond = np.zeros((2, len(fractions.poles)), dtype=bool)
    found = {}
    for name, demand in demands.items():
        low, high, miss = _bounds(name, fractions, discrete, is_complex, demand)
        met = demand.is_met(low, high, _ORIGINS.get(name, 0.0))
        value = np.maximum(low, 0) + demand.share * np.where(high < 2 * low, high - low, 0)
        found[name] = np.where(met, np.maximum(value, miss), np.where(beyond, 0, np.nan))
        unsure |= ~met
        beyond |= low > demand.ceiling
        fractions.peak_errors[beyond] = np.inf  # Later searches skip these.
    return found, unsure & ~beyond


def _expansions(
    stack: Matrices, is_complex: bool
) -> Iterator[Callable[[Matrices, bool], PoleResidue]]:
    """The ways to expand a stack, each slower than the one before, or slower to compile."""
    states = stack.A.shape[1]
    terms = states * stack.D[0].size
    if 0 < states <= _MAX_STATES and terms <= _MAX_TERMS:
        yield by_diagonal_form
        yield by_eigenvectors
        if terms <= _MAX_PARTED_TERMS and not is_complex:
            yield by_parting_poles


def _bounds(
    name: str, fractions: PoleResidue, discrete: bool, is_complex: bool, demand: Demand
) -> tuple[Array, Array, Array | float]:
    """The lower and the upper bounds, and the near misses."""
    fractions = PoleResidue(*fractions[:3], *(demand.caution * own for own in fractions[3:]))
    if name == "h2_norm":
        return *_h2_bounds(fractions, discrete), 0.0
    if demand.search:
        return demand.search(fractions, discrete, is_complex, demand)
    wanted = demand.wanted(_ORIGINS.get(name, 0.0))
    response = *fractions[:4], discrete, is_complex
    if name in _GOALS:
        low, high, miss = enclose_crossovers(*response, _GOALS[name], *wanted, demand.limit).T
        return low, high, miss
    low, high = enclose_peaks(*response, *wanted).T
    return low, high, 0.0


def _h2_bounds(fractions: PoleResidue, discrete: bool) -> tuple[Array, Array]:
    """From the inner products of the modes. Continuous feedthrough is left to the reference."""
    poles, residues, through, _, errors = fractions
    count, entries, terms = poles.shape
    energy, sizes = np.empty((2, count))
    by_term = np.ascontiguousarray(residues.swapaxes(1, 2))
    modal_energies(np.ascontiguousarray(poles[:, 0]), by_term, discrete, energy, sizes)
    direct = (np.abs(through) ** 2).sum(axis=(1, 2))
    energy += direct if discrete else np.where(through.any(axis=(1, 2)), np.nan, 0)
    # By Cauchy–Schwarz the products add up, in size, to at most sizes². Each is rounded about
    # once for each entry and term; the 4 is a safety factor. Very small ones underflow.
    rounding = 4 * (entries * terms + 4) * EPS * (sizes**2 + direct) + 1e-290
    low = np.sqrt(np.maximum(energy - rounding, 0)) - errors
    return np.where(low < np.inf, low, np.nan), np.sqrt(energy + rounding) + errors
