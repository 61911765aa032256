"""Specifications on where the poles lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array, Timebase
from ..lti.eigenvalues import depths, poles_inside, poles_of
from ..lti.regions import Region, checked_region, stability_region
from ..lti.statespace import is_discrete
from ..models.model import Batch, Model
from ..screens.choice import pole_screens
from ..screens.screen import Workload, screened
from .specification import ILL_POSED, Judge, Specification


@dataclass(frozen=True)
class Stable(Specification):
    """Every pole is in the open left half-plane, or in the open unit disc if discrete.

    A pole that is on the boundary to within rounding, such as an integrator, fails. So does an
    unstable pole that a zero cancels.

    Examples
    --------
    >>> rf.Stable().holds(ct.tf([1, -1], [1, 1, -2]))
    False
    """

    def region(self, dt: Timebase) -> Region:
        return stability_region(dt)

    def requirements(self) -> dict[str, Specification]:
        return {"stability": self}

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return PoleJudge(model, self.region(model.dt), workload, "not stable: a pole is at {}")


class PolesIn(Specification):
    """Every pole is inside a region.

    Parameters
    ----------
    region : Region
        A `HalfPlane`, a `Disk`, a `Damping` region, or an intersection made with ``&``.

    Examples
    --------
    >>> rf.PolesIn(rf.HalfPlane(-0.5) & rf.Disk(10)).holds(ct.tf(1, [1, 3, 2]))
    True
    """

    def __init__(self, region: Region) -> None:
        self._region = checked_region(region)

    def region(self, dt: Timebase) -> Region:
        return self._region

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


class PoleJudge(Judge):
    """Fast screens first, and LAPACK for every sample that they leave."""

    def __init__(
        self, model: Model, region: Region, workload: Workload | None, complaint: str
    ) -> None:
        self.model, self.dt, self.region, self.complaint = model, model.dt, region, complaint
        self.boundaries = region.boundaries(model.dt)
        self.screens = [] if workload is None else pole_screens(model, self.boundaries, workload)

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
        text = self.complaint.format(format_pole(poles[depth.argmin()]), part)
        return text + (", on the boundary to within rounding" if depth.min() > 0 else "")


def format_pole(pole: complex) -> str:
    """A pole to six digits, with no imaginary part if it is real."""
    return f"{pole.real + 0.0:.6g}" + (f"{pole.imag:+.6g}j" if pole.imag else "")
