"""The result of `worst_case_metrics`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..specs.metrics import limit_text, metric_text
from ..specs.specification import Limit
from .base import Result, Summary, data_frame, values_text

if TYPE_CHECKING:
    import pandas

HEADER = ["metric", "limit", "nominal", "worst found", "proved bound"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class WorstValue(Result):
    """The worst value of one metric within a radius. It lies between `value` and `bound`.

    Attributes
    ----------
    metric : str
        Its key in ``spec.evaluate``.
    limit : (float or None, float or None)
        The lower and the upper end of what the specification allows.
    nominal : float
        The metric of the nominal system; NaN if it is undefined.
    value : float
        Attained: the metric at `values`. It is infinitely bad, ``inf`` under an upper limit and
        ``-inf`` over a lower one, if the metric is undefined there, as for an unstable system.
    values : dict
        The perturbation by block name, in physical units.
    bound : float
        Proved: no perturbation within the radius is worse. Infinitely bad if nothing is proved.
    converged : bool
        Whether `value` and `bound` met to the tolerance that was asked for.
    remark : str or None
        What the numbers do not say, such as why nothing is proved.
    """

    metric: str
    limit: Limit
    nominal: float
    value: float
    values: dict[str, Any]
    bound: float
    converged: bool
    remark: str | None = None
    #: +1 if `value` is the largest, and -1 if it is the least.
    _sign: int

    @property
    def _room(self) -> float:
        """The part of the nominal room under the limit that the worst case leaves."""
        end = self.limit.upper if self._sign > 0 else self.limit.lower
        assert end is not None
        scale = abs(end - self.nominal)
        if not 0 < scale < math.inf:
            scale = abs(end) or 1.0
        return self._sign * (end - self.value) / scale

    def _row(self) -> list[str]:
        is_proved = self.bound != self._sign * math.inf
        return [
            self.metric,
            limit_text(self.metric, self.limit),
            metric_text(self.metric, self.nominal),
            metric_text(self.metric, self.value),
            metric_text(self.metric, self.bound, self._sign) if is_proved else "none",
        ]

    def __repr__(self) -> str:
        return (
            f"WorstValue({self.metric!r}, nominal={self.nominal:.6g}, value={self.value:.6g}, "
            f"bound={self.bound:.6g})"
        )

    def _summary(self) -> Summary:
        return Summary("Worst case", [], [HEADER, self._row()], remarks_on([self]))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class WorstCaseMetrics(Mapping[str, WorstValue], Result):
    """A mapping from each limited metric of a specification to its `WorstValue`.

    Attributes
    ----------
    radius : float
        The size up to which the figures hold.
    specification : str
        What was asked.
    """

    radius: float
    specification: str
    _worst: dict[str, WorstValue]

    @property
    def converged(self) -> bool:
        """Whether every value met its proved bound, to the tolerance that was asked for."""
        return all(worst.converged for worst in self.values())

    def __getitem__(self, metric: str) -> WorstValue:
        if metric not in self._worst:
            known = ", ".join(map(repr, self._worst)) or "none"
            raise KeyError(f"{metric!r} is not a limited metric; those are {known}")
        return self._worst[metric]

    def __iter__(self) -> Iterator[str]:
        return iter(self._worst)

    def __len__(self) -> int:
        return len(self._worst)

    def to_pandas(self) -> "pandas.DataFrame":
        """The figures as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each metric, with `lower`, `upper`, `nominal`, `value`, `bound` and
            `converged`. An open side of a limit is infinite.
        """
        rows = list(self.values())
        columns: dict[str, list[Any]] = {
            "lower": [-math.inf if row.limit.lower is None else row.limit.lower for row in rows],
            "upper": [math.inf if row.limit.upper is None else row.limit.upper for row in rows],
        }
        for name in ("nominal", "value", "bound", "converged"):
            columns[name] = [getattr(row, name) for row in rows]
        return data_frame(columns, metric=list(self))

    def __repr__(self) -> str:
        return f"WorstCaseMetrics({list(self.values())})"

    def _summary(self) -> Summary:
        table = [HEADER, *(worst._row() for worst in self.values())]
        heading = f"Worst cases of {self.specification} up to size {self.radius:g}"
        return Summary(heading, [], table, remarks_on(self.values()))


def remarks_on(worst_values: Iterable[WorstValue]) -> list[str]:
    """Where the worst cases lie, and their remarks; each once, after the metrics that share it."""
    places: dict[str, list[str]] = {}
    notes: dict[str, list[str]] = {}
    for worst in worst_values:
        if where := values_text(worst.values):
            places.setdefault(f"worst at {where}", []).append(worst.metric)
        if worst.remark:
            notes.setdefault(worst.remark, []).append(worst.metric)
    return [f"{', '.join(metrics)}: {text}." for text, metrics in (places | notes).items()]
