"""The margin of one full block, real or complex."""

import math

import numpy as np
import scipy.linalg

from .._types import Array, Timebase
from ..models.statespace import Matrices
from ..specs.boundaries import Line
from ..specs.eigenvalues import poles_inside
from ..specs.regions import Region
from .margin import Margin


def full_block_margin(
    core: Matrices, dt: Timebase, region: Region, *, real: bool, deadline: float | None = None
) -> Margin:
    """Bounds on the smallest full Δ, with w = Δz, that moves a pole of `core` out of `region`.

    So far exact for a complex block and lines or circles; otherwise the gap is left open.
    """
    a, b, c, d = core
    boundaries = region.boundaries(dt)
    if not poles_inside(a[None], boundaries)[0]:
        return Margin(lower=0.0, upper=0.0, perturbation=np.zeros(d.T.shape))
    eye = np.eye(len(a))

    def response(s: complex) -> Array:
        return d if np.isinf(s) else c @ np.linalg.solve(s * eye - a, b) + d

    peak, pole = np.linalg.norm(d, 2), complex(math.inf)
    for boundary in boundaries:
        mobius = boundary.mobius()
        if mobius is None:
            return Margin(lower=0.0, upper=math.inf, converged=False)
        origin, gain, bend = mobius
        shifted = a - origin * eye
        inverse = np.linalg.inv(gain * eye + bend * shifted)
        av, bv, cv = inverse @ shifted, inverse @ b, gain * c @ inverse
        dv = d - bend * c @ bv
        poles = np.linalg.eigvals(av)
        trial = np.r_[0.0, poles.imag, abs(poles), [] if isinstance(boundary, Line) else [1e16]]
        while True:
            points = origin + gain * 1j * trial / (1 - bend * 1j * trial)
            gains = [np.linalg.norm(response(s), 2) for s in points]
            if max(gains, default=0) > peak * (1 + 1e-10):
                peak, pole = max(gains), points[np.argmax(gains)]
            elif trial[:1].any() or not len(trial) or peak == 0:
                break
            level = peak * (1 + 1e-10)
            mix = np.block(
                [[-dv, level * np.eye(len(d))], [level * np.eye(len(d.T)), -dv.conj().T]]
            )
            feed = scipy.linalg.block_diag(bv, -cv.conj().T) @ np.linalg.pinv(mix)
            hamiltonian = scipy.linalg.block_diag(av, -av.conj().T)
            hamiltonian = hamiltonian + feed @ scipy.linalg.block_diag(cv, bv.conj().T)
            cuts = np.unique(np.linalg.eigvals(hamiltonian).imag)
            trial = (cuts[1:] + cuts[:-1]) / 2
            trial = trial[trial != 0]
    if peak == 0:
        return Margin(lower=math.inf, upper=math.inf)
    if real:
        return Margin(lower=float((1 - 1e-9) / peak), upper=math.inf, converged=False)
    u, _, vh = np.linalg.svd(response(pole))
    delta = np.outer(vh[0].conj(), u[:, 0].conj()) / peak
    return Margin(
        lower=float((1 - 1e-9) / peak), upper=float(1 / peak), perturbation=delta, pole=pole
    )
