"""Quadratic forms in the signals that no admissible Δ can make positive.

With D ⪰ 0 and G = Gᴴ that commute with Δ, and G zero but for real scalars, the form
``wᴴDw - zᴴDz + j(zᴴGw - wᴴGz)`` is at most 0 whenever w = Δz and ‖Δ‖ ≤ 1 (Fan, Tits and Doyle,
IEEE Trans. Automat. Control 36, 1991).
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._types import Array
from .lmi import Pattern
from .structure import Group, Structure

#: The most entries of the form. Beyond it, the scalings of a repeated block are block diagonal.
_MAX_ENTRIES = 200
#: This many copies share their scalings however large the form gets.
_FEW_COPIES = 4

FormEntry = tuple[int, int, int, complex]
#: ``(weight, left, right)`` stands for weight · leftᴴ X right, with lists of signals for vectors.
Term = tuple[complex, Array, Array]


class Multipliers:
    """A sum of such forms, each with a Hermitian matrix of variables. The signals are z, then w."""

    def __init__(self, structure: Structure) -> None:
        inputs, outputs = structure.shape
        self.signals = inputs + outputs
        self._form: list[FormEntry] = []
        self._definite: list[FormEntry] = []
        self._start: list[float] = []
        self._order = 0
        span = max(group.copies for group in structure.groups)
        while span > 1 and _entries(structure, span) > _MAX_ENTRIES:
            span -= 1
        for k, group in enumerate(structure.groups):
            z = np.flatnonzero(structure.col_group == k).reshape(group.copies, -1).T
            w = np.flatnonzero(structure.row_group == k).reshape(group.copies, -1).T + outputs
            for some in np.array_split(np.arange(group.copies), _parts(group, span)):
                self.add_contraction(z[:, some], w[:, some], is_real=len(group.sources) == 1)

    def new_signals(self, *shape: int) -> Array:
        """The numbers of some further signals."""
        numbers = self.signals + np.arange(math.prod(shape)).reshape(shape)
        self.signals += numbers.size
        return numbers

    def add_contraction(self, z: Array, w: Array, *, is_real: bool) -> None:
        """The scalings for one Δ of norm at most 1 that takes each column of z to that of w."""
        self.add([*((1, row, row) for row in w), *((-1, row, row) for row in z)])
        if is_real:
            self.add([(1j, z[0], w[0]), (-1j, w[0], z[0])], definite=False)

    def add(self, terms: list[Term], *, definite: bool = True) -> None:
        """A form in a new matrix X. A signal numbered -1 is zero."""
        order = len(terms[0][1])
        for basis in _hermitian_basis(order):
            variable = len(self._start)
            self._start.append(float(definite and len(basis) == 1))
            for a, b, entry in basis:
                if definite:
                    self._definite.append((self._order + a, self._order + b, variable, entry))
                self._form += [
                    (left[a], right[b], variable, weight * entry)
                    for weight, left, right in terms
                    if min(left[a], right[b]) >= 0
                ]
        self._order += order * definite

    def patterns(self) -> tuple[Pattern, Pattern, Array]:
        """The form less t·I, the matrices that must be definite, and variables that make them I."""
        count = len(self._start) + 1
        slack: list[FormEntry] = [(i, i, count - 1, -1) for i in range(self.signals)]
        form = Pattern(self.signals, count, self._form + slack)
        return form, Pattern(self._order, count, self._definite), np.array([*self._start, 0.0])


def _parts(group: Group, span: int) -> int:
    """The number of diagonal blocks in the scalings of a group."""
    return 1 if group.copies <= _FEW_COPIES else -(-group.copies // span)


def _entries(structure: Structure, span: int) -> int:
    """About how many entries the form has if `span` copies share a scaling."""
    return sum(
        2 * (len(group.rows) + len(group.cols)) * group.copies // _parts(group, span)
        for group in structure.groups
    )


def _hermitian_basis(order: int) -> Iterator[list[tuple[int, int, complex]]]:
    """A basis of the Hermitian matrices, entry by entry."""
    for a in range(order):
        yield [(a, a, 1)]
        for b in range(a):
            yield [(a, b, 1), (b, a, 1)]
            yield [(a, b, 1j), (b, a, -1j)]
