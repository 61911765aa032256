"""A report as one HTML file. Every text is escaped here, for labels come from users."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._text import one_line
from .._warnings import warn
from ..specs.metrics import metric_words
from .assessment import MET, NOT_MET, PROVED, UNDECIDED, Assessment, Illustrator, risk_text
from .base import percent
from .canvas import canvas
from .histograms import draw_histogram
from .matrix_plot import COLOURS
from .worst_metrics import HEADER, WorstValue

#: A sign for each verdict, which tells them apart on a page with no colour.
_SIGNS = {PROVED: "✓✓", MET: "✓", UNDECIDED: "?", NOT_MET: "✗"}
#: The most requirements side by side that fit a printed page.
_COLUMNS = 7
_MOST_BLAMED, _MOST_HISTOGRAMS = 6, 4
_DOTS_PER_INCH = 130

_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #111; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: break-word; }
h1 { margin-bottom: 0; } h3 { margin: 1.1rem 0 .3rem; font-size: 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #888; }
table { border-collapse: collapse; margin: .5rem 0; font-variant-numeric: tabular-nums; }
th, td { border: 1px solid #bbb; padding: .2rem .55rem; text-align: left; vertical-align: top; }
.matrix { width: 100%; table-layout: fixed; } .matrix td { text-align: center; padding: .2rem; }
.matrix thead th { text-align: center; } .matrix a { color: inherit; }
.matrix small { display: block; font-weight: normal; }
.outcome { font-size: 1.25rem; font-weight: bold; }
td.not-met { font-weight: bold; border: 3px solid #111; }
td.undecided { font-style: italic; font-weight: bold; border: 2px dashed #111; }
.pictures { display: flex; flex-wrap: wrap; } .pictures img { width: 50%; }
tr, img { break-inside: avoid; } h2, h3 { break-after: avoid; }
@media print { body { font-size: 9.5pt; margin: 0; max-width: none; }
  table { font-size: 8pt; } th, td { padding: .1rem .3rem; }
  section { break-before: page; } * { print-color-adjust: exact; } }
"""


def page(report: Any, title: str) -> str:
    """The matrix of a `Report`, a section for each requirement, and the assumptions."""
    colours = "".join(f"td.{_class(own)} {{ background: {COLOURS[own]}; }}\n" for own in COLOURS)
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{_STYLE}{colours}</style></head><body>",
        _tag("h1", title),
        _tag("p", report._outcome(), ' class="outcome"'),
        *_matrix(report),
    ]
    for number, requirement in enumerate(report.requirements):
        parts += [f'<section id="r{number}">', *_requirement(report, requirement), "</section>"]
    return "\n".join([*parts, "<section>", *_assumptions(report), "</section></body></html>\n"])


def _matrix(report: Any) -> Iterator[str]:
    numbered = list(enumerate(report.requirements))
    for start in range(0, len(numbered), _COLUMNS):
        shown = numbered[start : start + _COLUMNS]
        yield '<table class="matrix"><thead><tr>' + "<th>Condition</th>" * _has_conditions(report)
        for number, requirement in shown:
            allowed = report._cells[report.conditions[0], requirement].allowed
            link = _tag("a", requirement, f' href="#r{number}"')
            yield f"<th>{link}<small>risk ≤ {allowed:g}</small></th>"
        yield "</tr></thead>"
        for condition in report.conditions:
            yield "<tr>" + _tag("th", condition) * _has_conditions(report)
            for _, requirement in shown:
                cell = report._cells[condition, requirement]
                yield _verdict(cell, _tag("small", risk_text(cell.risk).split(" [")[0]))
            yield "</tr>"
        yield "</table>"
    yield (
        "<p>Under each verdict is its risk, the probability of failing the requirement. "
        "<b>✓✓ proved</b>: a proof shows that the risk is at most the allowed one. "
        f"<b>✓ met</b>: samples show it, at {percent(report.confidence)} confidence. "
        "<b>✗ not met</b>: the risk is above the allowed one. "
        "<b>? undecided</b>: neither was shown.</p>"
    )


