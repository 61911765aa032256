"""Where the poles of a model with exact delays or measured data lie."""

import numpy as np

from .._types import Array
from ..lti.boundaries import Line
from ..lti.regions import Region, stability_boundaries
from ..lti.statespace import Matrices, is_discrete
from ..lti.sweep.metrics import largest_gain
from ..lti.sweep.roots import RootCount, count_both_halves, guessed_roots, rightmost_roots
from ..lti.sweep.search import Worst
from ..models.model import Batch, Model
from ..models.response_model import ResponseBatch, ResponseModel
from ..screens.delays import delay_screens
from ..screens.screen import Workload, screened
from .poles import PolesIn, Stable, format_pole
from .specification import ILL_POSED, Judge, judge_without_states
from .sweep_judge import Doubts, LoopsJudge
from .wording import OVERFLOW

_NO_SIGNALS = np.zeros(0, dtype=int), np.zeros(0, dtype=int)


@judge_without_states.register(Stable)
@judge_without_states.register(PolesIn)
def _(spec: Stable | PolesIn, model: ResponseModel, workload: Workload | None) -> Judge:
    region = spec.region(model.dt)
    if model.data:
        if region.boundaries(model.dt) != stability_boundaries(model.dt):
            model.refuse_states(repr(spec))
        return DataPoleJudge(model, workload)
    if not model.has_loop:
        return _RationalPoles(spec.judge(model.inner, workload))
    return DelayPoleJudge(model, region, workload)


class _RationalPoles(Judge):
    """The judge of the rational part, for delays that lie on no loop and so move no pole."""

    def __init__(self, judge: Judge) -> None:
        self.judge = judge

    def passes(self, batch: Batch) -> Array:
        return self.judge.passes(_inner(batch)) & batch.well_posed()

    def slack(self, batch: Batch) -> Array | None:
        slack = self.judge.slack(_inner(batch))
        return None if slack is None else np.where(batch.well_posed(), slack, -np.inf)

    def measure(self, batch: Batch) -> dict[str, Array]:
        found, well_posed = self.judge.measure(_inner(batch)), batch.well_posed()
        return {key: np.where(well_posed, values, np.nan) for key, values in found.items()}

    def frequency(self, sample: Batch) -> float | None:
        return self.judge.frequency(_inner(sample))

    def explain(self, sample: Batch) -> str:
        return self.judge.explain(_inner(sample)) if sample.well_posed()[0] else ILL_POSED


class WindingJudge(LoopsJudge):
    """No pole lies to the right of Re s = `shift`, or outside the unit circle, or on either."""

    def __init__(self, model: Model, shift: float, workload: Workload | None) -> None:
        super().__init__(model, _NO_SIGNALS, workload)
        self.shift = shift
        self.screens = delay_screens(self.model, shift, workload)

    def passes(self, batch: Batch) -> Array:
        return screened(self.screens, batch, self._reference)

    def _reference(self, batch: Batch) -> Array:
        found = self.count(batch)
        self.report(batch, found.doubts)
        return found.roots == 0

    def doubts(self, batch: Batch) -> Doubts:
        return self.count(batch).doubts

    def count(self, batch: Batch) -> RootCount:
        """The poles that lie outside the region; NaN for a sample that is ill-posed."""
        roots, frequencies = np.full((2, len(batch)), np.nan)
        found = RootCount(roots, frequencies, {}, np.zeros(len(batch), dtype=bool))
        for rows, loops in self.loops(batch):
            shifts = np.full(rows.size, self.shift)
            own = count_both_halves(loops, np.arange(rows.size), shifts, self.model.is_complex)
            if own.doubts and not self.model.data:
                # One root outside the region settles what a count could not.
                unknown = np.array(list(own.doubts))
                for k in unknown[
                    guessed_roots(loops, unknown).real > self.shift + 1e-9 * loops.unit[unknown]
                ]:
                    own.roots[k] = 1.0
                    del own.doubts[k]
            roots[rows], frequencies[rows] = own.roots, own.frequencies
            found.is_on_line[rows] = own.is_on_line
            found.doubts.update({int(rows[k]): doubt for k, doubt in own.doubts.items()})
        return found

    def explain(self, sample: Batch) -> str:
        if not sample.well_posed()[0]:
            return ILL_POSED
        found = self.count(sample)
        if found.doubts:
            return f"its stability cannot be judged, because {found.doubts[0]}"
        if np.isnan(found.roots[0]):
            return OVERFLOW.format("poles")
        if np.isinf(found.roots[0]):
            return (
                "not stable: the system is neutral, and the gain around its delays is not small "
                "enough at infinite frequency. So infinitely many poles lie outside the region, "
                "or do after an arbitrarily small change of the delays"
            )
        return self.complaint(sample, found)

    def complaint(self, sample: Batch, found: RootCount) -> str:
        """Why a sample with finitely many poles outside the region fails."""
        if found.is_on_line[0]:
            return f"not stable: a pole is on the boundary, at {self.place(found.frequencies[0])}"
        count = int(found.roots[0])
        return f"not stable: the loop has {count} unstable pole{'s' * (count != 1)}"


