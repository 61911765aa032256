"""Whether a specification holds everywhere up to one radius, by whichever proof suits the model."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._clock import Clock, OutOfTimeError
from ..models.lft_model import LFTModel
from ..models.model import Model
from ..models.plant_model import PlantModel
from ..specs.specification import Specification, bind
from .bounds import RadiusTest, own_pole_margin
from .boxes.classifier import BoxClassifier
from .boxes.entries import NoProofError
from .boxes.margin import BoxMargin
from .delay_limits import delay_limit
from .exclusion.prover import excluded_up_to, exclusion_obstacle
from .exploration import Exploration

#: A model that has no enclosure of this radius has none at all.
NEAR = 1e-6
#: The sizes, as parts of the radius, to which a failure is stretched.
_STRETCHES = (1 - 1e-12, 0.8, 0.5)


class Finding(NamedTuple):
    """Proved, refuted by a `failure`, or else undecided."""

    is_proved: bool = False
    #: Values by name, within the radius, that the specification rejects.
    failure: dict[str, Any] | None = None
    #: Why no proof was tried, if that is so.
    obstacle: str | None = None
    #: Values that may fail by more, such as the failure stretched to the radius. They are untested,
    #: and may name only some blocks.
    candidates: tuple[dict[str, Any], ...] = ()


def prove_up_to(model: Model, spec: Specification, radius: float, clock: Clock) -> Finding:
    """Prove that nothing up to `radius` fails, or find something that does, whichever comes first.

    It never raises `OutOfTimeError`. Where there is no proof, it only searches, briefly.
    """
    reason = obstacle(model, spec) or "; ".join(model.doubts(radius)) or None
    nominal = model.batch_of({})[0]
    if not bind(spec, nominal.model, None).passes(nominal)[0]:
        return Finding(failure=nominal.model.space.decode_each(nominal.points)[0])
    if not model.space.blocks:
        return Finding(is_proved=not model.doubts(radius))
    if zero := own_pole_margin(model, spec, clock):
        return Finding(failure=zero.values)
    if not reason and not model.has_states:
        is_proved, failure, candidates = excluded_up_to(model, spec, radius, clock)
        return Finding(is_proved, failure, candidates=candidates)
    if not reason and (linear := model.m_delta()) is not None:
        test = RadiusTest(linear, spec, radius, clock)
        failure = test.best.values if test.is_refuted else None
        return Finding(test.is_proved, failure, candidates=_stretched(test))
    search = Exploration.of(model, spec, clock.share(1 if reason else 0.3))
    with suppress(OutOfTimeError):
        search.find_smallest(np.empty((0, model.space.width)), within=radius)
    if search.smallest is not None and search.size <= radius:
        return Finding(failure=model.space.decode_each(search.smallest[None])[0], obstacle=reason)
    if reason:
        return Finding(obstacle=reason)
    return proof_without_form(model, spec, radius, clock)


def proof_without_form(model: Model, spec: Specification, radius: float, clock: Clock) -> Finding:
    """For a model with no M–Δ form, whose nominal system passes: by enclosures, and by boxes."""
    if is_enclosed(model, spec, radius, clock.share(0.3), coarse=True):
        return Finding(is_proved=True)
    finding, boxes = Finding(), box_margin(model, spec, radius, clock)
    if (outer := enclosure(model, spec, radius)) is not None:
        finding = _by_enclosure(model, outer, spec, radius, clock.share(0.5 if boxes else 1))
    if boxes and not finding.is_proved:
        is_proved = boxes.settle(radius)
        failure = boxes.values if boxes.upper <= radius else None
        return finding._replace(is_proved=is_proved, failure=failure)
    return finding


def _by_enclosure(
    model: Model, outer: LFTModel, spec: Specification, radius: float, clock: Clock
) -> Finding:
    test = RadiusTest(outer, spec, 1.0, clock)
    # Samples seldom come close to the worst dynamic blocks, so those of the enclosure are offered.
    ours, theirs = _dynamic_names(model), _dynamic_names(outer)
    candidates = [
        {name: radius * values[theirs[key]] for key, name in ours.items() if key in theirs}
        for values in _stretched(test)
    ]
    return Finding(test.is_proved, candidates=tuple(filter(None, candidates)))


def _stretched(test: RadiusTest) -> tuple[dict[str, Any], ...]:
    """The failure that a test has found up to its radius, or a step past it, at several sizes."""
    if test.best.size > test.radius * (1 + NEAR):
        return ()
    return tuple(test.along_failure(share * test.radius) for share in _STRETCHES)


def _dynamic_names(model: Model) -> dict[str, str]:
    """The names of the dynamic blocks by their keys, which an enclosure keeps."""
    positions = model.annotations.positions if isinstance(model, PlantModel) else {}
    return {key: model.space.names[k] for key, k in positions.items() if k in model.space.dynamic}


def obstacle(model: Model, spec: Specification) -> str | None:
    """Why nothing can be proved, if that is so."""
    if not model.has_system:
        return "there is no system, only a test of the values"
    if not model.has_states:
        return exclusion_obstacle(model, spec)
    if (linear := model.m_delta() or _linear_enclosure(model, NEAR)) is None:
        try:
            BoxClassifier(model, spec, Clock())
        except NoProofError as error:
            return str(error)
        return None
    for block in linear.space.blocks:
        if block.known_ball is None:
            return f"the block {block.name!r} has a norm that no proof knows"
    for part in spec.parts():
        if part.conditions(linear) is None:
            return f"there is no worst-case theory for {part!r}"
    return None


def box_margin(model: Model, spec: Specification, reach: float, clock: Clock) -> BoxMargin | None:
    """The proof by boxes of sizes up to `reach`, if they suit the problem."""
    try:
        return BoxMargin(BoxClassifier(model, spec, clock, reach))
    except NoProofError:
        return None


def enclosure(
    model: Model, spec: Specification, radius: float, *, coarse: bool = False
) -> LFTModel | None:
    """A model such that, if it meets `spec` up to size 1, the given one does up to `radius`."""
    if radius > delay_limit(model, spec):
        return None
    return _linear_enclosure(model, radius, coarse=coarse)


def is_enclosed(
    model: Model, spec: Specification, radius: float, clock: Clock, *, coarse: bool
) -> bool:
    """Whether an enclosure proves `spec` up to `radius`."""
    linear = enclosure(model, spec, radius, coarse=coarse)
    return linear is not None and RadiusTest(linear, spec, 1.0, clock).is_proved


def _linear_enclosure(model: Model, radius: float, *, coarse: bool = False) -> LFTModel | None:
    outer = model.enclosure(radius, coarse=coarse)
    return None if outer is None else outer.m_delta()