def _requirement(report: Any, requirement: Any) -> Iterator[str]:
    """Its worst condition in detail, and then the figures of every condition."""
    cells = {condition: report._cells[condition, requirement] for condition in report.conditions}
    condition = max(cells, key=lambda label: cells[label]._severity)
    cell, key = cells[condition], (condition, requirement)
    yield _tag("h2", requirement)
    if str(requirement) != cell.risk.specification:
        yield f"<p>{_tag('code', cell.risk.specification)}</p>"
    if _has_conditions(report):
        yield _tag("h3", f"Worst condition: {condition}")
    yield _tag(
        "p", f"{cell.verdict.capitalize()}. Risk {risk_text(cell.risk)}: {cell.risk.method}."
    )
    yield from _detail(cell, key, report._illustrator)
    yield _tag("h3", "Every condition" if _has_conditions(report) else "Figures")
    header = ["condition"] * _has_conditions(report) + ["verdict", "risk and interval", *HEADER]
    yield f"<table><thead>{_row('th', header)}</thead>"
    for label, own in cells.items():
        rows = [_worded(worst) for worst in own.worst.values()] or [[""] * len(HEADER)]
        span = f' rowspan="{len(rows)}"'
        first = _tag("th", label, span) * _has_conditions(report) + _verdict(own, "", span)
        yield _row("td", rows[0], first + _tag("td", risk_text(own.risk), span))
        yield from (_row("td", row) for row in rows[1:])
    yield "</table>"
    notes = {
        label: [own.remark, *(w.remark for w in own.worst.values())] for label, own in cells.items()
    }
    yield from _shared_notes(notes)


def _detail(cell: Assessment, key: tuple[Any, Any], models: Illustrator | None) -> Iterator[str]:
    """The pictures of one cell, the values at which it fails or comes nearest, and the blame."""
    worst, failure = cell._tightest, cell.risk.likeliest_failure
    cases = {}
    if worst is not None:
        cases[f"Worst {metric_words(worst.metric)}:"] = worst.values
    if failure is not None:
        cases["Likeliest failure:"] = failure.values
    if not cases:
        return
    blame: list[str] = []
    if models is None:
        yield "<p>The pictures need the model, which is not saved with a report.</p>"
    else:
        try:
            pictures = list(_pictures(cell, key, models, next(iter(cases.values()))))
            blame = list(_blame(cell, key, models))
            yield from ['<div class="pictures">', *pictures, "</div>"]
        except Exception as error:  # noqa: BLE001  (a user's function may raise anything)
            warn(note := f"The pictures of {key[1]} could not be drawn: {error}")
            yield _tag("p", note)
    for words, values in cases.items():
        listed = ", ".join(f"{name} = {_value(value)}" for name, value in values.items())
        if values:
            yield f"<p>{_tag('b', words)} {_tag('span', listed)}.</p>"
    if failure is not None:
        yield _tag("p", f"There, {failure.reason}.")
    yield from blame


def _pictures(
    cell: Assessment, key: tuple[Any, Any], models: Illustrator, highlight: dict[str, Any]
) -> Iterator[str]:
    tightest = sorted(cell.worst.values(), key=lambda worst: worst._room)[:_MOST_HISTOGRAMS]
    if tightest and (samples := models.samples(key)) is not None:
        for worst in tightest:
            figure, values = _figure(), samples.metrics[worst.metric]
            with canvas(figure.add_subplot(), "histogram") as panel:
                draw_histogram(panel, worst.metric, values, worst.limit, worst.value)
            yield _image(figure, f"Histogram of the {metric_words(worst.metric)}")
    figure = _figure()
    if models.draw(key, highlight, figure):
        yield _image(figure, "Samples of the system, with the worst case drawn in")


