"""Whether an answer is about the model that the user wrote, and about its true delays.

A model with Padé approximations is asked the same questions as its twin with exact delays, at a
few samples. Where the exact twin cannot answer, as under a bilinear map, the approximation of the
highest order stands in for it. This is a test, and no proof.
"""

import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from .._clock import OutOfTimeError
from .._types import Array, Values
from .._warnings import collected_warnings, warn
from ..models.model import Batch, Model
from ..screens.enclosures import pays_to_measure
from ..screens.screen import Workload
from .callbacks import Callback
from .metrics import metric_text, metric_words
from .poles import Stable
from .specification import SAMPLE_CHECKS, AllOf, Measurer, Specification, bind

#: The relative change of a metric, or of the size at which a sample fails, that is let pass.
TOLERANCE = 0.01
#: Below these values a change is measured against them. Any approximation undershoots a little,
#: so that counts from 1% of the final value, and an overshoot from 0.1%.
_FLOORS = {"overshoot": 10.0, "undershoot": 100.0, "steady_state_error": 1e-4}
#: Times of a sampled response, which move by whole periods.
_TIMES = ("rise_time", "settling_time", "peak_time")
#: The samples of an analysis whose poles are compared, and those whose metrics are.
_JUDGED, _MEASURED = 64, 7
#: From this number of states, only the nominal system and two opposite vertices are measured.
_LARGE = 24
#: The samples that are judged and measured of a batch that the user gives.
_MOST_JUDGED, _MOST_MEASURED = 256, 16
#: The rays along which the size of the first unstable sample is compared, and the halvings that
#: find it to well within the tolerance.
_RAYS, _HALVINGS = 6, 10

#: Which metrics an answer shows: none, those that the specification limits, or all.
Shown = Literal["none", "limited", "all"]
#: Columns of numbers about the samples of a batch. That of the verdicts is named "passes".
Question = Callable[[Batch], dict[str, Array]]


class Change(NamedTuple):
    """How a twin answers otherwise about one sample."""

    row: int
    text: str
    #: The order of the twin's delays, or None if they are exact.
    order: int | None


def doubts_about(
    model: Model,
    spec: Specification,
    radius: float,
    *,
    shown: Shown = "none",
    cases: Iterable[Values | None] = (),
) -> tuple[str, ...]:
    """Why what is found about `spec` up to `radius` may not be true of the user's model.

    An analysis warns of each doubt, and then says neither "converged" nor "proved". `cases` are
    the values of the worst cases that it has found.
    """
    own = model.doubts(radius)
    if own or model.twins is None:
        return own
    radius = min(radius, model.space.radius_limit * (1 - 2 * TOLERANCE))
    found, cases = _first(_findings(model, spec, radius, shown)), [case for case in cases if case]
    if found or not cases or model.space.dynamic:
        return found
    # A worst case lies on a boundary, so it is looked at from either side.
    worst = np.vstack([model.space.encode(case)[0] for case in cases])
    points = np.vstack([worst * (1 + side * TOLERANCE / 4) for side in (-1, 1)])
    questions = (_question(term, shown) for term in _terms(spec))
    return _first(_lasting(model, question, points) for question in questions)


def warn_of_changes(
    model: Model, values: Values | None, question: Question, most: int = _MOST_MEASURED
) -> bool:
    """Warn if the true delays change the answer about some values, of which `most` are tried."""
    if model.twins is None:
        return False
    batch = model.batch_of(values)[0]
    rows = np.unique(np.linspace(0, len(batch) - 1, min(most, len(batch))).round().astype(int))
    chosen = batch.model.space.decode(batch.points[rows]) if rows.size < len(batch) else values
    for change in _changes(model, question, chosen):
        warn(_sentence(model, change, f"for sample {rows[change.row]}" if len(batch) > 1 else ""))
        return True
    return False


def _check_samples(spec: Specification, model: Model, values: Values | None, shows: bool) -> None:
    """The check of `holds`, and of `evaluate`, which `shows` the metrics."""
    if model.twins is None:
        return
    # If the batch itself was worth the fast paths, so is its check, which needs no screens.
    is_fast = shows and pays_to_measure(model.batch_of(values)[0])
    workload = Workload(1.0, sys.maxsize, judged=False) if is_fast else None
    for term in _terms(spec):
        question = _question(term, "all" if shows else "none", workload)
        if warn_of_changes(model, values, question):
            return
    if not shows and len(model.batch_of(values)[0]) > _MOST_MEASURED:
        any(
            warn_of_changes(model, values, partial(_verdicts, x), _MOST_JUDGED)
            for x in _terms(spec)
        )


