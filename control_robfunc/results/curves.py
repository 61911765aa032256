"""Reading probabilities and margins off the counts of a run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks
from .._types import Array
from .._warnings import warn
from .estimates import Estimate, estimate
from .record import Record


class Curves:
    """The part of a result that needs nothing but the counts."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._estimates: dict[str, Estimate] = {}

    @property
    def radius(self) -> Array:
        """The grid of radii."""
        return self._record.radius

    @property
    def successes(self) -> Array:
        """The number of passing samples at each radius."""
        return self._record.successes

    @property
    def samples(self) -> int:
        """The number of directions N, which is the sample size at every radius."""
        return self._record.samples

    @property
    def evaluations(self) -> int:
        """The number of samples drawn for all radii together, however each was decided."""
        return self._record.evaluations

    @property
    def dimension(self) -> int | None:
        """The dimension d of the uncertainty; None with a dynamic block."""
        return self._record.dimension

    @property
    def confidence(self) -> float:
        """The confidence of intervals and margins, unless a call gives another."""
        return self._record.settings.confidence

    @property
    def seed(self) -> int:
        """The seed that, given as ``rng=``, repeats the run."""
        return self._record.settings.seed

    def probability(self, r: Any = None, *, measure: str = "radial") -> Any:
        """The probability that the specification holds.

        Parameters
        ----------
        r : float or array_like, optional
            Radii within the range of the run, at which to interpolate. By default, the grid.
            If an automatic range ends below 1, a second run, made once, answers up to 1.
        measure : {"radial", "ball"}, optional
            𝒫(r), for a size that is uniform on [0, r]; or ℙ(r), for a perturbation that is
            uniform in the ball of radius r.

        Returns
        -------
        float or ndarray
            The probability at each radius.
        """
        return self._read(r, lambda run, r: run._interpolate(run._estimate(measure).probability, r))

    def robustness(self, r: Any = None, *, measure: str = "radial") -> Any:
        """The robustness function: the least `probability` at any radius up to r.

        Parameters
        ----------
        r : float or array_like, optional
            As for `probability`.
        measure : {"radial", "ball"}, optional
            As for `probability`.

        Returns
        -------
        float or ndarray
            The running infimum at each radius.
        """
        if r is None:
            return np.minimum.accumulate(self._estimate(measure).probability)

        def least_before(run: Curves, r: Any) -> Any:
            before = np.maximum(run.radius.searchsorted(r, side="right") - 1, 0)
            return run.robustness(measure=measure)[before]

        least = np.minimum(self.probability(r, measure=measure), self._read(r, least_before))
        least = np.minimum(least, least_before(self, r))
        return least if np.ndim(r) else float(least)

    def interval(
        self, r: Any = None, *, measure: str = "radial", confidence: float | None = None
    ) -> tuple[Any, Any]:
        """A two-sided confidence interval around `probability`, for each radius on its own.

        In the measure that was sampled it is the exact binomial interval. In the other it is a
        conservative large-sample interval that allows for the noise of the transform.

        Parameters
        ----------
        r : float or array_like, optional
            As for `probability`.
        measure : {"radial", "ball"}, optional
            As for `probability`.
        confidence : float, optional
            By default, that of the run.

        Returns
        -------
        low, high : float or ndarray
            The bounds.
        """
        level = self._confidence(confidence)

        def bounds(run: Curves, r: Any) -> list[Any]:
            return [run._interpolate(end, r) for end in run._estimate(measure).interval(level)]

        low, high = self._read(r, bounds)
        return low, high

    def probabilistic_margin(
        self, risk: float = 0.05, *, measure: str = "radial", confidence: float | None = None
    ) -> float:
        """How much uncertainty the design tolerates at a given risk.

        Parameters
        ----------
        risk : float, optional
            The probability of failure that is accepted.
        measure : {"radial", "ball"}, optional
            As for `probability`.
        confidence : float, optional
            By default, that of the run.

        Returns
        -------
        float
            The largest grid point up to which the lower end of `interval` stays at or above
            ``1 - risk``.

        Raises
        ------
        ValueError
            If the samples are too few for this risk, or the margin is below the first radius.

        Warns
        -----
        UserWarning
            If the answer is the last radius, and so is limited by the range.
        """
        risk = _checks.fraction("risk", risk)
        margin = self._margin_at(risk, measure, self._confidence(confidence))
        if margin == self.radius[-1]:
            pole = self._record.pole_at_end
            remedy = (
                f"It ends there, for {pole}" if pole else "Raise max_radius to find where it drops"
            )
            warn(
                f"the margin is limited by the range: the curve stays above {1 - risk:g} up to "
                f"max_radius = {margin:g}. {remedy}."
            )
        return margin

    def _margin_at(self, risk: float, measure: str, confidence: float) -> float:
        curve = self._estimate(measure)
        below = np.flatnonzero(curve.interval(confidence)[0] < 1 - risk)
        if below.size == 0 or below[0] > 0:
            return float(self.radius[below[0] - 1 if below.size else -1])
        needed = curve.samples_needed(risk, confidence)
        if needed > self.samples:
            raise ValueError(
                f"{self.samples} samples are too few for a risk of {risk:g} at confidence "
                f"{confidence:g}: at least {needed} are needed. Run with samples={needed} or "
                "more, or use extend()."
            )
        raise ValueError(
            f"the margin at a risk of {risk:g} lies below the first radius, {self.radius[0]:g}, "
            "where samples already fail. Lower min_radius, or leave it out."
        )

    @property
    def _measures(self) -> tuple[str, ...]:
        return ("radial",) if self.dimension is None else ("radial", "ball")

    def _estimate(self, measure: str) -> Estimate:
        if not isinstance(measure, str) or measure not in self._estimates:
            self._estimates[measure] = estimate(self._record, measure)
        return self._estimates[measure]

    def _confidence(self, confidence: float | None) -> float:
        return self.confidence if confidence is None else _checks.fraction("confidence", confidence)

    def _uniform_count(self) -> tuple[int, int] | None:
        """`Record.uniform_count`, which a result with a model draws on first use."""
        return self._record.uniform_count

    def _up_to_one(self) -> "Curves | None":
        """The run that answers between the last radius and size 1, if there can be one."""
        return None

    def _read(self, r: Any, read: Callable[["Curves", Any], Any]) -> Any:
        """What `read` gives of this run at `r`, or of the second one where only that reaches."""
        radii, last = np.asarray(r), self.radius[-1]
        if radii.dtype.kind not in "iuf":
            return read(self, r)
        beyond = (radii > last * (1 + 1e-12)) & (radii <= 1 + 1e-12)
        own = read(self, np.where(beyond, last, radii))
        if not beyond.any():
            return own
        if (second := self._up_to_one()) is None:
            return read(self, r)  # This says that r is out of range.
        values = np.where(beyond, read(second, np.where(beyond, radii, 1.0)), own)
        return values if radii.ndim else values.tolist()

    def _interpolate(self, curve: Array, r: Any) -> Any:
        if r is None:
            return curve.copy()
        radii, grid = np.asarray(r), self.radius
        if radii.dtype.kind not in "iuf":
            raise TypeError(f"r must be a radius or an array of radii, got {r!r}")
        # A curve that starts at 1 is taken to be 1 all the way down.
        low = 0.0 if self._record.starts_at_one else grid[0]
        outside = ~((radii >= low * (1 - 1e-12)) & (radii <= grid[-1] * (1 + 1e-12)))
        if outside.any():
            raise ValueError(
                f"r = {radii[outside].flat[0]:g} is outside the range of the run, "
                f"{low:g} to {grid[-1]:g}; change min_radius or max_radius"
            )
        values = np.interp(radii, grid, curve)
        return values if radii.ndim else float(values)
