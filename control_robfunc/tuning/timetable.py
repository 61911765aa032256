"""Sharing one time limit between the search and the analyses that verify its result.

What an analysis costs cannot be foretold: a rare risk may take a thousand times as long as a
common one. So a search that runs long is held up once, to analyse its best design so far. That
shows how much time to keep back, and leaves a verified design in hand.
"""

from typing import Any

from .._clock import Clock
from .candidates import ALL_FAIL
from .search import DesignSearch
from .verification import Analysis, Verification

#: As shares of the limit: when the interim analysis is due, when a search ends that has found no
#: moment for one, and the least that is kept back for the final ones.
_INTERIM, _WITH_NO_INTERIM, _KEPT = 0.25, 0.5, 0.12
#: So many times the interim analysis is kept back. Two designs follow, and one may be harder.
_KEPT_ANALYSES = 3
#: The share of the time left for a first analysis of the best design. The start gets the rest.
_BEST_SHARE = 0.85
#: A risk below this takes a search for its failures, and so has another cost.
_RARE = 1e-3
_SECONDS_AFTER_INTERRUPT = 2.0


class Timetable:
    """The time limit of `tune`. `options` go to every analysis."""

    def __init__(self, clock: Clock, start: dict[str, float], options: dict[str, Any]) -> None:
        self.clock, self.start, self.options = clock, start, options
        self.search_clock = clock.share(_WITH_NO_INTERIM)
        self._interim: Analysis | None = None
        self._interim_was_rare = False

    def verification(self, search: DesignSearch) -> Verification:
        """The analysis that suits the search as it stands."""
        calibration = search.calibration
        radius, seen = calibration.samples.radius, search.best.value
        return Verification(search.jury, calibration.risk, radius, seen, self.options)

    def review(self, search: DesignSearch) -> None:
        """Between two pieces of work, make an interim analysis if due, and reset the clock."""
        clock = self.clock
        is_rare = search.calibration.is_weighted or search.best.value < _RARE
        is_current = self._interim is not None and (self._interim_was_rare or not is_rare)
        if is_current or clock.elapsed < _INTERIM * clock.seconds:
            return
        kept = _KEPT * clock.seconds
        if search.best.value < ALL_FAIL:
            analysis = self.verification(search).analyse(search.values, self._share(search))
            self._interim, self._interim_was_rare = analysis, is_rare
            kept = max(kept, _KEPT_ANALYSES * analysis.seconds)
        self.search_clock.seconds = self.search_clock.elapsed + clock.left - kept

    def hurry(self) -> None:
        """Leave little time, after Ctrl-C."""
        self.clock.seconds = min(self.clock.seconds, self.clock.elapsed + _SECONDS_AFTER_INTERRUPT)

    def verify(self, search: DesignSearch) -> tuple[Analysis, Analysis]:
        """The analyses of the start and of the design to return, which may be the start."""
        clock, verification = self.clock, self.verification(search)
        best = self._best(search, verification)
        if best.values is self.start:
            best = verification.refined(best, clock.share(1))
            return best, best
        first = verification.analyse(self.start, clock.share(1))
        best = verification.refined(best, clock.share(0.6))
        first = verification.refined(first, clock.share(1))
        # A start that was cut short may have seen no failure, which is no evidence for it.
        keeps_start = verification.is_better(first, best, surely=not first.converged)
        return first, first if keeps_start else best

    def _share(self, search: DesignSearch) -> Clock:
        """The time for a first analysis of the best design."""
        return self.clock.share(1 if search.values is self.start else _BEST_SHARE)

    def _best(self, search: DesignSearch, verification: Verification) -> Analysis:
        """The last design of the search, or the interim one if only that can be verified."""
        interim, clock = self._interim, self._share(search)
        if interim is None:
            return verification.analyse(search.values, clock)
        if clock.left < interim.seconds or (interim.converged and interim.values is search.values):
            return interim
        last = verification.analyse(search.values, clock)
        is_enough = last.converged or not interim.converged
        return last if is_enough or verification.is_better(last, interim, surely=True) else interim
