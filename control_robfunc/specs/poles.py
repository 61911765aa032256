"""Specifications on where the poles lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array, Timebase
from ..lti.diagonal import DiagonalForms, Diagonaliser
from ..lti.eigenvalues import depths, poles_inside, poles_of
from ..lti.pole_metrics import bounded_metric, pole_metric
from ..lti.regions import Damping, Disk, HalfPlane, Region, checked_region, stability_region
from ..lti.statespace import is_discrete
from ..models.model import Batch, Model
from ..models.spelling import hidden_mode
from ..screens.choice import pole_screens
from ..screens.enclosures import MEASUREMENT, pays_to_enclose, pays_to_measure
from ..screens.screen import Workload, screened
from ..screens.shared import shared_poles
from .specification import ILL_POSED, Judge, Limit, Specification, one_side, unknown_metric


class _PoleLimit(Specification):
    """What the specifications on poles share: their metrics."""

    def metrics(self) -> tuple[str, ...]:
        return "abscissa", "spectral_radius", "damping"

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric == "abscissa":
            return PolesIn(HalfPlane(one_side(metric, limit, "upper")))
        if metric == "spectral_radius":
            return PolesIn(Disk(one_side(metric, limit, "upper")))
        if metric == "damping":
            return PolesIn(Damping(one_side(metric, limit, "lower")))
        raise unknown_metric(self, metric)


@dataclass(frozen=True)
class Stable(_PoleLimit):
    """Every pole is in the open left half-plane, or in the open unit disc if discrete.

    A pole that is on the boundary to within rounding, such as an integrator, fails. So does an
    unstable pole that a zero cancels.

    Notes
    -----
    `evaluate` gives ``abscissa``, the largest real part of a pole, or for a discrete system
    ``spectral_radius``, the largest magnitude. It also gives ``damping``, the least damping ratio
    as in `Damping`, which is negative for an unstable system.

    Examples
    --------
    >>> rf.Stable().holds(ct.tf([1, -1], [1, 1, -2]))
    False
    >>> {name: round(x, 6) for name, x in rf.Stable().evaluate(ct.tf(1, [1, 2, 4])).items()}
    {'abscissa': -1.0, 'damping': 0.5}
    """

    def region(self, dt: Timebase) -> Region:
        return stability_region(dt)

    def limits(self) -> dict[str, Limit]:
        return {"abscissa": Limit(upper=0.0), "spectral_radius": Limit(upper=1.0)}

    def requirements(self) -> dict[str, Specification]:
        return {"stability": self}

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return PoleJudge(model, self.region(model.dt), workload, "not stable: a pole is at {}")


class PolesIn(_PoleLimit):
    """Every pole is inside a region.

    Parameters
    ----------
    region : Region
        A `HalfPlane`, a `Disk`, a `Damping` region, or an intersection made with ``&``.

    Notes
    -----
    `evaluate` gives the metrics of `Stable`. In either time base, a `HalfPlane` adds and limits
    ``abscissa``, and a `Disk` around the origin ``spectral_radius``.

    Examples
    --------
    >>> rf.PolesIn(rf.HalfPlane(-0.5) & rf.Disk(10)).holds(ct.tf(1, [1, 3, 2]))
    True
    """

    def __init__(self, region: Region) -> None:
        self._region = checked_region(region)

    def region(self, dt: Timebase) -> Region:
        return self._region

    def limits(self) -> dict[str, Limit]:
        return _limits_of(self._region)

    def requirements(self) -> dict[str, Specification]:
        return {f"poles in {part!r}": PolesIn(part) for part in self._region.parts()}

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return PoleJudge(model, self._region, workload, "a pole at {} is not inside {}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PolesIn) and self._region == other._region

    def __hash__(self) -> int:
        return hash(self._region)

    def __repr__(self) -> str:
        return f"PolesIn({self._region!r})"


def _limits_of(region: Region) -> dict[str, Limit]:
    """The tightest limit that the parts of a region put on each metric."""
    parts, limits = region.parts(), {}
    if reals := [part.max_real for part in parts if isinstance(part, HalfPlane)]:
        limits["abscissa"] = Limit(upper=min(reals))
    if radii := [part.radius for part in parts if isinstance(part, Disk) and not part.center]:
        limits["spectral_radius"] = Limit(upper=min(radii))
    if ratios := [part.min_ratio for part in parts if isinstance(part, Damping)]:
        limits["damping"] = Limit(lower=max(ratios))
    return limits


class PoleJudge(Judge):
    """Fast screens first, and LAPACK for every sample that they leave."""

    def __init__(
        self, model: Model, region: Region, workload: Workload | None, complaint: str
    ) -> None:
        self.model, self.dt, self.region, self.complaint = model, model.dt, region, complaint
        self.boundaries = region.boundaries(model.dt)
        self.workload, self.screens = workload, []
        if workload is not None and workload.judged:
            self.screens = pole_screens(model, self.boundaries, workload)

    def passes(self, batch: Batch) -> Array:
        return screened(self.screens, batch, self._reference)

    def _reference(self, batch: Batch) -> Array:
        passed = np.zeros(len(batch), dtype=bool)
        for rows, matrices in batch.state_matrices():
            passed[rows] = poles_inside(matrices, self.boundaries)
        return passed

    def slack(self, batch: Batch) -> Array:
        """How far inside the region the worst pole lies, in units of a typical nominal pole."""
        least = np.full(len(batch), -np.inf)
        for rows, poles in self._poles(batch):
            least[rows] = depths(poles, self.boundaries).min(axis=1, initial=np.inf)
        return least / self._typical_pole

    def measure(self, batch: Batch) -> dict[str, Array]:
        discrete = is_discrete(self.dt)
        names = ("spectral_radius" if discrete else "abscissa", *_limits_of(self.region), "damping")
        found = {name: np.full(len(batch), np.nan) for name in names}
        left = np.ones(len(batch), dtype=bool)
        for rows, forms in self._forms(batch):
            left[rows] = False
            for name, column in found.items():
                column[rows], is_close = bounded_metric(name, forms, discrete, MEASUREMENT.width)
                left[rows] |= ~is_close
        unknown = np.flatnonzero(left)
        for column in found.values():
            column[unknown] = np.nan
        for rows, poles in self._poles(batch.take(unknown)):
            for name, column in found.items():
                column[unknown[rows]] = pole_metric(name, poles, discrete)
        return found

    def _forms(self, batch: Batch) -> Iterator[tuple[Array, DiagonalForms]]:
        """``(rows, forms)``, where compiled code pays."""
        if not (pays_to_enclose(self.workload) or pays_to_measure(batch)):
            return
        shares = self.workload is not None and self.workload.shared
        if (forms := shared_poles(batch, compute=shares)) is not None:
            yield np.arange(len(batch)), forms
            return
        for rows, matrices in batch.state_matrices():
            if matrices.size:
                yield rows, Diagonaliser.of(matrices, is_discrete(self.dt))(matrices)

    @cached_property
    def _typical_pole(self) -> float:
        """The geometric mean of the distances of the nominal poles from s = 0, or from z = 1."""
        for _, poles in self._poles(self.model.batch(self.model.space.nominal())):
            sizes = np.abs(poles - is_discrete(self.dt))
            if (sizes := sizes[sizes > 1e-12 * sizes.max(initial=0)]).size:
                return float(np.exp(np.log(sizes).mean()))
        return 1.0

    def _poles(self, batch: Batch) -> Iterator[tuple[Array, Array]]:
        """``(rows, poles)`` of the samples that are well-posed and finite."""
        for rows, matrices in batch.state_matrices():
            if (finite := np.isfinite(matrices).all(axis=(1, 2))).any():
                yield rows[finite], poles_of(matrices[finite], self.boundaries)

    def frequency(self, sample: Batch) -> float | None:
        for _, (poles,) in self._poles(sample):
            if poles.size:
                pole = poles[depths(poles, self.boundaries).argmin()]
                if is_discrete(self.dt):
                    return abs(float(np.angle(pole))) / float(self.dt or 1)
                return abs(float(pole.imag))
        return None

    def explain(self, sample: Batch) -> str:
        poles = next((own[0] for _, own in self._poles(sample)), None)
        if poles is None:
            return ILL_POSED
        part = min(self.region.parts(), key=lambda r: depths(poles, r.boundaries(self.dt)).min())
        depth = depths(poles, part.boundaries(self.dt))
        pole = poles[depth.argmin()]
        text = self.complaint.format(format_pole(pole), part)
        text += ", on the boundary to within rounding" if depth.min() > 0 else ""
        return text + hidden_mode(sample, pole)


def format_pole(pole: complex) -> str:
    """A pole to six digits, with no imaginary part if it is real."""
    return f"{pole.real + 0.0:.6g}" + (f"{pole.imag:+.6g}j" if pole.imag else "")
