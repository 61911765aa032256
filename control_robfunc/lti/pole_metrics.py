"""The abscissa, the spectral radius and the least damping ratio of many sets of poles."""

import numpy as np

from .._types import Array
from .diagonal import DiagonalForms

#: Each metric of a system without poles, which is the best that there is.
_BEST = {"abscissa": -np.inf, "spectral_radius": 0.0, "damping": 1.0}


def pole_metric(name: str, poles: Array, discrete: bool) -> Array:
    """A metric of each row of poles."""
    return _worst(name, _of_each(name, poles, discrete)[0])


def bounded_metric(
    name: str, forms: DiagonalForms, discrete: bool, width: float
) -> tuple[Array, Array]:
    """A metric of each diagonal form, and whether it is proved to within a relative `width`.

    It is, if no pole can cross either of the curves on which the metric is that much above and
    below: the same test as for a verdict. A spectral radius must keep its distance from 1 too.
    """
    with np.errstate(all="ignore"):
        values, moduli = _of_each(name, forms.poles, discrete)
        worst = _worst(name, values)
        sizes = np.abs(worst)
        if name == "spectral_radius":
            sizes = np.minimum(sizes, np.abs(1 - worst))
        # The least difference of each pole's value from the two levels.
        distances = np.abs(np.abs(values - worst[:, None]) - width * sizes[:, None])
        if name == "damping":
            # The ratio is the sine of an angle θ. A ray at θ + Δθ is at least |s| sin(Δθ / 2) away,
            # and the ratios differ by at most 2 sin(Δθ / 2).
            distances *= moduli / 2
            if discrete:  # |log(1 + x)| ≤ -log(1 - |x|), and 1 - exp(-d) ≥ d / (1 + d).
                distances *= np.abs(forms.poles) / (1 + distances)
    return worst, forms.coupling(distances) < 1


def _of_each(name: str, poles: Array, discrete: bool) -> tuple[Array, Array]:
    """The value of each pole alone, and for the damping ratio also |s|, in radians a sample."""
    if name != "damping":
        values = poles.real if name == "abscissa" else np.abs(poles)
        return values, values
    with np.errstate(divide="ignore", invalid="ignore"):
        decay = -np.log(np.abs(poles)) if discrete else -poles.real
        moduli = np.abs(decay + 1j * np.angle(poles)) if discrete else np.abs(poles)
        # A pole at z = 0 is fully damped, and an integrator not at all.
        ratios = np.where(moduli == np.inf, 1.0, decay / moduli)
    return np.where(moduli == 0, 0.0, ratios), moduli


def _worst(name: str, values: Array) -> Array:
    pick = np.min if name == "damping" else np.max
    return pick(values, axis=1, initial=_BEST[name]) + 0.0
