"""μ for a full complex block, the largest singular value, on whole pieces of a boundary."""

import numpy as np

from ..._types import Array
from ...lti.stacks import frobenius, spectral_norms
from .peak import Peak
from .polynomials import TERMS, eigenvalue_bound, evaluate, nodes
from .response import Expansions

_NODES = nodes(2 * (TERMS - 1))


def rough_gain_bound(models: Expansions) -> Array:
    """A bound on the gain of M on each piece, by the triangle inequality."""
    series = models.series
    return spectral_norms(series[:, 0]) + frobenius(series[:, 1:]).sum(axis=1) + models.error


def gain_bound(models: Expansions) -> Array:
    """A bound on the gain of M on each piece, from M*M; it is tight even for an all-pass M.

    For the polynomial P, ‖M‖ ≤ ‖P‖ + error, and ‖P‖² is the largest eigenvalue of P*P.
    """
    values = evaluate(models.series, _NODES)
    return np.sqrt(eigenvalue_bound(values.conj().mT @ values)) + models.error


def complex_bound(models: Expansions, peak: Peak) -> Array:
    """Offer the middle of each piece to `peak`, and bound μ on the piece."""
    gain = spectral_norms(models.series[:, 0])
    doubt = np.where(models.pieces.endless, models.error, models.floor)
    peak.offer(models, 0.0, gain - doubt, gain + models.error)
    return gain_bound(models)