def _blame(cell: Assessment, key: tuple[Any, Any], models: Illustrator) -> Iterator[str]:
    """The blocks that drive the failures, or else the worst case."""
    failure = cell.risk.likeliest_failure
    if failure is not None and failure.values and cell.risk.estimate:
        scores, heading = cell.risk.sensitivity(), "the failures"
    elif (worst := cell._tightest) is not None:
        scores, heading = models.influence(key, worst), "the worsening"
    else:
        return
    ranked = sorted(scores.items(), key=lambda item: -item[1])[:_MOST_BLAMED]
    if shares := ", ".join(f"{name} {score:.0%}" for name, score in ranked if score >= 0.005):
        words = f"The share of {heading} that goes if one parameter is nominal: {shares}."
        yield f"<p><b>To blame.</b> {_tag('span', words)}</p>"


def _assumptions(report: Any) -> Iterator[str]:
    yield "<h2>Assumptions</h2>"
    yield _tag(
        "p",
        f"Risks and worst cases are for the radius {report.radius:g}, where 1 is the uncertainty "
        "as modelled. A risk is as good as its distribution. A worst value was found by a search, "
        "and only a proved bound excludes a worse one.",
    )
    if any("importance" in cell.risk.method for cell in report._cells.values()):
        yield (
            "<p>An interval from importance sampling covers the regions of failure that the "
            "searches found.</p>"
        )
    alike: dict[str, list[Any]] = {}
    for condition, rows in report._blocks.items():
        table = _table(["parameter", "kind", "nominal", "range as modelled", "distribution"], rows)
        alike.setdefault(table if rows else "<p>Nothing is uncertain.</p>", []).append(condition)
    for table, conditions in alike.items():
        yield (_tag("h3", ", ".join(map(str, conditions))) if len(alike) > 1 else "") + table
    yield from (_tag("p", sentence) for sentence in report.assumptions)
    yield from (_tag("p", f"Warning: {sentence}") for sentence in report.warnings)
    yield "<h2>To repeat it</h2>"
    options = {"rng": report.seed, "radius": report.radius, "confidence": report.confidence}
    yield "<table>"
    for name, value in (options | report.versions).items():
        yield _row("td", [value], _tag("th", name))
    yield "</table>"


def _shared_notes(notes: dict[Any, list[str | None]]) -> Iterator[str]:
    """Each note once, with the conditions that it applies to unless it does to all."""
    for note in dict.fromkeys(note for own in notes.values() for note in own if note):
        labels = [str(label) for label, own in notes.items() if note in own]
        where = "" if len(labels) == len(notes) else f" on {', '.join(labels)}"
        yield _tag("p", f"Note{where}: {note.removesuffix('.')}.")


def _has_conditions(report: Any) -> bool:
    return not report._is_one_system


def _worded(worst: WorstValue) -> list[str]:
    return [metric_words(worst.metric), *worst._row()[1:]]


def _verdict(cell: Assessment, below: str, attributes: str = "") -> str:
    words = f"{_SIGNS[cell.verdict]} {cell.verdict}".replace(" ", "&nbsp;")
    return f'<td class="{_class(cell.verdict)}"{attributes}>{words}{below}</td>'


def _class(verdict: str) -> str:
    return verdict.replace(" ", "-")


def _value(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=4, threshold=16).replace("\n", "")
    if hasattr(value, "nstates"):
        return f"a system of order {value.nstates}"
    return f"{value:.5g}"


def _figure() -> Figure:
    return Figure(figsize=(5.2, 3.9), layout="constrained")


def _image(figure: Figure, description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    data = base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    body = "".join(_row("td", row) for row in rows)
    return f"<table><thead>{_row('th', header)}</thead>{body}</table>"


def _row(tag: str, texts: Iterable[Any], first: str = "") -> str:
    return f"<tr>{first}{''.join(_tag(tag, text) for text in texts)}</tr>"


def _tag(tag: str, text: Any, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{escape(one_line(str(text)))}</{tag}>"