SAMPLE_CHECKS.append(_check_samples)


def _terms(spec: Specification) -> list[Specification]:
    """The operands of ``&`` that look at a system, each with what shields it."""
    terms = spec.terms()
    return [
        term.after(AllOf(terms[:k]).parts())
        for k, term in enumerate(terms)
        if not isinstance(term, Callback) or term.takes_system
    ]


def _verdicts(
    term: Specification, batch: Batch, workload: Workload | None = None
) -> dict[str, Array]:
    region = term.region(batch.model.dt) if len(term.parts()) == 1 else None
    try:
        judge = bind(term, batch.model, workload)
    except ValueError:
        if region is None:
            raise
        # Infinitely many poles leave any bounded region, or cone. Stability still has a meaning.
        judge = bind(Stable(), batch.model, None)
        return {"stable": judge.passes(batch)}
    found = {"passes": judge.passes(batch)}
    if region is not None and term != Stable():
        found["stable"] = bind(Stable(), batch.model, None).passes(batch)
    return found


def _question(term: Specification, shown: Shown, workload: Workload | None = None) -> Question:
    """The verdicts of one requirement, and the metrics that are shown or that they rest on."""

    def ask(batch: Batch) -> dict[str, Array]:
        own = workload if batch.model.has_states else None
        found = _verdicts(term, batch, own)
        is_about_poles = isinstance(term, Stable) or "stable" in found
        if "passes" not in found or (is_about_poles and shown == "none"):
            return found
        measurer = Measurer(term, batch.model, own)
        for key, column in measurer(batch).items():
            # The least damping is that of the approximation's own poles, or of none at all.
            is_limited = key in measurer.limits or key.startswith("response_")
            if key != "damping" and (shown == "all" or is_limited):
                found[key] = column
        return found | ({"ignored": ~found["passes"]} if shown == "none" else {})

    return ask


def _findings(
    model: Model, spec: Specification, radius: float, shown: Shown
) -> Iterator[str | None]:
    """What the poles show, and then each requirement. An analysis asks often, so it is kept."""
    known, points = model.twins.findings, _scattered(model, radius)
    setting = radius, model.input_labels, model.output_labels
    for part in spec.parts():
        if part.region(model.dt) is not None:
            if (key := (part, "poles", setting)) not in known:
                near = np.vstack([points, _around_boundary(model, part, points)])
                known[key] = _lasting(model, partial(_verdicts, part), near)
            yield known[key]
    for term in _terms(spec):
        if shown != "none" or term.region(model.dt) is None:
            if (key := (term, shown, setting)) not in known:
                count = _MEASURED if len(model.loop.plant.A if model.loop else ()) < _LARGE else 3
                known[key] = _lasting(model, _question(term, shown), points[:count])
            yield known[key]


def _first(findings: Iterator[str | None]) -> tuple[str, ...]:
    return next(((text,) for text in findings if text), ())


def _scattered(model: Model, radius: float) -> Array:
    """The nominal point, and then in turns a vertex, its opposite, and a point inside."""
    space = model.space
    if not (space.width and radius):
        return space.nominal()
    rng = np.random.default_rng(0)
    points, _ = space.draw(rng, _JUDGED - 1)
    for block, at in zip(space.blocks, space.slices, strict=True):
        if block.is_box:
            points[::3, at] = np.sign(points[::3, at])
            points[1::3, at] = -points[::3, at]
    # Not quite at the radius, which is often a margin.
    factors = radius * (1 - TOLERANCE / 4) / space.sizes(points)
    factors[2::3] *= rng.uniform(0.1, 1, len(factors[2::3]))
    return np.vstack([space.nominal(), space.stretch(points, factors)])


def _around_boundary(model: Model, part: Specification, points: Array) -> Array:
    """Points on either side of where some rays from the nominal point begin to fail."""
    space, judge = model.space, bind(part, model, None)
    passes = judge.passes(model.batch(points))
    ends = points[~passes & passes[0]][:_RAYS]
    low, high = np.zeros(len(ends)), np.ones(len(ends))
    for _ in range(_HALVINGS if len(ends) else 0):
        middle = (low + high) / 2
        inside = judge.passes(model.batch(space.stretch(ends, middle)))
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return np.vstack([space.stretch(ends, low), space.stretch(ends, high)])


