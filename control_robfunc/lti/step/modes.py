"""Time responses of stable systems as sums of modes: a stack at a time, with a bound on the error.

`clusters` does the same for one system at a time, where these bounds are too wide.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...kernels.step_expansion import expand_responses
from ...kernels.step_modes import arrange_modes
from ..balancing import state_scales
from ..stacks import TINY, finite, reachable, solve
from ..statespace import Matrices

#: The systems of a stack from which its states are scaled.
_EXAMPLES = 8
#: The turns of the circle on which repeated poles are moved apart.
_TURNS = 18


class Channel(NamedTuple):
    """A stack of real systems with one input and one output."""

    a: Array
    b: Array
    c: Array
    d: Array

    def take(self, rows: Array | slice) -> "Channel":
        """The systems at the positions `rows`."""
        return Channel(*(part[rows] for part in self))

    @classmethod
    def none(cls) -> Self:
        """An empty stack."""
        return cls(np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0)), np.empty(0))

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
    #: Whether the error of each transient is also at most ``1.5 * errors * exp(-r (t - k) / 2)``,
    #: where r is the least rate of decay among its modes, and k is 1 if discrete and else 0.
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

    def transient(self, i: int) -> Array:
        """The modes of one response."""
        return self.modes[i, : self.counts[i]]


def compiled_terms(
    stack: Matrices, probes: Sequence[Probe], discrete: bool, *, repeated: bool = False
) -> list[tuple[Array, Array, Array]]:
    """For each probe the rows (λ, w) of `kernels.step_modes`, the final values and the errors.

    With `repeated`, they are for systems with repeated poles, and the others' error is infinite.
    """
    a, b, c, d = stack
    (count, n), outputs = a.shape[:2], d.shape[1]
    if n and count:
        systems = np.concatenate([a, c, b.mT], axis=1, dtype=float)
        typical = np.abs(a[:_EXAMPLES] - discrete * np.eye(n))
        scales = state_scales(finite(typical / _EXAMPLES).sum(axis=0))
        with np.errstate(all="ignore"):  # An overflow only makes the errors infinite.
            scaling = np.vstack(
                [scales / scales[:, None], *[scales] * outputs, *[1 / scales] * d.shape[2]]
            )
        rows = np.array([(output, outputs + input, impulse) for output, input, impulse in probes])
        found = expand_responses(systems, scaling, discrete, rows, _TURNS if repeated else 1)
    else:
        sums, errors = np.zeros((2, len(probes), count))
        found = np.empty((len(probes), count, 0, 2), dtype=complex), sums, errors
    feeds = (d[:, probe.output, probe.input] for probe in probes)
    return [
        (terms, np.zeros(count) if probe.impulse else feed - sums, errors + _rounding(feed))
        for probe, feed, terms, sums, errors in zip(probes, feeds, *found, strict=True)
    ]


def compiled_responses(
    stack: Matrices, probes: Sequence[Probe], discrete: bool, *, repeated: bool = False
) -> list[Responses]:
    """The responses of `compiled_terms`."""
    found = compiled_terms(stack, probes, discrete, repeated=repeated)
    return [Responses.of(*own, discrete, fading=not repeated) for own in found]


def lapack_responses(stack: Matrices, probes: Sequence[Probe], discrete: bool) -> list[Responses]:
    """The responses from LAPACK's eigenvectors, with errors taken from their residuals."""
    n = stack.A.shape[1]
    a, found = stack.A - discrete * np.eye(n), []
    with np.errstate(all="ignore"):
        poles, right = (part.astype(complex) for part in np.linalg.eig(a))
        left = solve(right, np.eye(n))
        moduli, gains = np.abs(left), np.abs(right)
        residual = np.abs(left @ (a @ right - right * poles[:, None]))
        residual += EPS * moduli @ (np.abs(a) @ gains)
        rates = np.abs(1 - np.abs(1 + poles) if discrete else poles.real)
        for probe in probes:
            _, b, c, d = probe.channel(stack)
            divisors = np.ones_like(poles) if probe.impulse else poles
            drive, sense = left @ b[:, :, None], c[:, None] @ right
            weights = sense[:, 0] * (drive[:, :, 0] / divisors)

            # An entry E of the residual, in modal coordinates, adds the term
            # sense_i E drive_j / ((s - λ_i)(s - λ_j)), whose response is at most twice E
            # over the rate of one pole and the divisor of the other.
            lags = np.minimum(
                residual / rates[:, :, None] / np.abs(divisors)[:, None],
                residual / rates[:, None] / np.abs(divisors)[:, :, None],
            )
            errors = 2 * (np.abs(sense) @ lags @ np.abs(drive))[:, 0, 0]
            # Then come the errors of inverting the eigenvectors and of the two products.
            spread = moduli @ (np.abs(b[:, :, None] - right @ drive) + EPS * gains @ np.abs(drive))
            sensed = EPS * (np.abs(c)[:, None] @ gains).mT
            summed = np.abs(sense).mT * spread + sensed * np.abs(drive)
            errors += 4 * (summed[:, :, 0] / np.abs(divisors)).sum(axis=1) + _rounding(d)
            finals = np.zeros(len(d)) if probe.impulse else d - weights.real.sum(axis=1)
            found.append(Responses.of(np.stack([poles, weights], axis=2), finals, errors, discrete))
    return found


def _rounding(d: Array) -> Array:
    """The error of adding the feedthrough, and of whatever underflows."""
    return 4 * EPS * np.abs(d) + TINY
