"""State-space matrices for a python-control system, with exactly the poles that it has."""

from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag

from .._types import Array
from .statespace import Matrices


def realize(sys: Any) -> Matrices:
    """Check a `StateSpace` or `TransferFunction` and return copies of its matrices.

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


def _realize_entries(sys: ct.TransferFunction) -> Matrices:
    places = list(np.ndindex(sys.noutputs, sys.ninputs))
    entries = [companion(sys.num_array[at], sys.den_array[at]) for at in places]
    a, b, c, d = (block_diag(*parts) for parts in zip(*entries, strict=True))
    spread = np.eye(sys.ninputs)[[col for _, col in places]]
    gather = np.eye(sys.noutputs)[:, [row for row, _ in places]]
    return Matrices(a, b @ spread, gather @ c, gather @ d @ spread)


def companion(num: Array, den: Array) -> Matrices:
    """The controller form of num/den, in which nothing is cancelled."""
    num, den = (np.trim_zeros(np.asarray(part, dtype=float), "f") for part in (num, den))
    if not (np.isfinite(num).all() and np.isfinite(den).all()):
        raise ValueError("the transfer function has NaN or infinite coefficients")
    if num.size > den.size:
        raise ValueError(
            f"the transfer function is improper: its numerator has degree {num.size - 1} "
            f"and its denominator degree {den.size - 1}"
        )
    order = den.size - 1
    num, den = np.concatenate([np.zeros(den.size - num.size), num]) / den[0], den / den[0]
    a = np.eye(order, k=-1)
    a[:1] = -den[1:]
    return Matrices(a, np.eye(order, 1), (num[1:] - num[0] * den[1:])[None], num[None, :1])
