"""The real stability radius."""

from typing import Any

from ..specs.regions import Region
from .margin import Margin
from .single_block import stability_radius


def real_stability_radius(sys: Any, region: Region | None = None) -> Margin:
    """The size of the smallest full real Δ that moves a pole out of a region.

    The loop is closed by w = Δz from all outputs z to all inputs w of `sys`, so the closed-loop
    matrix is A + BΔC when D = 0. Size is the largest singular value. The radius is one over the
    peak, on the boundary of the region, of the real μ of the transfer matrix M(s) [1]_::

        μ(M) = inf over 0 < γ ≤ 1 of σ₂([[Re M, -γ Im M], [Im M / γ, Re M]])

    where σ₂ is the second largest singular value. It is never below the complex radius.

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
        No Δ smaller than ``.lower`` fails. ``.perturbation``, real, of shape (ninputs, noutputs)
        and norm ``.upper``, puts a pole on the boundary at ``.pole``, which is infinite if the
        loop becomes ill-posed (I - ΔD singular) first. ``.values`` has it under ``"delta[0]"``.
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
    complex_stability_radius : The same for a complex Δ.
    deterministic_margin : The same for any block structure.

    Notes
    -----
    μ jumps where M is real, and for a 1×1 block it is zero everywhere else, so no frequency grid
    is used. The whole boundary is covered by pieces, on each of which M is a polynomial with a
    bounded remainder, and μ is bounded on every piece. A point at which M is real to within the
    rounding of the entries of `sys` counts as real.

    The bounds normally agree to a relative 1e-10. ``.lower`` also allows for rounding errors,
    to first order, so the gap is wider for an ill-conditioned system, and where Im M is close to
    rank one at the peak; above 1e-6, ``.converged`` is False.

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
    return stability_radius(sys, region, real=True)
