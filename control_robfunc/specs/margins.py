"""Limits on the margins, the peak sensitivity and the crossover of a loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from ..lti.loop_margins import CLASSICAL
from ..models.lft_model import LFTModel
from ..models.model import Model
from ..models.plant_model import PlantModel
from ..screens.enclosures import pays_to_enclose
from ..screens.screen import Workload
from .conditions import Condition, loop_conditions
from .frequency_limits import LoopLimits
from .margin_judge import UPPER_LIMITED, WORDS, MarginJudge
from .poles import Stable
from .specification import Judge, Limit, Specification, one_side, unknown_metric

#: A verdict of the reference path takes about a hundredth of a second at this order.
_SMALL_ORDER = 30
_OUTLINE_POINTS = 201
#: The outline of a disk margin of 2 or more is unbounded, and is drawn as that of this one.
_WIDEST_DISK = 1.999
#: The same for a peak sensitivity of 1 or less.
_LOWEST_PEAK = 1.001


@dataclass(frozen=True, kw_only=True, repr=False)
class LoopMargins(Specification):
    """The system is stable, and its loop meets each limit that is given.

    A margin is measured at an `AnalysisPoint`, with every other loop closed, and is the least
    over all crossovers. No frequency grid is used. A margin that no crossover limits is infinite.

    Parameters
    ----------
    gain_db : float, optional
        The change of gain, up or down, that the loop must stand: a positive number of decibels.
    phase_deg : float, optional
        The change of phase, either way, that it must stand, in degrees.
    delay : float, optional
        The added delay that it must stand, in units of time, also if the loop is discrete.
    disk : float, optional
        The least balanced disk margin α = 1 / ‖S - 1/2‖∞, which covers changes of gain and phase
        together. α = 2/3 gives at least 6 dB and 36.9°.
    multiloop_disk : float, optional
        The same with all channels of the point varying at once, by μ's upper bound. The
        margins above take one channel at a time, and the worst counts.
    peak_sensitivity : float, optional
        The largest ‖S‖∞, as a ratio. With several channels it is the norm of the whole matrix S.
    crossover : float, optional
        The lowest frequency at which the loop gain may first fall through 1, in radians per unit
        of time. The crossover is 0 if the gain is never above 1, and infinite if it stays above.
        The worst channel counts.
    at : str, optional
        The name of the point. Needed where there is more than one.

    Notes
    -----
    `evaluate` gives `gain_db`, `phase_deg`, `delay` and `disk`, whichever are limited, and each of
    the others if it is. A value that equals its limit to nine digits meets it.

    Examples
    --------
    >>> loop = rf.feedback(ct.tf(2, [1, 3, 2, 0]) * rf.AnalysisPoint("u"))
    >>> spec = rf.LoopMargins(gain_db=6, phase_deg=30)
    >>> spec.holds(loop)
    True
    >>> {name: round(margin, 3) for name, margin in spec.evaluate(loop).items()}
    {'gain_db': 9.542, 'phase_deg': 32.613, 'delay': 0.76, 'disk': 0.505}
    """

    gain_db: float | None = None
    phase_deg: float | None = None
    delay: float | None = None
    disk: float | None = None
    multiloop_disk: float | None = None
    peak_sensitivity: float | None = None
    crossover: float | None = None
    at: str | None = None

    def __post_init__(self) -> None:
        if not self._limits():
            raise ValueError(
                f"LoopMargins has no limit; give at least one of {', '.join(WORDS)}, as in "
                "LoopMargins(gain_db=6, phase_deg=30). For stability alone, use Stable()."
            )
        for name, limit in self._limits().items():
            object.__setattr__(self, name, _check_limit(name, limit))
        if not isinstance(self.at, str | None):
            raise TypeError(f"at must be the name of an AnalysisPoint, got {self.at!r}")

    def prerequisites(self) -> tuple[Specification, ...]:
        return (Stable(),)

    def requirements(self) -> dict[str, Specification]:
        where = "" if self.at is None else f" at {self.at!r}"
        return {
            self._label(name) + where: self.limited(name, limit)
            for name, limit in self.limits().items()
        }

    def limits(self) -> dict[str, Limit]:
        return {
            name: Limit(upper=limit) if name == UPPER_LIMITED else Limit(lower=limit)
            for name, limit in self._limits().items()
        }

    def metrics(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*CLASSICAL, *self._limits())))

    def limited(self, metric: str, limit: Limit) -> Specification:
        if metric not in WORDS:
            raise unknown_metric(self, metric)
        side = "upper" if metric == UPPER_LIMITED else "lower"
        only: dict[str, Any] = {metric: one_side(metric, limit, side)}
        return LoopMargins(**only, at=self.at)

    def conditions(self, model: LFTModel) -> tuple[Condition, ...] | None:
        point = loop_at(model, self.at, "LoopMargins")[1]
        return loop_conditions(point, self._limits()) if isinstance(point, PlantModel) else None

    def loop_limits(self) -> LoopLimits:
        turn = np.exp(1j * np.linspace(0, 2 * np.pi, _OUTLINE_POINTS))
        both_ways, outlines = np.array([-1.0, 1.0]), {}
        for name, limit in self._limits().items():
            if name == "gain_db":
                outlines[self._label(name)] = both_ways * limit * np.log(10) / 20 + 0j
            elif name == "phase_deg":
                outlines[self._label(name)] = 1j * np.radians(limit) * np.sort(turn.real)
            elif name == "peak_sensitivity":  # The circle |1 + L| = 1 / limit.
                outlines[self._label(name)] = np.log(1 + turn / max(limit, _LOWEST_PEAK))
            elif name in ("disk", "multiloop_disk"):
                outlines[self._label(name)] = 2 * np.arctanh(min(limit, _WIDEST_DISK) / 2 * turn)
        return LoopLimits(self.at, outlines, self.crossover)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        at, point = loop_at(model, self.at, "LoopMargins")
        if workload is not None and point.loop is not None:
            # The reference path grows with the cube of the order, so a few large samples pay too.
            weight = max(1, point.loop.states // _SMALL_ORDER) ** 3
            workload = workload._replace(evaluations=weight * workload.evaluations)
        return MarginJudge(at, point, self._limits(), fast=pays_to_enclose(workload))

    def _limits(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in WORDS if getattr(self, name) is not None}

    def _label(self, name: str) -> str:
        words, unit = WORDS[name]
        return f"{words} {'≤' if name == UPPER_LIMITED else '≥'} {getattr(self, name):g}{unit}"

    def __repr__(self) -> str:
        given = [f"{name}={limit:.12g}" for name, limit in self._limits().items()]
        return f"LoopMargins({', '.join(given + [f'at={self.at!r}'] * (self.at is not None))})"


def loop_at(model: Model, at: str | None, purpose: str) -> tuple[str, Model]:
    """The name of an analysis point, or of the only one, and the model whose response is -T."""
    if not model.has_system:
        raise ValueError(
            f"{purpose} needs a system with a loop, and an Uncertainty has no system. Pass an "
            "UncertainSystem, or use an Indicator, which looks only at the values."
        )
    points = model.analysis_points
    listed = ", ".join(map(repr, points))
    if not points:
        raise ValueError(
            f"{purpose} needs to know where to break the loop, and the system has no analysis "
            "point. Put one in before closing the loop, and pass the closed loop: "
            "rf.feedback(plant * rf.AnalysisPoint('u') * controller)."
        )
    if at is None and len(points) > 1:
        raise ValueError(f"the system has the analysis points {listed}; choose one with at=")
    if at is not None and at not in points:
        raise ValueError(f"unknown analysis point {at!r}; the system has {listed}")
    name = next(iter(points)) if at is None else at
    return name, points[name]


def _check_limit(name: str, limit: object) -> float:
    value = _checks.number(name, limit)
    if name == UPPER_LIMITED and value <= 0:
        raise ValueError(f"{name} must be positive, got {value:g}. It is a ratio, not decibels.")
    if value < 0:
        hint = " It counts both ways, up and down." if name in ("gain_db", "phase_deg") else ""
        raise ValueError(f"{name} must not be negative, got {value:g}.{hint}")
    if name == "phase_deg" and value > 180:
        raise ValueError(f"phase_deg must be at most 180, got {value:g}")
    return value