def _lasting(model: Model, question: Question, points: Array) -> str | None:
    """The doubt from a change at one of the points, if it lasts over 1% of that point's size.

    Any approximation moves a boundary a little, and with it the place where a metric jumps.
    """
    space = model.space
    changes = list(_changes(model, question, space.decode(points), is_lenient=True))[:_RAYS]
    if not changes:
        return None
    suspects = points[[change.row for change in changes]]
    beside = np.vstack([space.stretch(suspects, 1 + side * TOLERANCE) for side in (-1, 1)])
    for again in _changes(model, question, space.decode(beside), is_lenient=True):
        change = changes[again.row % len(changes)]
        point = points[change.row]
        where = f"at {space.show(point)}" if point.any() else "at the nominal values"
        return _sentence(model, change, where)
    return None


def _changes(
    model: Model, question: Question, values: Values | None, *, is_lenient: bool = False
) -> Iterator[Change]:
    """Each sample about which the truest twin that can answer does so otherwise."""
    assert model.twins is not None
    ours = _answer(model, question, values)
    for order, twin in model.twins.of(model) if ours else ():
        if (theirs := _answer(twin, question, values)) is None:
            continue
        period = float(model.dt or 0) * is_lenient
        texts = _differences(ours, theirs, period)
        yield from (Change(row, texts[row], order) for row in sorted(texts))
        return


def _answer(model: Model, question: Question, values: Values | None) -> dict[str, Array] | None:
    """None if the model cannot answer. A user's function may raise anything at a twin."""
    with collected_warnings():
        try:
            batch = model.batch_of(values)[0]
            return question(batch) | {"void": _is_void(batch)}
        except OutOfTimeError:
            raise
        except Exception:  # noqa: BLE001
            return None


def _is_void(batch: Batch) -> Array:
    """The samples that no approximation can wrong: those that are ill-posed, or have no delay."""
    model: Any = batch.model
    delays = model.annotations.delays if hasattr(model, "annotations") else ()
    are_zero = [own.times(batch.points, model.column) < 1e-6 * own.nominal for own in delays]
    is_instant = reduce(np.logical_and, are_zero) if delays else False
    return ~batch.well_posed() | is_instant


def _differences(ours: Any, theirs: dict[str, Array], period: float) -> dict[int, str]:
    """For each sample with a difference, the first one in words."""
    texts: dict[int, str] = {}
    # How badly a sample fails does not matter to an answer that shows no metric.
    ignored = ours.get("ignored", False) & theirs.get("ignored", False)
    for key in (key for key in ours if key in theirs and key not in ("ignored", "void")):
        old, new = ours[key], theirs[key]
        if old.dtype == bool:
            words = ("fails", "passes") if key == "passes" else ("is unstable", "is stable")
            for row in np.flatnonzero(old != new).tolist():
                texts.setdefault(row, f"the verdict changes: the system {words[int(new[row])]}")
            continue
        for row in np.flatnonzero(_differ(key, ours, theirs, period) & ~np.bool_(ignored)).tolist():
            before, after = metric_text(key, old[row]), metric_text(key, new[row])
            texts.setdefault(row, f"the {metric_words(key)} is {after}, and not {before}")
    return {row: text for row, text in texts.items() if not ours["void"][row]}


def _differ(key: str, ours: dict[str, Array], theirs: dict[str, Array], period: float) -> Array:
    old, new, floor = ours[key], theirs[key], _FLOORS.get(key, 0.0)
    if key.startswith("response_"):  # Both extremes are held to the size of the response.
        floor = np.nanmax(np.abs([x for name, x in ours.items() if "response" in name]), initial=0)
    if key == "peak_time":  # That of a peak which hardly stands out says nothing.
        old, new = (np.where(own["overshoot"] > 1, own[key], 0.0) for own in (ours, theirs))
        new = np.where(old * new == 0, old, new)
    if key == "abscissa":  # It passes through zero.
        floor = np.nanmax(np.abs(old), initial=0)
    with np.errstate(invalid="ignore"):
        allowed = TOLERANCE * np.maximum(np.minimum(np.abs(old), np.abs(new)), floor)
        is_near = np.abs(old - new) <= np.maximum(allowed, 1.5 * period * (key in _TIMES))
    return ~(is_near | (old == new) | (np.isnan(old) & np.isnan(new)))


def _sentence(model: Model, change: Change, where: str) -> str:
    delays = model.annotations.delays  # type: ignore[attr-defined]
    named = " and ".join(dict.fromkeys(f"{own.label} (order {own.order})" for own in delays))
    if change.order is None:
        twin, remedy = "the true delay", "Write rf.delay(time, order=None), which is exact"
    else:
        twin = f"order {change.order}"
        remedy = "Raise the order, or write rf.delay(time, order=None) where that is possible"
    finding = " ".join(filter(None, [f"with {twin}", where])) + f", {change.text}"
    return f"the Padé approximation of {named} decides the answer: {finding}. {remedy}."
