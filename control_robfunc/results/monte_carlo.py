"""The result of `monte_carlo`: samples, their metrics, and quantiles with exact intervals."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from scipy.stats import binom

from .. import _checks
from .._types import Array
from ..sampling.intervals import binomial_interval
from ..specs.metrics import limit_text, metric_text, worse_signs
from ..specs.specification import Limit
from .base import Result, Summary, data_frame, percent
from .histograms import plot_histograms, plot_scatter

if TYPE_CHECKING:
    import pandas

#: The quantiles in the printed table.
_SHOWN = (0.01, 0.5, 0.99)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MonteCarlo(Result):
    """Independent samples of an uncertain system, each with its metrics and its verdict.

    Attributes
    ----------
    values : dict
        Block name to the batch of its values, in physical units.
    metrics : dict
        Each key of ``spec.evaluate`` to an array with an entry for each sample. It is NaN where
        the metric is undefined, as for an unstable sample.
    passed : ndarray of bool
        Whether each sample meets the specification.
    limits : dict
        The ``(lower, upper)`` of each metric that is limited, with None for an open side.
    confidence : float
        The level of the intervals.
    radius : float
        The radius of the distribution.
    seed : int
        Pass it as `rng` to repeat the run.
    specification, distribution : str
        What was asked.
    """

    values: dict[str, Any]
    metrics: dict[str, Array]
    passed: Array
    limits: dict[str, Limit]
    confidence: float
    radius: float
    seed: int
    specification: str
    distribution: str

    @property
    def samples(self) -> int:
        """The number of samples."""
        return len(self.passed)

    def quantile(self, metric: str, q: float) -> tuple[float, float, float]:
        """A quantile of a metric, with a distribution-free interval from order statistics.

        A sample whose metric is undefined counts as infinitely bad. If the metric is limited on
        both sides, that means the nearer end: below all others for q < 1/2, and else above.

        Parameters
        ----------
        metric : str
            A key of `metrics`, or the name of a real scalar parameter.
        q : float
            The share of the population below the quantile, between 0 and 1.

        Returns
        -------
        estimate, low, high : float
            The true quantile lies from `low` to `high` with at least the `confidence` of the run.

        Raises
        ------
        ValueError
            If the samples are too few to bound it. The message says how many it takes.
        """
        values, q = self._column(metric), _checks.fraction("q", q)
        if self.samples < (needed := samples_to_bound(q, self.confidence)):
            raise ValueError(
                f"{self.samples:,} samples cannot bound the quantile q = {q:g} at "
                f"{percent(self.confidence)} confidence: that needs samples={needed}"
            )
        signs = worse_signs(metric, self.limits.get(metric))
        sign = signs[0] if q < 0.5 else signs[-1]
        ordered = np.sort(np.where(np.isnan(values), sign * np.inf, values))
        estimate, low, high = ordered[np.subtract(_ranks(self.samples, q, self.confidence), 1)]
        return float(estimate), float(low), float(high)

    def to_pandas(self) -> "pandas.DataFrame":
        """The table of samples. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each sample, with a column for each scalar parameter, each metric, and
            ``passed``. A parameter whose name is taken is headed ``"name (parameter)"``.
        """
        outcomes = {"passed": self.passed} | self.metrics
        scalars = {
            f"{name} (parameter)" if name in outcomes else name: batch
            for name, batch in self._scalars().items()
        }
        return data_frame(scalars | self.metrics | outcomes, sample=np.arange(self.samples))

    def plot(self, metrics: Any = None, *, ax: Any = None) -> ct.ControlPlot:
        """Draw a histogram of each metric, with its limits.

        Parameters
        ----------
        metrics : str or list of str, optional
            Which ones. By default those that are limited, or all if none is.
        ax : Axes or array of Axes, optional
            Where to draw, one for each metric. By default in a new figure.

        Returns
        -------
        control.ControlPlot
        """
        names = [metrics] if isinstance(metrics, str) else metrics
        columns = {name: self._column(name) for name in names or self.limits or self.metrics}
        if not columns:
            raise ValueError(f"{self.specification} has no metric to draw; use plot_scatter")
        return plot_histograms(columns, self.limits, ax)

    def plot_scatter(self, x: str, y: str, *, ax: Any = None) -> ct.ControlPlot:
        """Draw the samples over two quantities, and mark those that fail.

        Parameters
        ----------
        x, y : str
            Each the name of a real scalar parameter, or of a metric.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        control.ControlPlot
        """
        return plot_scatter((x, self._column(x)), (y, self._column(y)), self.passed, ax)

    def _scalars(self) -> dict[str, Array]:
        return {
            name: batch
            for name, batch in self.values.items()
            if isinstance(batch, np.ndarray) and batch.ndim == 1 and batch.dtype.kind in "fc"
        }

    def _column(self, name: str) -> Array:
        real = {key: batch for key, batch in self._scalars().items() if np.isrealobj(batch)}
        known = real | self.metrics
        if not isinstance(name, str) or name not in known:
            listed = ", ".join(map(repr, known)) or "none"
            raise ValueError(f"{name!r} is no metric and no real scalar; those are {listed}")
        return known[name]

    def __repr__(self) -> str:
        return f"MonteCarlo(samples={self.samples}, failures={np.count_nonzero(~self.passed)})"

    def _summary(self) -> Summary:
        failures = np.count_nonzero(~self.passed)
        low, high = binomial_interval(np.array(failures), self.samples, self.confidence)
        facts = [
            ("Failures", f"{failures:,} of {self.samples:,}"),
            ("Risk", f"{failures / self.samples:.3g}"),
            (f"{percent(self.confidence)} bounds", f"[{low:.3g}, {high:.3g}]"),
            ("Distribution", self.distribution),
            ("Radius", f"{self.radius:g}"),
        ]
        shown = [q for q in _SHOWN if self.samples >= samples_to_bound(q, self.confidence)]
        table = [["metric", "limit", "least", *map(percent, shown), "largest"]]
        remarks = []
        for metric, values in self.metrics.items():
            defined, limit = values[~np.isnan(values)], self.limits.get(metric)
            least, largest = (defined.min(), defined.max()) if defined.size else (math.nan,) * 2
            figures = [least, *(self.quantile(metric, q)[0] for q in shown), largest]
            limit_cell = "" if limit is None else limit_text(metric, limit)
            table.append([metric, limit_cell, *(metric_text(metric, x) for x in figures)])
            if undefined := values.size - defined.size:
                remarks.append(
                    f"{metric} is undefined in {undefined:,} samples, as in an unstable one. "
                    "The percentiles count them as worst."
                )
        heading = f"Samples of {self.specification}"
        return Summary(heading, facts, table if self.metrics else [], remarks)


def samples_to_bound(q: float, confidence: float) -> int:
    """The fewest samples whose extremes enclose a quantile at some confidence.

    All n lie below the q-quantile with probability at most qⁿ, and above it with at most
    (1 - q)ⁿ. Each of the two may be (1 - confidence) / 2.
    """
    return math.ceil(math.log((1 - confidence) / 2) / math.log1p(-min(q, 1 - q)))


def _ranks(n: int, q: float, confidence: float) -> tuple[int, int, int]:
    """The ranks, from 1, of the estimate of a quantile ξ and of the ends of its interval.

    With K binomial (n, q), P(X_(l) > ξ) ≤ P(K < l) and P(X_(u) < ξ) ≤ P(K ≥ u), for any
    distribution, with ties or without (David and Nagaraja, Order Statistics, section 7.1). These
    are the innermost ranks that keep each of the two within (1 - confidence) / 2.
    """
    tail = (1 - confidence) / 2
    low, high = int(binom.ppf(tail, n, q)), int(binom.isf(tail, n, q)) + 1
    return math.ceil(n * q * (1 - 1e-15)), max(low, 1), min(high, n)
