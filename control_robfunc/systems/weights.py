"""A weight that covers a set of plants."""

from collections.abc import Iterable
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._types import Array
from .._warnings import warn
from ..algebra.expression import common_timebase
from ..lti.magnitude_fit import Fit, cover
from .measured import measured
from .system import UncertainSystem, as_model

KINDS = ("input", "output", "additive")
_MOST_ORDER = 10
#: Models alone are compared from this factor below their slowest pole or zero to as far above
#: their fastest, and the weight is made small over the middle part of that.
_COVERED, _FITTED = 1e4, 100.0
_POINTS_PER_DECADE = 60
#: What the weight is raised by, so that rounding leaves no plant uncovered.
_ROUNDING = 1e-9


def fit_weight(
    plants: Iterable[Any], nominal: Any, *, order: int = 2, kind: str = "input"
) -> ct.TransferFunction:
    """Fit a small, stable, minimum-phase weight W that covers a set of plants.

    At every frequency of the data, each plant is ``nominal * (I + W * Δ)`` for some Δ with a norm
    of at most 1. Among such weights, W has the least mean gain in dB that a local search from
    many starts finds.

    Parameters
    ----------
    plants : list of FrequencyResponseData or systems
        Data, each on a grid of its own, or models with no uncertainty. Models are compared at
        the frequencies of the data, or with no data at all frequencies.
    nominal : FrequencyResponseData or system
        Data must span the band of every plant. They are interpolated where the grids differ.
    order : int, optional
        The number of poles, and of zeros, from 0 to 10.
    kind : {"input", "output", "additive"}, optional
        The cover is ``nominal * (I + W * Δ)``, ``(I + W * Δ) * nominal`` or ``nominal + W * Δ``.

    Returns
    -------
    TransferFunction
        The scalar weight, in the time base of the plants.

    Notes
    -----
    The cover is for worst cases. It holds many plants that are not in the set, so a probability
    under it is not that of the fleet. A stable Δ keeps the unstable poles of `nominal`, so a proof
    on the cover speaks for the plants that have as many.

    Examples
    --------
    >>> plants = [ct.tf(gain, [1, 1]) for gain in (0.8, 1.1)]
    >>> weight = rf.fit_weight(plants, ct.tf(1, [1, 1]), order=0)
    >>> round(float(weight.dcgain()), 6)
    0.2
    """
    order = _checks.count("order", order, least=0, most=_MOST_ORDER)
    kind = _checks.choice("kind", kind, KINDS)
    if isinstance(plants, ct.InputOutputSystem | UncertainSystem):
        plants = [plants]
    fleet = [_Plant(own, f"plant {k}") for k, own in enumerate(plants)]
    if not fleet:
        raise ValueError("plants is empty; give at least one plant to cover")
    centre = _Plant(nominal, "the nominal plant")
    dt = common_timebase([own.system.dt for own in (centre, *fleet)])
    period = float(dt or 0)
    grids = [own.omega for own in (centre, *fleet) if own.omega is not None]
    if grids:
        shared = grids[0] if centre.omega is not None else np.unique(np.concatenate(grids))
    else:
        shared, band = _model_grid([centre, *fleet], period)
    omegas = [shared if own.omega is None else own.omega for own in fleet]

    def errors(omegas: list[Array]) -> tuple[Array, Array]:
        sizes = [_errors(*own, centre, kind, period) for own in zip(fleet, omegas, strict=True)]
        return np.concatenate(omegas), np.concatenate(sizes)

    omega, sizes = errors(omegas)
    if grids:
        band = omega[omega > 0].min(), omega.max()
    if not sizes.any():
        raise ValueError("every plant equals the nominal one, so there is nothing to cover")
    low, high = _warped(
        np.minimum(band, 0.99 * np.pi / period) if period else np.array(band), period
    )
    fit = cover(_warped(omega, period), sizes, order, (min(low, high / 2), high))
    weight = _transfer_function(fit, dt)

    def ratios(omega: Array, sizes: Array) -> Array:
        return sizes / np.abs(weight(_points(omega, period)))

    if not grids:
        _warn_of_growth(sizes.reshape(len(fleet), -1).max(axis=0), period)
        # Between two frequencies a model may rise higher, so close in on each plant's peaks.
        for _ in range(4):
            parts = np.split(ratios(omega, sizes), np.cumsum([len(own) for own in omegas])[:-1])
            omegas = [_around_peaks(*own) for own in zip(omegas, parts, strict=True)]
            omega, sizes = errors(omegas)
    return weight * (ratios(omega, sizes).max() * (1 + _ROUNDING))


class _Plant:
    """Data or a model. `omega` is None for a model."""

    def __init__(self, given: Any, label: str) -> None:
        self.label, self.given = label, given
        if isinstance(given, ct.FrequencyResponseData):
            self.system: Any = measured(given)
            self.omega = np.asarray(given.omega, dtype=float)
            return
        if not isinstance(given, ct.LTI | UncertainSystem):
            raise TypeError(
                f"{label} must be a FrequencyResponseData or a system, got {type(given).__name__}"
            )
        self.system, model = given, as_model(given) if isinstance(given, UncertainSystem) else None
        if model is not None and model.space.blocks:
            raise ValueError(
                f"{label} is uncertain. Give samples of it, such as "
                "system.substitute(system.uncertainty.sample(50))."
            )
        self.omega = None if model is None or model.has_states else model.frequencies()  # type: ignore[attr-defined,assignment]

    def response(self, omega: Array, period: float) -> Array:
        """By frequency, output and input. On its own grid, that of data is as it was measured."""
        if self.given is not self.system and np.array_equal(omega, self.omega):
            return np.moveaxis(self.given.frdata, -1, 0)
        if self.omega is not None:
            low, high = self.omega.min(), self.omega.max()
            if (outside := (omega < low * (1 - 1e-9)) | (omega > high * (1 + 1e-9))).any():
                raise ValueError(
                    f"{self.label} has data from {low:g} to {high:g}, and is needed at the "
                    f"frequency {omega[outside][0]:g}. Cut all data to one band."
                )
        shape = self.system.noutputs, self.system.ninputs, len(omega)
        options = {"warn_infinite": False} if isinstance(self.system, ct.LTI) else {}
        return np.moveaxis(np.reshape(self.system(_points(omega, period), **options), shape), -1, 0)

    def corners(self) -> Array:
        """The poles and zeros of a model, in s or in z."""
        system = (
            self.system.pade(2).nominal if isinstance(self.system, UncertainSystem) else self.system
        )
        return np.r_[system.poles(), system.zeros() if system.issiso() else []].astype(complex)


