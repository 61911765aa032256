"""Time responses of stable systems as sums of modes: a stack at a time, with a bound on the error.

`clusters` does the same for one system at a time, where these bounds are too wide.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...kernels.modal_errors import IMPULSE, STEP
from ...kernels.schur_modes import TURNS, truncation
from ...kernels.step_modes import arrange_modes
from ..diagonal import DiagonalForms, Diagonaliser
from ..eigenvectors import eigen_forms
from ..stacks import TINY, reachable
from ..statespace import Matrices


class Channel(NamedTuple):
    """A stack of real systems with one input and one output."""

    a: Array
    b: Array
    c: Array
    d: Array

    def take(self, rows: Array | slice) -> "Channel":
        """The systems at the positions `rows`."""
        return Channel(*(part[rows] for part in self))

    def matrices(self) -> Matrices:
        """The same stack, with matrices for b, c and d."""
        return Matrices(self.a, self.b[:, :, None], self.c[:, None], self.d[:, None, None])

    def connected(self) -> "Channel":
        """The stack without the states that play no part in it."""
        return Probe(0, 0).channel(connected(self.matrices()))


class Probe(NamedTuple):
    """Which response of a system is meant: that of an output to a step or an impulse."""

    output: int
    input: int
    impulse: bool = False

    def slices(self) -> tuple[slice, slice]:
        """The output and the input, for `between`."""
        return np.s_[self.output : self.output + 1], np.s_[self.input : self.input + 1]

    def channel(self, stack: Matrices) -> Channel:
        """The part of each system from the input to the output."""
        (a, b, c, d), (output, input, _) = stack, self
        return Channel(a, b[:, :, input], c[:, output], d[:, output, input])


def connected(stack: Matrices) -> Matrices:
    """Drop the states that no chain of nonzero entries puts between an input and an output."""
    # The first system usually shows that every state is needed, and is quicker to look at.
    for rows in (np.s_[:1], np.s_[:]):
        a, b, c, _ = stack.take(rows)
        patterns = a.any(axis=0), b.any(axis=(0, 2)), c.any(axis=(0, 1))
        keep = _between(*(np.asarray(pattern).tobytes() for pattern in patterns))
        if keep.all():
            return stack
    return Matrices(stack.A[:, keep][:, :, keep], stack.B[:, keep], stack.C[:, :, keep], stack.D)


@lru_cache(maxsize=8)
def _between(*patterns: bytes) -> Array:
    links, driven, sensed = (np.frombuffer(pattern, dtype=bool) for pattern in patterns)
    links = links.reshape(len(driven), len(driven))
    return reachable(links, driven) & reachable(links.T, sensed)


class Responses(NamedTuple):
    """Responses ``finals[i] + Re Σ w exp(p t)``, over the rows (p, w) of `transient(i)`.

    If the systems are discrete, t counts samples. An impulse response lacks its feedthrough, and
    if discrete is that to a pulse of height 1 at t = -1.
    """

    modes: Array
    counts: Array
    finals: Array
    #: How far each may be from the true response, at any time.
    errors: Array
    #: Whether the error of each transient also fades, as `kernels.modal_errors` derives. The
    #: modes then include those of weight zero, since the slowest of all sets the rate.
    fading: bool = False

    @classmethod
    def of(
        cls, terms: Array, finals: Array, errors: Array, discrete: bool, fading: bool = False
    ) -> Self:
        """Responses from rows (λ, w), as `kernels.step_modes` defines them, which are reused."""
        counts = np.empty(len(terms), dtype=np.int64)
        arrange_modes(terms, discrete, fading, counts)
        useless = (counts < 0) | ~(np.isfinite(errors) & np.isfinite(finals))
        counts[useless], errors[useless] = 0, np.inf
        return cls(terms, counts, np.where(useless, 0.0, finals), errors, fading)

    def take(self, rows: Array) -> "Responses":
        """The responses at some positions."""
        modes, counts, finals, errors, fading = self
        return Responses(modes[rows], counts[rows], finals[rows], errors[rows], fading)

    def transient(self, i: int) -> Array:
        """The modes of one response."""
        return self.modes[i, : self.counts[i]]


def responses_of(forms: DiagonalForms, probe: Probe, discrete: bool, turns: int = 1) -> Responses:
    """The responses of real systems whose diagonal forms are at hand.

    With more `turns`, each is the mean over that many forms in a row, with parted poles.
    """
    own = forms.between(*probe.slices())
    errors = own.response_errors(IMPULSE if probe.impulse else STEP, discrete)
    with np.errstate(all="ignore"):
        terms = _terms(own.poles - discrete, own.B, own.C, probe.impulse)
        if turns > 1:
            errors += truncation(turns) * np.abs(terms[:, :, 1]).sum(axis=1)
            errors = errors.reshape(-1, turns).mean(axis=1)
            terms = terms.reshape(len(errors), -1, 2) / [1, turns]
        fading = turns == 1 and not probe.impulse
        return _finished(terms, own.D[::turns, 0, 0], errors, probe.impulse, discrete, fading)


def compiled_responses(
    stack: Matrices, probes: Sequence[Probe], discrete: bool, *, repeated: bool = False
) -> list[Responses]:
    """The responses from the diagonal forms of a stack.

    With `repeated`, they are for systems with repeated poles, and the others' error is infinite.
    """
    if not stack.A.size:
        return lapack_responses(stack, probes, discrete)
    turns = TURNS if repeated else 1
    forms = Diagonaliser.of(stack, discrete)(stack, turns)
    return [responses_of(forms, probe, discrete, turns) for probe in probes]


def lapack_responses(stack: Matrices, probes: Sequence[Probe], discrete: bool) -> list[Responses]:
    """The responses from LAPACK's eigenvectors, with errors taken from their residuals."""
    found = []
    with np.errstate(all="ignore"):
        forms = eigen_forms(stack, discrete)
        for probe in probes:
            own, d = forms.between(*probe.slices()), stack.D[:, probe.output, probe.input]
            gains = np.ones(own.poles.shape) if probe.impulse else 1 / np.abs(own.poles)
            # The 2 is that of a step's gain, which an impulse gets as a safety factor.
            errors = own.response_errors(2 * gains)
            terms = _terms(own.poles, own.B, own.C, probe.impulse)
            found.append(_finished(terms, d, errors, probe.impulse, discrete, False))
    return found


def _terms(poles: Array, b: Array, c: Array, impulse: bool) -> Array:
    """The rows (λ, w) of `kernels.step_modes`, for one input and one output in modal states."""
    terms = np.empty((*poles.shape, 2), dtype=complex)
    terms[:, :, 0] = poles
    np.multiply(c[:, 0], b[:, :, 0] if impulse else b[:, :, 0] / poles, out=terms[:, :, 1])
    return terms


def _finished(
    terms: Array, d: Array, errors: Array, impulse: bool, discrete: bool, fading: bool
) -> Responses:
    """A step response starts at the feedthrough `d`, and an impulse response ends at zero."""
    finals = np.zeros(len(d)) if impulse else d - np.einsum("ij->i", terms[:, :, 1].real)
    return Responses.of(terms, finals, errors + _rounding(d), discrete, fading)


def _rounding(d: Array) -> Array:
    """The error of adding the feedthrough, in four roundings at most, and of what underflows."""
    return 4 * EPS * np.abs(d) + TINY
