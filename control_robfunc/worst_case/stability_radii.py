"""The stability radii: the margin of one full block, complex or real."""

import math
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._clock import Clock
from .._types import Array, Timebase
from ..kernels.constants import EPS
from ..lti.compensated import FINE_EPS
from ..lti.eigenvalues import depths, poles_inside, poles_of
from ..lti.realization.realize import realize
from ..lti.regions import Region, checked_region, stability_region
from ..lti.statespace import Matrices, is_discrete
from ..results.margin import Margin
from ..specs.poles import format_pole
from .radii.complex_mu import complex_bound
from .radii.peak import Peak
from .radii.perturbation import complex_perturbation, real_perturbation
from .radii.pieces import Pieces
from .radii.real_mu import real_bound
from .radii.reduction import Reduction
from .radii.resolvent import ModalBasis
from .radii.response import TaylorResponse
from .radii.search import PeakSearch

#: Bounds that rounding errors keep further apart than this are reported as not converged.
_ACCEPTED_GAP = 1e-6
#: About what the steps that cannot be interrupted take, for each term of a matrix product.
_FINE_SECONDS = 7e-8

#: The relative error of an entry of a section: a few roundings, with a safety factor.
_SECTION_ROUNDING = 8 * EPS


def complex_stability_radius(sys: Any, region: Region | None = None) -> Margin:
    """The size of the smallest full complex Δ that moves a pole out of a region.

    The loop is closed by w = Δz from all outputs z to all inputs w of `sys`, so the closed-loop
    matrix is A + BΔC when D = 0. Size is the largest singular value. The radius is one over the
    peak of the largest singular value of the transfer matrix M(s) on the boundary of the
    region; for stability, one over the H∞ norm [1]_, [2]_.

    Parameters
    ----------
    sys : StateSpace or TransferFunction
        The system that Δ sees, continuous or discrete.
    region : Region, optional
        A `HalfPlane`, `Disk`, `Damping`, or an intersection made with ``&``. By default the open
        left half-plane, or the open unit disc if `sys` is discrete.

    Returns
    -------
    Margin
        No Δ smaller than ``.lower`` fails. ``.perturbation``, of shape (ninputs, noutputs) and
        norm ``.upper``, puts a pole on the boundary at ``.pole``, which is infinite if the loop
        becomes ill-posed (I - ΔD singular) first. ``.values`` has it under ``"delta[0]"``.
        The radius is 0 if a pole of `sys` is not inside the region, even one that is
        uncontrollable or cancelled, and ``inf`` if M is zero to within rounding.

    Raises
    ------
    TypeError
        If `sys` or `region` is of another type.
    ValueError
        If `sys` is improper or has NaN or infinite entries.

    See Also
    --------
    real_stability_radius : The same for a real Δ.
    deterministic_margin : The same for any block structure.

    Notes
    -----
    No frequency grid is used. The whole boundary is covered by pieces, on each of which M is a
    polynomial with a bounded remainder, and the gain is bounded on every piece.

    The bounds normally agree to a relative 1e-10. ``.lower`` also allows for rounding errors,
    to first order, so the gap is wider for an ill-conditioned system; above 1e-6,
    ``.converged`` is False. The peak is flat, so ``.pole`` is located to about five digits.
    For a discrete transfer function, ``.lower`` allows at the peak for the rounding of its
    realisation.

    References
    ----------
    .. [1] J. C. Doyle and G. Stein, "Multivariable feedback design: concepts for a
       classical/modern synthesis", IEEE Transactions on Automatic Control 26 (1981).
    .. [2] D. Hinrichsen and A. J. Pritchard, "Stability radius for structured perturbations and
       the algebraic Riccati equation", Systems & Control Letters 8 (1986).

    Examples
    --------
    >>> sys = ct.tf(1, [1, 0.2, 1])
    >>> margin = rf.complex_stability_radius(sys)
    >>> print(margin)
    0.198997
    >>> round(margin.pole.imag, 3)
    0.99
    >>> print(rf.complex_stability_radius(sys, rf.HalfPlane(-0.05)))
    0.0994987
    """
    return _radius(sys, region, real=False)


def real_stability_radius(sys: Any, region: Region | None = None) -> Margin:
    """The size of the smallest full real Δ that moves a pole out of a region.

    This is `complex_stability_radius` for a real Δ, and is never below it. The radius is one over
    the peak, on the boundary of the region, of the real μ of the transfer matrix M(s) [1]_::

        μ(M) = inf over 0 < γ ≤ 1 of σ₂([[Re M, -γ Im M], [Im M / γ, Re M]])

    where σ₂ is the second largest singular value.

    Parameters
    ----------
    sys, region
        As for `complex_stability_radius`.

    Returns
    -------
    Margin
        As for `complex_stability_radius`, with a real ``.perturbation``.

    Notes
    -----
    μ jumps where M is real, and for a 1×1 block it is zero everywhere else, so a frequency grid
    would miss it. A point at which M is real to within the rounding of the entries of `sys`
    counts as real. The gap between the bounds is wider where Im M is close to rank one at the peak.

    References
    ----------
    .. [1] L. Qiu, B. Bernhardsson, A. Rantzer, E. J. Davison, P. M. Young and J. C. Doyle,
       "A formula for computation of the real stability radius", Automatica 31 (1995).

    Examples
    --------
    A real gain cannot use the resonance that sets the complex radius, 0.199:

    >>> margin = rf.real_stability_radius(ct.tf(1, [1, 0.2, 1]))
    >>> print(margin)
    1
    >>> margin.pole
    0j
    >>> margin.perturbation
    array([[1.]])
    """
    return _radius(sys, region, real=True)