class DelayPoleJudge(WindingJudge):
    """With delays alone χ is known everywhere, so the rightmost pole can be found."""

    def __init__(self, model: Model, region: Region, workload: Workload | None) -> None:
        boundaries = region.boundaries(model.dt)
        lines = [own for own in boundaries if isinstance(own, Line) and own.normal == 1]
        if len(lines) < len(boundaries):
            raise ValueError(
                f"PolesIn({region!r}) has no meaning with an exact delay in a loop, which has "
                "infinitely many poles: they grow without bound, and their damping ratio tends to "
                "zero. Use a HalfPlane, or judge system.pade(order)."
            )
        super().__init__(model, min(line.point.real for line in lines), workload)
        self.region = region

    def slack(self, batch: Batch) -> Array:
        """How far inside the rightmost pole lies, in units of the slower of A and the delays."""
        poles, units = self._rightmost(batch)
        slack = np.nan_to_num((self.shift - poles.real) / units, nan=-1.0)
        return np.where(batch.well_posed(), slack, -np.inf)

    def measure(self, batch: Batch) -> dict[str, Array]:
        """Infinitely many poles have no least damping ratio."""
        return {"abscissa": self._rightmost(batch)[0].real, "damping": np.full(len(batch), np.nan)}

    def frequency(self, sample: Batch) -> float | None:
        (pole,), _ = self._rightmost(sample)
        return None if np.isnan(pole) else abs(float(pole.imag))

    def complaint(self, sample: Batch, found: RootCount) -> str:
        (pole,), (unit,) = self._rightmost(sample)
        if not np.isfinite(pole):
            return super().complaint(sample, found)
        is_real = abs(pole.imag) <= 1e-9 * abs(pole) + 1e-14 * unit
        real = (
            self.shift
            if found.is_on_line[0] and pole.real < self.shift + 1e-9 * unit
            else pole.real
        )
        text = format_pole(complex(real, 0 if is_real else pole.imag))
        if self.shift:
            text = f"a pole at {text} is not inside {self.region!r}"
        else:
            text = f"not stable: a pole is at {text}"
        return text + ", on the boundary to within rounding" * bool(real == self.shift)

    def _rightmost(self, batch: Batch) -> tuple[Array, Array]:
        poles, units = np.full(len(batch), np.nan, dtype=complex), np.ones(len(batch))
        for rows, loops in self.loops(batch):
            poles[rows] = rightmost_roots(loops, self.model.is_complex)
            units[rows] = loops.unit[: rows.size]
        return poles, units


class DataPoleJudge(WindingJudge):
    """Data show only how many poles are unstable, and how near the loop is to changing that."""

    def __init__(self, model: Model, workload: Workload | None) -> None:
        super().__init__(model, 0.0, workload)

    def slack(self, batch: Batch) -> Array:
        """The least distance of the loop from the critical point, negated if it is unstable."""
        distances, _ = self._nearest(batch)
        slack = np.where(self.count(batch).roots == 0, distances, -distances - 1e-300)
        return np.where(batch.well_posed(), np.nan_to_num(slack, nan=-1.0), -np.inf)

    def measure(self, batch: Batch) -> dict[str, Array]:
        keys = "spectral_radius" if is_discrete(self.model.dt) else "abscissa", "damping"
        return {key: np.full(len(batch), np.nan) for key in keys}

    def frequency(self, sample: Batch) -> float | None:
        _, (frequency,) = self._nearest(sample)
        return None if np.isnan(frequency) else float(frequency)

    def complaint(self, sample: Batch, found: RootCount) -> str:
        text, frequency = super().complaint(sample, found), self.frequency(sample)
        if found.is_on_line[0] or frequency is None or not self.model.has_loop:
            return text
        return f"{text}, and is nearest to the critical point at {self.place(frequency)}"

    def _nearest(self, batch: Batch) -> tuple[Array, Array]:
        """1 / ‖(I - M11 X)⁻¹‖ at its least over the band, and the frequency of that."""
        assert isinstance(batch, ResponseBatch)
        distances, frequencies = np.full((2, len(batch)), np.nan)
        for rows, loops in batch.loops(self._with_disturbed_lines, self.length):
            worst = Worst.none(loops.count)
            largest_gain().search(
                loops.curves(np.arange(loops.count), 0.0, loops.lines.high), worst
            )
            peaks, places = np.reshape(worst, (2, -1, rows.size))
            best = peaks.argmax(axis=0), np.arange(rows.size)
            distances[rows], frequencies[rows] = 1 / np.maximum(peaks[best], 1e-300), places[best]
        return distances, frequencies

    def _with_disturbed_lines(self, stack: Matrices) -> Matrices:
        """The stack whose inputs add to what the blocks read, and whose outputs are those sums."""
        a, b, c, d = self.select(stack)
        top = np.concatenate([d, np.broadcast_to(np.eye(d.shape[1]), d.shape)], axis=2)
        return Matrices(
            a, np.concatenate([b, 0 * b], axis=2), np.tile(c, (2, 1)), np.tile(top, (2, 1))
        )


def _inner(batch: Batch) -> Batch:
    assert isinstance(batch, ResponseBatch)
    return batch.inner
