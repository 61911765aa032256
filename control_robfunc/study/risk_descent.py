"""The risk at every radius, from the largest down.

A failure stays a failure when the radius shrinks; only its density changes. So the samples of one
radius, reweighted, give the risk over a stretch below it, and start the chains of the next.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from .._clock import OutOfTimeError
from .._types import Array
from ..distributions.distribution import Distribution
from ..rare_events.estimator import MAX_DIMENSION
from ..rare_events.importance import ImportanceSampler, resample
from ..rare_events.tallies import Accuracy, PlainTally, WeightedTally
from ..results.off_centre import off_centre, pole_at
from ..results.risk_curve import RiskCurve
from ..sampling.sampler import stream
from .failure_event import FailureEvent
from .risk_run import RISK, WorstCaseHints, worst_case

#: Above this risk the samples are plain.
_COMMON = 0.03
#: A stretch ends where this share of the worth of its samples is left, or at half the radius.
_RETAINED = 0.15
_GAPS = np.geomspace(1e-13, np.log(2), 120)
#: The radii that are tabulated in one stretch.
_POINTS = 8
_CHAINS = 64
#: The search for new regions is repeated when the risk, or the radius, has fallen by this factor.
_RISK_FALL, _RADIUS_FALL = 100, 1.5
#: A risk that does not fall is followed to this fraction of the smallest failure, or of the range.
_FLOOR = 0.01
_MARGIN_SECONDS = 10.0


def automatic_radius(event: FailureEvent, seed: int) -> float:
    """A radius at which about a tenth of the samples fail, or as many as ever do."""
    rng, law = stream(seed, RISK, 2), event.distribution
    ceiling, shares = min(1e9, 0.99 * law.scaled.radius_limit), {}

    def share(radius: float) -> float:
        rows, _ = event.at(radius).failures(rng.standard_normal((400, event.dimension)))
        shares[radius] = rows.size / 400
        return shares[radius]

    radius = law.radius
    try:
        while share(radius) > 0.3 and radius > 1e-12:
            radius /= 3
        if shares[radius] > 0.3:  # It fails at any size.
            return law.radius
        while shares[radius] < 0.07 and radius < ceiling:
            radius = min(ceiling, float(f"{radius * (1.25 if radius < 10 else 1.6):.2g}"))
            share(radius)
    except OutOfTimeError:
        return radius  # The curve will say so.
    if not any(shares.values()):
        pole = pole_at(radius, off_centre(law.scaled))
        advice = f": {pole}. Ask" if pole else ". Give max_radius, or ask"
        raise ValueError(
            f"no sample broke {event.problem.spec!r} at any radius up to {radius:.3g}{advice} "
            "deterministic_margin for a proof."
        )
    return radius if shares.get(radius, 0) >= 0.07 else max(shares, key=shares.__getitem__)


def run_risk_curve(event: FailureEvent, seed: int, accuracy: Accuracy, down_to: float) -> RiskCurve:
    """Follow the risk down from the radius of `event`, until it is below `down_to`."""
    descent, law = _Descent(event, seed, accuracy), event.distribution
    remark: str | None = "The time ran out."
    with suppress(OutOfTimeError):
        remark = descent.run(down_to)
    table = np.array(descent.rows[::-1] or [[law.radius, 0, 0, 1]]).T
    margin = descent.hints.margin
    seconds = min(_MARGIN_SECONDS, event.resources.clock.left)
    if seconds > 0.01 and not descent.hints.doubts:
        # A bound already proved must survive a second proof that runs out of time.
        full = worst_case(event.problem, seconds, failures=descent.smallest)
        margin = full if full.lower >= margin.lower or margin.upper < np.inf else margin
    remark = descent.hints.remark(remark)
    safe = min(margin.lower, law.radius)
    return RiskCurve(
        radius=table[0],
        deterministic_margin=margin,
        confidence=accuracy.confidence,
        converged=remark is None,
        evaluations=event.resources.evaluations,
        seed=seed,
        specification=repr(event.problem.spec),
        distribution=law.description,
        remark=remark,
        assumptions=event.problem.model.assumptions(),
        _table=table[1:],
        _pole_at_end=pole_at(law.radius, off_centre(law.scaled)),
        _safe=safe if safe > 0 and law.at(safe).reach <= margin.lower else 0.0,
        _is_lower_below=bool(table[3, 0] <= down_to),
    )


class _Descent:
    def __init__(self, event: FailureEvent, seed: int, accuracy: Accuracy) -> None:
        self.event, self.accuracy, self.rng = event, accuracy, stream(seed, RISK)
        self.hints = WorstCaseHints(event, seed)
        #: Radius, estimate, low and high, from the largest radius down.
        self.rows: list[list[float]] = []
        #: The smallest failure sampled, as a batch of one.
        self.smallest: Array | None = None
        self._searched_at = np.inf, np.inf

    def run(self, down_to: float) -> str | None:
        """Fill `rows`. The result says what kept the curve from its end, if anything did."""
        radius, last = self.event.distribution.radius, None
        if self.hints() is None:
            self.rows = [[radius, 0, 0, 0]]
            return None
        floor = _FLOOR * min(radius, self.hints.margin.upper or np.inf)
        while True:
            event = self.event.at(radius)
            sampler = ImportanceSampler(event, self.rng)
            if not self._prepare(sampler, event, last):
                if not self.rows:
                    plain = PlainTally(event)
                    plain.run(self.rng, event.plain_samples, 8 * event.plain_samples)
                    self.rows = [[radius, *plain.interval(self.accuracy.confidence)]]
                return f"The failures at radius {radius:.6g} could not be found or fitted."
            radii, rise = _stretch(event.distribution, sampler.trial)
            sampler.estimate(
                self.accuracy, 0, partial(event.distribution.density_ratios, radii=radii)
            )
            assert sampler.tally is not None
            last, points = sampler.tally, sampler.tally.kept.arrays()[1]
            self.smallest = points[[event.distribution.sizes(points).argmin()]]
            # The end of one stretch is the start of the next, which knows it better.
            self.rows[-1:] = np.transpose(
                [radii, *last.interval(self.accuracy, sampler.audit)]
            ).tolist()
            radius, _, _, high = self.rows[-1]
            if (high <= down_to and rise <= down_to) or radius <= floor:
                return None
            if radius > radii[0] * (1 - 1e-12):
                return f"Rounding errors hide the risk below radius {radius:.15g}."

    def _prepare(
        self, sampler: ImportanceSampler, event: FailureEvent, last: WeightedTally | None
    ) -> bool:
        """Give `sampler` a mixture and a trial of it, if that can be done."""
        radius, risk = event.distribution.radius, self.rows[-1][1] if self.rows else 1.0
        if risk >= _COMMON and (risk := sampler.try_mixture().estimate) >= _COMMON / 2:
            return True
        if event.dimension > MAX_DIMENSION:
            return False
        starts = sampler.trial.kept.arrays()[0]
        if last is not None:
            starts = self._survivors(last, event)
            if len(starts) and not sampler.adopt(starts):
                return False
            starts = starts[:0]
        earlier_risk, earlier_radius = self._searched_at
        is_due = risk * _RISK_FALL < earlier_risk or radius * _RADIUS_FALL < earlier_radius
        if is_due or not sampler.mixture.components:
            hinted = self.hints(event)
            if not sampler.explore(np.vstack([starts, *([] if hinted is None else [hinted])])):
                return False
            self._searched_at = sampler.trial.estimate, radius
        return not sampler.has_more_regions

    def _survivors(self, last: WeightedTally, event: FailureEvent) -> Array:
        """Failures of the last radius as variables of this one, with some from every region."""
        assert isinstance(last.event, FailureEvent)
        normals, points, weights = last.kept.arrays()
        radii = np.array([event.distribution.radius])
        weights = weights * last.event.distribution.density_ratios(points, radii)[:, 0]
        if not (alive := np.flatnonzero(weights)[:4096]).size:
            return normals[:0]
        rows = [np.unique(resample(weights[alive], _CHAINS, self.rng))]
        if last.mixture.components:
            for own in last.mixture.responsibilities(normals[alive]):
                if (part := weights[alive] * (own > 0.5)).any() and not part[rows[0]].any():
                    rows.append(np.unique(resample(part, 4, self.rng)))
        chosen = alive[np.concatenate(rows)]
        return event.distribution.normals(points[chosen], normals[chosen])


def _stretch(law: Distribution, trial: WeightedTally) -> tuple[Array, float]:
    """The radii that the samples of this one can serve, and the highest risk seen below those."""
    _, points, weights = trial.kept.arrays()
    every = 1 + len(points) // 2000
    points, weights = points[::every], weights[::every] / weights[::every].sum()
    terms = weights[:, None] * law.density_ratios(points, law.radius * np.exp(-_GAPS))
    changes, squares = terms.sum(axis=0), np.square(terms).sum(axis=0)
    # Their worth is the effective sample size.
    is_served = (changes**2 * (weights @ weights) >= _RETAINED * squares) & (
        changes > _RETAINED / 3
    )
    last = max(0, int(np.append(is_served, False).argmin()) - 1)
    radii = law.radius * np.exp(-np.linspace(0, _GAPS[last], _POINTS + 1))
    return radii, trial.estimate * float(changes[last:].max())
