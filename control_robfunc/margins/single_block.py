"""The margin of one full block, real or complex."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array, Timebase
from ..models.realization import realize
from ..models.statespace import Matrices
from ..specs.eigenvalues import poles_inside
from ..specs.regions import Region, stability_region
from .margin import Margin
from .radii.complex_mu import complex_bound
from .radii.curves import FINE_EPS, Pieces
from .radii.peak import Peak
from .radii.perturbation import complex_perturbation, real_perturbation
from .radii.real_mu import real_bound
from .radii.reduction import Reduction
from .radii.resolvent import Modes
from .radii.response import Response
from .radii.search import Search

#: Bounds that rounding errors keep further apart than this are reported as not converged.
_ACCEPTED_GAP = 1e-6
#: About what the steps that cannot be interrupted take, for each term of a matrix product.
_FINE_SECONDS = 7e-8


def stability_radius(sys: Any, region: Region | None, *, real: bool) -> Margin:
    """Check the arguments of the public radii, and name the block in the result."""
    core = realize(sys)
    if region is None:
        region = stability_region(sys.dt)
    if not isinstance(region, Region):
        raise TypeError(
            f"region must be a HalfPlane, Disk, Damping or an intersection, got {region!r}"
        )
    margin = full_block_margin(core, sys.dt, region, real=real)
    if margin.perturbation is None:
        return margin
    return replace(margin, values={"delta[0]": margin.perturbation.copy()})


def full_block_margin(
    core: Matrices, dt: Timebase, region: Region, *, real: bool, deadline: float | None = None
) -> Margin:
    """Bounds on the smallest full Δ, with w = Δz, that moves a pole of `core` out of `region`.

    After `deadline`, an instant of `time.monotonic`, the bounds so far are returned as not
    converged. The field `values` is left empty.
    """
    boundaries, kind = region.boundaries(dt), float if real else complex
    if not poles_inside(core.A[None], boundaries)[0]:
        return Margin(lower=0.0, upper=0.0, perturbation=np.zeros(core.D.T.shape, dtype=kind))
    # A piece that is too long, or an M that is real, gives an infinite bound by design.
    with np.errstate(all="ignore"):
        reduction = Reduction.of(core)
        if not reduction.core.D.size:
            return Margin(lower=math.inf, upper=math.inf)
        response = Response(reduction.core, Modes.of(reduction.core.A))
        bound = real_bound if real else complex_bound
        # One bound and the perturbation, which may both need extended precision.
        rows, columns = reduction.core.D.shape
        reserve = _FINE_SECONDS * (len(core.A) ** 2 + rows * columns) * columns
        search = Search(response, bound, math.inf if deadline is None else deadline, reserve)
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


def _perturbation(response: Response, peak: Peak, *, real: bool) -> Array | None:
    """The Δ of the best point, from a fresh evaluation of M there."""
    if peak.point is None:
        return None
    m, blur = response.at(peak.point)
    if peak.direction is not None:
        return peak.direction / np.trace(peak.direction @ m).real
    return real_perturbation(m, blur) if real else complex_perturbation(m)


def _rounded(point: Any) -> complex:
    """The point as a Python number, exactly real where an arc ends on the real axis."""
    pole = complex(point)
    return complex(pole.real) if abs(pole.imag) <= 4 * FINE_EPS * abs(pole.real) else pole
