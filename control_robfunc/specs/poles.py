"""Specifications on where the poles lie."""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Timebase
from ..lti.eigenvalues import depths, poles_inside, poles_of
from ..lti.regions import Region, checked_region, stability_region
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
        self.dt, self.region, self.complaint = model.dt, region, complaint
        self.boundaries = region.boundaries(model.dt)
        self.screens = [] if workload is None else pole_screens(model, self.boundaries, workload)

    def passes(self, batch: Batch) -> Array:
        return screened(self.screens, batch, self._reference)

    def _reference(self, batch: Batch) -> Array:
        passed = np.zeros(len(batch), dtype=bool)
        for rows, matrices in batch.state_matrices():
            passed[rows] = poles_inside(matrices, self.boundaries)
        return passed

    def explain(self, sample: Batch) -> str:
        stacks = [stack for _, stack in sample.state_matrices() if len(stack)]
        if not stacks or not np.isfinite(stacks[0]).all():
            return ILL_POSED
        poles = poles_of(stacks[0][0], self.boundaries)
        part = min(self.region.parts(), key=lambda r: depths(poles, r.boundaries(self.dt)).min())
        depth = depths(poles, part.boundaries(self.dt))
        text = self.complaint.format(format_pole(poles[depth.argmin()]), part)
        return text + (", on the boundary to within rounding" if depth.min() > 0 else "")


def format_pole(pole: complex) -> str:
    """A pole to six digits, with no imaginary part if it is real."""
    return f"{pole.real + 0.0:.6g}" + (f"{pole.imag:+.6g}j" if pole.imag else "")
