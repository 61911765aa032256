"""One requirement in one condition: a cell of a `Report`."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from matplotlib.figure import Figure

from .base import Result, Summary, percent
from .monte_carlo import MonteCarlo
from .risk import Risk
from .worst_metrics import HEADER, WorstCaseMetrics, WorstValue, remarks_on

PROVED, MET, NOT_MET, UNDECIDED = "proved", "met", "not met", "undecided"
#: From the best to the worst.
VERDICTS = PROVED, MET, UNDECIDED, NOT_MET
PASSING = PROVED, MET


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Assessment(Result):
    """The verdict on one requirement in one condition, and its grounds.

    Attributes
    ----------
    verdict : str
        "proved" if a proof shows that the risk is at most `allowed`; "met" if the upper end of its
        interval is; "not met" if the lower end is above `allowed`, or if that is 0 and a failure
        is known; and else "undecided".
    risk : Risk
        The probability of failure. It is `converged` if it decides the verdict, and its interval
        is no narrower than that took.
    allowed : float
        The risk that was allowed.
    worst : WorstCaseMetrics
        The worst value of each limited metric within the radius. A worst value may break its
        limit while the risk is met: it is then too rare to count.
    remark : str or None
        Why it is undecided, or that the nominal system fails.
    """

    verdict: str
    risk: Risk
    allowed: float
    worst: WorstCaseMetrics
    remark: str | None = None
    #: Whether an error ended the work, or the model is in doubt.
    _is_unsound: bool = False

    @property
    def passed(self) -> bool:
        """Whether the verdict is "proved" or "met"."""
        return self.verdict in PASSING

    @property
    def _tightest(self) -> WorstValue | None:
        """The metric whose worst case leaves the least room."""
        return min(self.worst.values(), key=lambda worst: worst._room, default=None)

    @property
    def _severity(self) -> tuple[int, float, float]:
        """It is largest for the worst condition of a requirement."""
        room = math.inf if self._tightest is None else self._tightest._room
        rank = 0 if self.passed else VERDICTS.index(self.verdict)
        return rank, self.risk.estimate, -room

    def _record(self) -> dict[str, Any]:
        risk, worst = self.risk, self._tightest
        lower, upper = (None, None) if worst is None else worst.limit
        return {
            "verdict": self.verdict,
            "risk": risk.estimate,
            "low": risk.low,
            "high": risk.high,
            "allowed": self.allowed,
            "metric": None if worst is None else worst.metric,
            "lower": -math.inf if lower is None else lower,
            "upper": math.inf if upper is None else upper,
            "nominal": math.nan if worst is None else worst.nominal,
            "worst": math.nan if worst is None else worst.value,
            "bound": math.nan if worst is None else worst.bound,
        }

    def __repr__(self) -> str:
        return (
            f"Assessment({self.verdict!r}, risk {risk_text(self.risk)}, allowed {self.allowed:g})"
        )

    def _summary(self) -> Summary:
        facts = [
            ("Verdict", self.verdict),
            (f"Risk, at {percent(self.risk.confidence)}", risk_text(self.risk)),
            ("Allowed", f"{self.allowed:g}"),
            ("Method", self.risk.method),
        ]
        rows = [worst._row() for worst in self.worst.values()]
        remarks = remarks_on(self.worst.values())
        remarks += [self.remark] if self.remark else []
        return Summary(self.risk.specification, facts, [HEADER, *rows] if rows else [], remarks)


def risk_text(risk: Risk) -> str:
    """A risk with its interval, in a cell of a table."""
    if risk.high == 0:
        return "0"
    if risk.low == 0 and risk.high == 1:
        return "not known"
    if risk.estimate == 0:
        return f"below {risk.high:.3g}"
    return f"{risk.estimate:.3g} [{risk.low:.3g}, {risk.high:.3g}]"


class Illustrator(Protocol):
    """What the page of a report asks of the models, for a key ``(condition, requirement)``."""

    def samples(self, key: tuple[Any, Any]) -> MonteCarlo | None:
        """Fresh samples, for a histogram; None if nothing is uncertain."""

    def draw(self, key: tuple[Any, Any], highlight: dict[str, Any], figure: Figure) -> bool:
        """Draw the picture that suits the requirement, and say whether there is one."""

    def influence(self, key: tuple[Any, Any], worst: WorstValue) -> dict[str, float]:
        """For each block, the share of the worsening that goes when it alone is nominal."""
