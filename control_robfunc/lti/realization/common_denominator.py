"""A transfer matrix with one denominator for each column, or for each row.

Where that gives no pole too many, it is the best realisation: it only multiplies polynomials, so
it keeps a steep roll-off or a tiny DC gain that a sum of partial fractions would lose.
"""

import numpy as np

from ..._types import Array
from ..statespace import Matrices
from .clusters import Cluster, Entry
from .companion import companion_forms


def by_common_denominators(
    entries: list[Entry], clusters: list[Cluster], shape: tuple[int, int], axis: int, discrete: bool
) -> list[Matrices] | None:
    """One system for each row (`axis` 0) or column (1), or None if that changes stability."""
    parts = []
    for line in sorted({entry.at[axis] for entry in entries}):
        own = [entry for entry in entries if entry.at[axis] == line]
        missing = _missing_factors(own, clusters)
        base = max(own, key=lambda entry: len(entry.den))
        common = Entry(base.at, base.num, np.convolve(base.den, missing[base]))
        if common.is_stable(discrete) != all(entry.is_stable(discrete) for entry in own):
            return None
        nums = np.array([np.convolve(entry.num, missing[entry]) for entry in own])
        packed = companion_forms(nums, np.tile(common.den, (len(own), 1)), discrete)
        # The forms differ in C and D, and in the power of two that they moved from C to B.
        n, largest = len(common.den) - 1, packed[:, 0, -1].max()
        b = np.zeros((n, shape[axis]))
        c, d = np.zeros((shape[1 - axis], n)), np.zeros((shape[1 - axis], shape[axis]))
        b[0, line] = largest
        for entry, form in zip(own, packed, strict=True):
            c[entry.at[1 - axis]] = form[n, :n] * (form[0, n] / largest)
            d[entry.at[1 - axis], line] = form[n, n]
        a = packed[0, :n, :n]
        parts.append(Matrices(a, b, c, d) if axis else Matrices(a, b, c, d).dual())
    return parts


def _missing_factors(entries: list[Entry], clusters: list[Cluster]) -> dict[Entry, Array]:
    """What each denominator lacks of the least common multiple of them all."""
    missing = {entry: np.ones(1) for entry in entries}
    for cluster in clusters:
        roots = {entry: cluster.members.get(entry, np.empty(0)) for entry in entries}
        longest = max(roots.values(), key=len)
        for entry, own in roots.items():
            if len(own) < len(longest):
                factor = np.polydiv(np.poly(longest), np.atleast_1d(np.poly(own)))[0]
                if cluster.centre.imag:
                    factor = np.convolve(factor, factor.conj())
                missing[entry] = np.convolve(missing[entry], factor.real)
    return missing
