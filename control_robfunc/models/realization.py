"""State-space matrices for a python-control system, with exactly the poles that it has."""

import warnings
from typing import Any

import control as ct
import numpy as np

from .._companion import companion_forms, entries_of, entry_form, monic, summed
from .._types import Array
from .clusters import Entry
from .shared_poles import merge_shared_poles
from .statespace import Matrices, is_discrete


def realize(sys: Any) -> Matrices:
    """Check a `StateSpace` or `TransferFunction` and return copies of its matrices.

    A pole that several entries of a transfer function share gets as many states as its McMillan
    degree, but never fewer than it has in any one denominator: a pole that cancels still counts.

    `control.ss` is of no use here: it drops unstable modes that cancel, and can turn a stiff,
    stable transfer function into an unstable one.
    """
    if isinstance(sys, ct.FrequencyResponseData):
        raise TypeError(
            "frequency-response data (FRD) has no poles to test; "
            "fit a StateSpace or TransferFunction to it first"
        )
    if isinstance(sys, ct.StateSpace):
        matrices = Matrices(*(np.array(part) for part in (sys.A, sys.B, sys.C, sys.D)))
        for name, part in zip("ABCD", matrices, strict=True):
            if not np.isfinite(part).all():
                raise ValueError(f"the matrix {name} of the system has NaN or infinite entries")
        return matrices
    if isinstance(sys, ct.TransferFunction):
        return _realize_entries(sys)
    raise TypeError(f"expected a StateSpace or TransferFunction, got {type(sys).__name__}")


def companion(num: Array, den: Array) -> Matrices:
    """The controller form of num/den, in which nothing is cancelled.

    Its states are scaled by powers of two.
    """
    num, den = monic(num, den)
    return _unpacked(companion_forms(num[None], den[None])[0], len(den) - 1)


def _realize_entries(sys: ct.TransferFunction) -> Matrices:
    if sys.issiso():
        return companion(sys.num_array[0, 0], sys.den_array[0, 0])
    shape = sys.noutputs, sys.ninputs
    entries = [Entry(at, *fraction) for at, fraction in entries_of(sys).items()]
    merged = merge_shared_poles(entries, shape, is_discrete(sys.dt))
    if merged is None:
        warnings.warn(
            "the coefficients of this MIMO transfer function are too ill-conditioned to tell "
            "which poles its entries share, so each entry keeps its own. Feedback cannot move "
            "the duplicates. Give the system as a StateSpace instead.",
            stacklevel=2,
        )
        merged = [], entries
    parts, alone = merged
    packed = summed([*parts, *(entry_form(e.num, e.den, e.at, shape) for e in alone)], shape)
    return _unpacked(packed, len(packed) - shape[0])


def _unpacked(packed: Array, states: int) -> Matrices:
    return Matrices(*map(np.ascontiguousarray, Matrices.split(packed, states)))
