"""State-space matrices for a python-control system, with exactly the poles that it has."""

from typing import Any

import control as ct
import numpy as np

from ..._types import Array
from ..conditioning import conditioned
from ..statespace import Matrices, is_discrete
from .clusters import Entry
from .companion import entry_form, monic, padded, summed
from .sections import fraction_forms
from .shared_poles import merge_shared_poles


def realize(sys: Any) -> Matrices:
    """Check a `StateSpace` or `TransferFunction` and return copies of its matrices.

    A pole that several entries of a transfer function share gets as many states as its McMillan
    degree, but never fewer than it has in any one denominator: a pole that cancels still counts.

    The states of a `StateSpace` are kept, unless they lose six digits that others would not.

    `control.ss` is of no use here: it drops unstable modes that cancel, and can turn a stiff,
    stable transfer function into an unstable one.
    """
    if isinstance(sys, ct.FrequencyResponseData):
        raise TypeError(
            "frequency-response data (FRD) has no poles to test. Wrap the data of the plant in "
            "rf.measured, which takes its number of unstable poles, and close the loop around that"
        )
    if isinstance(sys, ct.StateSpace):
        matrices = Matrices(*(np.array(part) for part in (sys.A, sys.B, sys.C, sys.D)))
        for name, part in zip("ABCD", matrices, strict=True):
            if not np.isfinite(part).all():
                raise ValueError(f"the matrix {name} of the system has NaN or infinite entries")
        return conditioned(matrices, is_discrete(sys.dt))
    if isinstance(sys, ct.TransferFunction):
        return _realize_entries(sys)
    raise TypeError(f"expected a StateSpace or TransferFunction, got {type(sys).__name__}")


def companion(num: Array, den: Array, *, discrete: bool = False) -> Matrices:
    """The controller form of num/den, in which nothing is cancelled.

    Its states are scaled by powers of two. If `discrete`, an integrator is kept exactly at 1, and
    crowded poles are parted among a chain of such forms.
    """
    num, den = padded(num, den)
    packed = fraction_forms(num[None], den[None], discrete)[0]
    return Matrices.split(packed, len(den) - 1).contiguous()


def _realize_entries(sys: ct.TransferFunction) -> Matrices:
    discrete = is_discrete(sys.dt)
    if sys.issiso():
        return companion(sys.num_array[0, 0], sys.den_array[0, 0], discrete=discrete)
    shape = sys.noutputs, sys.ninputs
    entries = [Entry(at, *monic(sys.num_array[at], sys.den_array[at])) for at in np.ndindex(shape)]
    entries = _without_padding(entries, sys.noutputs)
    parts, alone = merge_shared_poles(entries, shape, discrete)
    packed = summed(parts + [entry_form(e.num, e.den, e.at, shape, discrete) for e in alone], shape)
    return conditioned(Matrices.split(packed, len(packed) - shape[0]), discrete).contiguous()


def _without_padding(entries: list[Entry], outputs: int) -> list[Entry]:
    """Remove the poles at zero that `control.tf` invents when it converts a `StateSpace`.

    It gives each row one denominator, and brings the shorter rows to the length of the longest
    by appending zeros above and below. Nothing is removed unless the whole pattern is there.
    """
    live = [entry for entry in entries if entry.num.any()]
    if len({len(entry.den) for entry in live}) != 1:
        return entries
    padding = {}
    for output in range(outputs):
        if row := [entry for entry in live if entry.at[0] == output]:
            if any((entry.den != row[0].den).any() for entry in row):
                return entries
            used = np.any([row[0].den, *(entry.num for entry in row)], axis=0)
            padding[output] = int(np.argmax(used[::-1]))
    if min(padding.values()):
        return entries
    ends = [len(e.den) - (padding[e.at[0]] if e in live else 0) for e in entries]
    return [Entry(e.at, e.num[:end], e.den[:end]) for e, end in zip(entries, ends, strict=True)]
