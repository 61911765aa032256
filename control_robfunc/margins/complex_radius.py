"""The complex stability radius."""

from typing import Any

from ..specs.regions import Region
from .margin import Margin
from .single_block import stability_radius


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
    return stability_radius(sys, region, real=False)
