"""What all pictures of samples share: colours by verdict, a band, and the title."""

from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._types import Array
from .canvas import Canvas

LIMIT_COLOURS = ("tab:orange", "tab:green", "tab:purple", "tab:brown", "tab:olive", "tab:cyan")
HIGHLIGHT_COLOUR = "magenta"
#: The percentiles between which a band lies, and its look. It is opaque, so that parts may overlap.
BAND = 5, 95
BAND_LOOK: dict[str, Any] = {"color": "#ffe9a8", "linewidth": 0, "zorder": 0.4}
#: Fewer samples than this have none below their 5th percentile, and so get no band.
BAND_SAMPLES = 20

Curve = TypeVar("Curve")


class Caption(NamedTuple):
    """What to say of the samples of a picture."""

    #: Their size, as in "up to size 2", and the name of their distribution.
    size: str
    distribution: str
    highlight: str = "highlighted case"
    #: Whether no specification was given, so that a verdict is on stability alone.
    is_stability: bool = False
    #: What the picture shows in place of the model, if anything.
    note: str = ""

    @property
    def words(self) -> tuple[str, str]:
        """The labels of a sample that passes, and of one that fails."""
        return ("stable", "not stable") if self.is_stability else ("passes", "fails")

    def title(self, subject: str, count: int, passed: Array | None) -> str:
        """The default title. `passed` is None if the samples were not judged."""
        tally = f"{count} samples"
        if passed is not None and self.is_stability:
            tally = f"{np.sum(passed)} of {tally} are stable"
        elif passed is not None:
            tally = f"{np.sum(~passed)} of {tally} fail"
        note = f". {self.note}" if self.note else ""
        return f"{subject} {self.size}: {tally}\nDistribution: {self.distribution}{note}"


class SampleCurves(NamedTuple, Generic[Curve]):
    """The curves of some samples. Each has one for every channel, or none if it is ill-posed."""

    samples: list[list[Curve]]
    nominal: list[Curve]
    highlighted: list[Curve]
    #: Whether each sample meets the whole specification, and the limits that are drawn.
    passed: Array | None
    within: Array | None
    caption: Caption

    @property
    def reference(self) -> Curve:
        """The first curve of the nominal system, or else of a sample."""
        for curves in (self.nominal, *self.samples):
            if curves:
                return curves[0]
        raise ValueError("there is nothing to plot: no sample has a finite response")

    def title(self, subject: str) -> str:
        return self.caption.title(subject, len(self.samples), self.passed)

    def by_channel(self) -> Iterator[list[Curve]]:
        """The first curves of all samples, then the second ones, if they are enough for a band."""
        for k in range(max(map(len, self.samples), default=0)):
            curves = [own[k] for own in self.samples if len(own) > k]
            if len(curves) >= BAND_SAMPLES:
                yield curves

    def draw(
        self,
        sheet: Canvas,
        place: Callable[[Curve], tuple[Array, Array]],
        *,
        labelled: bool = True,
        **style: Any,
    ) -> None:
        """Draw each curve where `place` puts it."""
        for curves, label, look in self._groups():
            for k, curve in enumerate(curves):
                name = label if labelled and k == 0 else None
                sheet.line(*place(curve), label=name, **look, **style)

    def _groups(self) -> Iterator[tuple[list[Curve], str, dict[str, Any]]]:
        groups = [(np.ones(len(self.samples), dtype=bool), "samples", "tab:blue")]
        if self.passed is not None and self.within is not None:
            passes, fails = self.caption.words
            groups = [
                (self.passed, passes, "tab:blue"),
                (~self.passed & self.within, "fails another requirement", "0.6"),
                (~self.passed & ~self.within, fails, "tab:red"),
            ]
        for chosen, label, colour in groups:
            curves = [curve for row in np.flatnonzero(chosen) for curve in self.samples[row]]
            # A crowd is drawn fainter, so that its band shows through. A few failures stand out.
            alpha = float(np.clip(15 / max(len(curves), 1), 0.25, 0.7))
            yield curves, label, {"color": colour, "lw": 0.6, "alpha": alpha}
        yield self.nominal, "nominal", {"color": "black", "lw": 1.5}
        yield self.highlighted, self.caption.highlight, {"color": HIGHLIGHT_COLOUR, "lw": 2}


def draw_band(sheet: Canvas, x: Array, rows: Array, *, labelled: bool, **style: Any) -> None:
    """Shade between two percentiles of the `rows` at each `x`, but not where one is unknown."""
    known = np.isfinite(rows).all(axis=0)
    low, high = np.where(known, np.percentile(np.where(known, rows, 0), BAND, axis=0), np.nan)
    band = sheet.ax.fill_between(x, low, high, **BAND_LOOK, **style)
    sheet.name(band, f"{BAND[0]}th to {BAND[1]}th percentile" if labelled else None)