def _radius(sys: Any, region: Region | None, *, real: bool) -> Margin:
    """Check the arguments of the public radii, and name the block in the result."""
    core = realize(sys)
    region = stability_region(sys.dt) if region is None else checked_region(region)
    margin = full_block_margin(core, sys.dt, region, real=real)
    if margin.perturbation is None:
        return margin
    lower = margin.lower
    if isinstance(sys, ct.TransferFunction) and is_discrete(sys.dt):
        lower /= 1 + _realisation_error(core, margin.pole)
    return replace(margin, lower=lower, values={"delta[0]": margin.perturbation.copy()})


def _realisation_error(core: Matrices, point: complex | None) -> float:
    """How far, relatively, the gain at a point may be from that of the coefficients.

    Crowded poles are realised in sections, whose entries are rounded. With R = (zI - A)⁻¹, entries
    of A that are off by a share ε move M by at most ε |CR| |A| |RB|, to first order.
    """
    if point is None or not np.isfinite(point) or len(core.A) <= 2:  # Then it is one section.
        return 0.0
    at = np.array([point])
    right, left = core.states_at(at)[0], core.dual().states_at(at)[0].T
    change = np.linalg.norm(np.abs(left) @ np.abs(core.A) @ np.abs(right))
    gain = np.linalg.norm(core.C @ right + core.D)
    return float(_SECTION_ROUNDING * change / gain) if gain > 0 else 0.0


def full_block_margin(
    core: Matrices, dt: Timebase, region: Region, *, real: bool, clock: Clock | None = None
) -> Margin:
    """Bounds on the smallest full Δ, with w = Δz, that moves a pole of `core` out of `region`.

    Once `clock` has run out, the bounds so far are returned as not
    converged. The field `values` is left empty.
    """
    boundaries, kind = region.boundaries(dt), float if real else complex
    if not poles_inside(core.A[None], boundaries)[0]:
        poles = poles_of(core.A[None], boundaries)[0]
        pole = format_pole(poles[depths(poles, boundaries).argmin()])
        remark = f"the pole at {pole} is not inside {region!r} to begin with"
        return Margin(
            lower=0.0, upper=0.0, perturbation=np.zeros(core.D.T.shape, kind), remark=remark
        )
    # A piece that is too long, or an M that is real, gives an infinite bound by design.
    with np.errstate(all="ignore"):
        reduction = Reduction.of(core)
        if not reduction.core.D.size:
            return Margin(lower=math.inf, upper=math.inf)
        response = TaylorResponse(reduction.core, ModalBasis.of(reduction.core.A))
        bound = real_bound if real else complex_bound
        # One bound and the perturbation, which may both need extended precision.
        rows, columns = reduction.core.D.shape
        reserve = _FINE_SECONDS * (len(core.A) ** 2 + rows * columns) * columns
        search = PeakSearch(response, bound, clock or Clock(), reserve)
        symmetric = not any(np.iscomplexobj(part) for part in reduction.core)
        try:
            highest, finished = search.run(Pieces.around(boundaries, symmetric=symmetric))
        except np.linalg.LinAlgError:
            # sI - A is singular in floating point somewhere on the boundary: nothing is proved.
            return Margin(lower=0.0, upper=math.inf, converged=False)
        delta = _perturbation(response, search.peak, real=real)
    lower = 1 / highest / reduction.gain if highest else math.inf
    if delta is None:
        return Margin(lower=lower, upper=math.inf, converged=lower == math.inf)
    delta = reduction.restore(delta).astype(kind)
    upper = float(np.linalg.norm(delta, 2))
    return Margin(
        lower=min(lower, upper),
        upper=upper,
        perturbation=delta,
        pole=_rounded(search.peak.point),
        converged=finished and upper <= lower * (1 + _ACCEPTED_GAP),
    )


def _perturbation(response: TaylorResponse, peak: Peak, *, real: bool) -> Array | None:
    """The Δ of the best point, from a fresh evaluation of M there."""
    if peak.point is None:
        return None
    m, data_error = response.at(peak.point)
    if peak.direction is not None:
        return peak.direction / np.trace(peak.direction @ m).real
    return real_perturbation(m, data_error) if real else complex_perturbation(m)


def _rounded(point: Any) -> complex:
    """The point as a Python number, exactly real where an arc ends on the real axis."""
    pole = complex(point[0][0])
    return complex(pole.real) if abs(pole.imag) <= 4 * FINE_EPS * abs(pole.real) else pole
