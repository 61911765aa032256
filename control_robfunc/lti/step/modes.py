"""Step responses of stable systems as sums of modes: a stack at a time, with a bound on the error.

`clusters` does the same for one system at a time, where these bounds are too wide.
"""

from typing import NamedTuple, Self

import numpy as np

from ..._types import Array
from ...kernels.constants import EPS
from ...kernels.step_modes import arrange_modes, expand_steps
from ..stacks import reachable, solve


class Channel(NamedTuple):
    """A stack of real systems with one input and one output."""

    a: Array
    b: Array
    c: Array
    d: Array

    def take(self, rows: Array | slice) -> "Channel":
        """The systems at the positions `rows`."""
        return Channel(*(part[rows] for part in self))

    def connected(self) -> "Channel":
        """Drop the states that no chain of nonzero entries puts between input and output."""
        links, driven, sensed = (np.asarray(part.any(axis=0)) for part in self[:3])
        keep = reachable(links, driven) & reachable(links.T, sensed)
        if keep.all():
            return self
        return Channel(self.a[:, keep][:, :, keep], self.b[:, keep], self.c[:, keep], self.d)


class Responses(NamedTuple):
    """Step responses ``finals[i] + Re Σ w exp(p t)``, over the rows (p, w) of `transient(i)`.

    If the systems are discrete, t counts samples.
    """

    modes: Array
    counts: Array
    finals: Array
    #: How far each may be from the true response, at any time.
    errors: Array

    @classmethod
    def of(cls, terms: Array, finals: Array, errors: Array, discrete: bool) -> Self:
        """Responses from rows (λ, w), as `kernels.step_modes` defines them, which are reused."""
        counts = np.empty(len(terms), dtype=np.int64)
        arrange_modes(terms, discrete, counts)
        useless = (counts < 0) | ~(np.isfinite(errors) & np.isfinite(finals))
        counts[useless], errors[useless] = 0, np.inf
        return cls(terms, counts, np.where(useless, 0.0, finals), errors)

    def transient(self, i: int) -> Array:
        """The modes of one response."""
        return self.modes[i, : self.counts[i]]


def compiled_responses(systems: Channel, discrete: bool, turns: int = 1) -> Responses:
    """The responses by the compiled QR algorithm. Repeated poles need several `turns`."""
    a, b, c, d = (np.ascontiguousarray(part) for part in systems)
    count, n = b.shape
    terms, errors = np.zeros((count, turns * n, 2), dtype=complex), np.zeros(count)
    finals, square = d.copy(), (n + 2, n + 2)
    if n:
        work = np.zeros(square), np.zeros(square, dtype=complex), np.ones(n + 2)
        expand_steps(a, b, c, discrete, *work, terms, finals, errors)
    return Responses.of(terms, finals, errors + 4 * EPS * np.abs(d), discrete)


def parted_responses(systems: Channel, discrete: bool) -> Responses:
    """The same for systems with repeated poles. The error is infinite for the others."""
    return compiled_responses(systems, discrete, turns=18)


def lapack_responses(systems: Channel, discrete: bool) -> Responses:
    """The responses from LAPACK's eigenvectors, with errors taken from their residuals."""
    a, b, c, d = systems
    n = b.shape[1]
    a = a - discrete * np.eye(n)
    with np.errstate(all="ignore"):
        poles, right = (part.astype(complex) for part in np.linalg.eig(a))
        left = solve(right, np.eye(n))
        drive, sense = left @ b[:, :, None], c[:, None] @ right
        weights = sense[:, 0] * drive[:, :, 0] / poles

        # An entry E of the residual, in modal coordinates, adds the term
        # sense_i E drive_j / ((s - λ_i)(s - λ_j)), whose step response is at most 2 E `lag`.
        moduli, gains = np.abs(left), np.abs(right)
        residual = np.abs(left @ (a @ right - right * poles[:, None]))
        residual += EPS * moduli @ (np.abs(a) @ gains)
        rates = np.abs(1 - np.abs(1 + poles) if discrete else poles.real)
        lag = 1 / (rates[:, :, None] * np.abs(poles)[:, None])
        lag = np.minimum(lag, lag.mT)
        errors = 2 * (np.abs(sense) @ (residual * lag) @ np.abs(drive))[:, 0, 0]
        # Then come the errors of inverting the eigenvectors and of the two products.
        spread = moduli @ (np.abs(b[:, :, None] - right @ drive) + EPS * gains @ np.abs(drive))
        summed = np.abs(sense).mT * spread + EPS * (np.abs(c)[:, None] @ gains).mT * np.abs(drive)
        errors += 4 * (summed[:, :, 0] / np.abs(poles)).sum(axis=1) + 4 * EPS * np.abs(d)
        finals = d - weights.real.sum(axis=1)
        return Responses.of(np.stack([poles, weights], axis=2), finals, errors, discrete)
