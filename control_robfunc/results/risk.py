"""The probability of failure at one radius."""

from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from .base import Result, Summary, percent, values_text
from .breakdown import Breakdown, RiskBreakdown
from .model_queries import RiskQueries
from .record import Failure, needs_model
from .sample_pictures import SamplePictures
from .storage import HOLDS_MODEL


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Risk(SamplePictures, Result):
    """The probability that a sample fails, as `failure_probability` found it.

    ``float(risk)`` is `estimate`. `plot_steps` and its like draw samples of the distribution.

    Attributes
    ----------
    estimate : float
        The probability. If it is 0 and `converged` is false, no failure was seen: use `high`.
    low, high : float
        The ends of the confidence interval. `high` is 0 only where that is proved.
    confidence : float
        The level of the interval.
    converged : bool
        Whether both ends are within the `rtol` that was asked for.
    evaluations : int
        How many samples were judged, those of the searches included.
    likeliest_failure : Failure or None
        The failure found that is fewest standard deviations from the median, once every
        variable is mapped to a normal one. It has `values` and a `reason`.
    radius : float
        The radius of the distribution.
    seed : int
        Pass it as `rng` to repeat the run.
    specification, distribution, method : str
        What was asked, and how it was answered.
    remark : str or None
        Why the run did not converge.

    Examples
    --------
    >>> k = rf.Parameter("k", 1, spread=0.6)
    >>> risk = rf.failure_probability(1 / (ct.tf("s") + k), distribution="normal", rng=0)
    >>> risk.low < 2.867e-7 < risk.high, risk.sensitivity()
    (True, {'k': 1.0})
    """

    estimate: float
    low: float
    high: float
    confidence: float
    converged: bool
    evaluations: int
    likeliest_failure: Failure | None
    radius: float
    seed: int
    specification: str
    distribution: str
    method: str
    remark: str | None = None
    _source: RiskQueries | None = field(default=None, repr=False, metadata=HOLDS_MODEL)

    def sensitivity(self) -> dict[str, float]:
        """Rank the blocks by how much they drive failure.

        The score of a block is the share of the probability of failure that goes when that block
        alone is set back to nominal. Scores need not add up to 1.

        Returns
        -------
        dict
            Block name to score, from the highest score down.

        Raises
        ------
        ValueError
            If no failure was found, or the result has been saved or pickled, which drops the model.
        """
        if self.likeliest_failure is None:
            raise ValueError("no failure was found, so there is nothing to attribute to a block")
        scores = self._model("sensitivity()").sensitivity()
        return dict(sorted(scores.items(), key=lambda item: -item[1]))

    def breakdown(self) -> Breakdown:
        """Show which requirement fails how often.

        Up to 1,000 of the failures that were found are judged again, by each requirement on its
        own. One that none of them breaks gets 0, though it may fail more rarely.

        Returns
        -------
        Breakdown
            A mapping from the label of each requirement to its probability of failure. A sample
            may fail several, so they can add up to more than `estimate`.

        Examples
        --------
        >>> k = rf.Parameter("k", 1, spread=2)
        >>> risk = rf.failure_probability(1 / (ct.tf("s") + k), rf.PeakGain(1), rtol=0.02, rng=0)
        >>> round(risk.breakdown()["peak gain"], 1)
        0.5
        """
        shares, failures = self._model("breakdown()").breakdown()
        return RiskBreakdown(
            radius=np.array([self.radius]),
            shares={label: self.estimate * share for label, share in shares.items()},
            measure=self.distribution,
            assumptions=self.assumptions,
            risk=self.estimate,
            failures=failures,
        )

    def _picture(
        self, kind: str, r: float | None, samples: int, highlight: Any, **options: Any
    ) -> ct.ControlPlot:
        """Fresh samples would hardly show a rare failure, so the likeliest one is drawn in."""
        if highlight is None and self.likeliest_failure is not None:
            highlight, options["label"] = self.likeliest_failure.values, "likeliest failure"
        return super()._picture(kind, r, samples, highlight, **options)

    def _model(self, feature: str) -> RiskQueries:
        if self._source is None:
            raise ValueError(needs_model(feature))
        return self._source

    def __float__(self) -> float:
        return self.estimate

    def __repr__(self) -> str:
        return (
            f"Risk(estimate={self.estimate:.4g}, low={self.low:.4g}, high={self.high:.4g}, "
            f"converged={self.converged})"
        )

    def _summary(self) -> Summary:
        is_bound = self.estimate == 0 < self.high
        bounds = f"{percent(self.confidence)} bounds"
        facts = [
            ("Risk", f"below {self.high:.3g}" if is_bound else f"{self.estimate:.3g}"),
            (bounds, f"[{self.low:.3g}, {self.high:.3g}]"),
            ("Distribution", self.distribution),
            ("Radius", f"{self.radius:g}"),
        ]
        if (failure := self.likeliest_failure) is not None:
            facts.append(("Likeliest failure", failure.reason))
            if values := values_text(failure.values):
                facts.append(("  at", values))
        facts += [("Method", self.method), ("Evaluations", f"{self.evaluations:,}")]
        remarks = [] if self.converged else [f"Not converged. {self.remark}"]
        return Summary(f"Probability of failing {self.specification}", facts, [], remarks)