def _errors(plant: _Plant, omega: Array, centre: _Plant, kind: str, period: float) -> Array:
    """The least norm of WΔ that gives the plant, at each frequency."""
    own, nominal = plant.response(omega, period), centre.response(omega, period)
    if own.shape != nominal.shape:
        sizes = ["{}x{}".format(*x.shape[1:]) for x in (own, nominal)]
        raise ValueError(f"{plant.label} is {sizes[0]}, but the nominal plant is {sizes[1]}")
    with np.errstate(invalid="ignore"):
        change = own - nominal
    is_covered = np.isfinite(change).all(axis=(1, 2))
    if is_covered.all() and kind != "additive":
        change, nominal = (change, nominal) if kind == "input" else (change.mT, nominal.mT)
        relative = np.linalg.pinv(nominal, rtol=1e-14) @ change
        missed, whole = (np.linalg.norm(x, axis=(1, 2)) for x in (nominal @ relative - change, own))
        is_covered, change = (
            missed <= 1e-3 * np.linalg.norm(change, axis=(1, 2)) + 1e-12 * whole,
            relative,
        )
    if not is_covered.all():
        raise ValueError(
            f"no weight of the kind {kind!r} covers {plant.label} at the frequency "
            f"{omega[~is_covered][0]:g}: a response is infinite there, or the nominal one lacks a "
            "direction that this plant has. Leave that frequency out, or try another kind."
        )
    return np.linalg.norm(change, 2, axis=(1, 2))


def _model_grid(plants: list[_Plant], period: float) -> tuple[Array, tuple[float, float]]:
    """Frequencies that show every resonance, and the band in which the weight should be small."""
    roots = np.concatenate([own.corners() for own in plants])
    roots = np.log(roots[roots != 0]) / period if period else roots
    roots = roots[np.abs(roots) > 1e-9 * np.abs(roots).max(initial=0)]
    low, high = (np.abs(roots).min(), np.abs(roots).max()) if roots.size else (1.0, 1.0)
    last = np.pi / period if period else high * _COVERED
    first = min(low, last) / _COVERED
    omega = np.geomspace(first, last, int(_POINTS_PER_DECADE * np.log10(last / first)))
    sharp = roots[(roots.imag > 10 * np.abs(roots.real)) & (roots.real != 0)]
    near = sharp.imag[:, None] + sharp.real[:, None] * np.array([-2, -1, -0.5, 0, 0.5, 1, 2])
    band = min(low, last) / _FITTED, last if period else high * _FITTED
    return np.unique([*omega, *near[near < last]]), band


def _warn_of_growth(envelope: Array, period: float) -> None:
    ends = {"low": envelope[0] / max(envelope[_POINTS_PER_DECADE], 1e-300)}
    if not period:
        ends["high"] = envelope[-1] / max(envelope[-1 - _POINTS_PER_DECADE], 1e-300)
    for end, growth in ends.items():
        if growth > 3 and envelope[0 if end == "low" else -1] > 1e-6 * envelope.max():
            warn(
                f"the error grows without bound at {end} frequency, which no proper, stable weight "
                "covers. This one does for four decades beyond the poles and zeros of the plants."
            )


def _around_peaks(omega: Array, ratios: Array) -> Array:
    """Finer grids between the neighbours of the highest local maxima, which are kept."""
    padded = np.pad(ratios, 1)
    peaks = np.flatnonzero((ratios >= padded[:-2]) & (ratios >= padded[2:]))
    peaks = peaks[np.argsort(-ratios[peaks])[:16]]
    before, after = omega[np.maximum(peaks - 1, 0)], omega[np.minimum(peaks + 1, len(omega) - 1)]
    return np.unique(
        [*np.linspace(before, omega[peaks], 12), *np.linspace(omega[peaks], after, 12)]
    )


def _points(omega: Array, period: float) -> Array:
    return np.exp(1j * omega * period) if period else 1j * omega


def _warped(omega: Array, period: float) -> Array:
    """The frequencies at which a continuous system has the response of its Tustin map."""
    return 2 / period * np.abs(np.tan(omega * period / 2)) if period else omega


def _transfer_function(fit: Fit, dt: Any) -> ct.TransferFunction:
    zeros, poles = fit.roots()
    if dt:
        zeros, poles = ((2 + own * dt) / (2 - own * dt) for own in (zeros, poles))
    at_rest = float(bool(dt))
    gain = np.exp(fit.gain) * np.abs(np.prod((at_rest - poles) / (at_rest - zeros)))
    num, den = (np.atleast_1d(np.poly(own).real) for own in (zeros, poles))
    return ct.tf(gain * num, den, dt or 0)
