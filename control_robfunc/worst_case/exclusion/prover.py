"""The proof up to one radius, and the margin, of a model with exact delays or measured data."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ..._clock import Clock, OutOfTimeError
from ..._types import Array
from ...lti.regions import Region, stability_boundaries
from ...models.lft_model import LFTModel
from ...models.model import Model
from ...models.response_model import ResponseModel
from ...results.margin import Margin
from ...screens.screen import Workload
from ...specs.conditions import FictitiousBlock
from ...specs.specification import Specification, bind
from ...uncertainty.full import ComplexBlock
from ...uncertainty.intervals import NoEnclosureError, formula_range
from ...uncertainty.space import Space
from ..boxes.margin import FARTHEST
from ..delay_limits import delay_limit
from ..exploration import Exploration
from ..structured.problem import frozen
from ..structured.witness import Witnesses
from .loop import BoxedLoop, FrequencyBoxes

#: The most states. Each is a row of the matrix of every box.
_MOST_STATES = 100
#: The entries of all matrices that are tested at once.
_ENTRIES = 100_000
#: The undecided boxes in which a failure is looked for, and the rounds between two such looks.
_SUSPECTS, _ROUNDS = 24, 4
#: The most failures that are followed back towards the nominal system.
_RAYS = 8
#: A box that is this small on the side that is to be cut holds a zero, or all but does.
_SMALLEST = 1e-11


def exclusion_obstacle(model: Model, spec: Specification) -> str | None:
    """Why nothing can be proved of a model without states, if that is so."""
    assert isinstance(model, ResponseModel)
    if not model.inner.is_linear:
        return "beside an exact delay or measured data, no proof covers a function of parameters"
    if model.nstates > _MOST_STATES:
        return (
            f"beside an exact delay or measured data, a proof takes at most {_MOST_STATES} states"
        )
    for block in model.space.blocks:
        if block.known_ball is None:
            return f"the block {block.name!r} has a norm that no proof knows"
    for delay in model.delays:
        try:
            formula_range(delay.time, 1e-9)
        except NoEnclosureError:
            return f"no proof can see into {delay.label}"
    opened, stability = _with_lines_as_block(model), stability_boundaries(model.dt)
    for part in spec.parts():
        conditions = part.conditions(opened)
        regions = [own for own in conditions or () if isinstance(own, Region)]
        if conditions is None or any(own.boundaries(model.dt) != stability for own in regions):
            return (
                f"there is no worst-case theory for {part!r} with an exact delay or measured data"
            )
    return None


def _with_lines_as_block(model: ResponseModel) -> LFTModel:
    """An M–Δ model whose last block stands for the delays and the data, to ask for conditions."""
    inner: Any = model.inner
    name = "lines" + "_" * max(map(len, model.space.names), default=0)  # No other has it.
    space = Space([*frozen(model.space).blocks, ComplexBlock(model.size, model.size, name=name)])
    labels = model.input_labels, model.output_labels
    return LFTModel(inner.plant, space, model.dt, *labels, inner.annotations)


class ZeroExclusion(Witnesses):
    """Proofs for one radius at a time, and the smallest failure that they have come across."""

    model: ResponseModel

    def __init__(self, model: Model, spec: Specification, rtol: float, clock: Clock) -> None:
        assert isinstance(model, ResponseModel)
        super().__init__(model, spec, rtol, clock)
        self.limit = min(self.limit * (1 - 1e-6), delay_limit(model.inner, spec), FARTHEST)
        opened = _with_lines_as_block(model)
        conditions = [own for part in spec.parts() for own in part.conditions(opened) or ()]
        blocks = [own for own in conditions if isinstance(own, FictitiousBlock)]
        self.loops = [BoxedLoop(model, self.space, own) for own in (None, *blocks)]
        #: Values that may be worse than the failure found, with everything at the radius.
        self.candidates: tuple[dict[str, Any], ...] = ()
        #: The relative width to which a failure is located along a ray.
        self._width = rtol / 20
        # With a radius of zero, a sample that cannot be judged fails without a warning.
        self.judge = bind(spec, model, Workload(0.0, 1))

    def proves(self, radius: float, clock: Clock) -> bool:
        """Whether nothing up to `radius` fails, given that the nominal system passes."""
        if radius > self.limit:
            return False
        if not self._has_delays_up_to(radius):
            self._look_along(self._corners(radius))
            return False
        # Boxes that touch a pole give inf and NaN, which prove nothing.
        with suppress(OutOfTimeError), np.errstate(all="ignore"):
            if not all(self._clears(loop, radius, clock) for loop in self.loops):
                return False
            # The proof is for the curve through the data, but a sample for which they are too
            # coarse or too short counts as a failure.
            if self.model.data:
                self._look_along(self._corners(radius))
            return self.best.size > radius
        return False

    def _has_delays_up_to(self, radius: float) -> bool:
        """Whether no delay is negative. A range that ends at zero may miss it by a rounding."""
        with suppress(NoEnclosureError):
            delays = self.model.delays
            return all(formula_range(x.time, radius).low >= -1e-12 * x.nominal for x in delays)
        return False

    def _corners(self, radius: float) -> Array:
        """Some points of size `radius`, with the real parameters at corners."""
        space = self.model.space
        points, _ = space.draw(np.random.default_rng(0), _SUSPECTS)
        for block, at in zip(space.blocks, space.slices, strict=True):
            if block.is_box:
                points[:, at] = np.sign(points[:, at])
        return space.stretch(points, radius / space.sizes(points))

    def _clears(self, loop: BoxedLoop, radius: float, clock: Clock) -> bool:
        """Cut boxes until none is left. The newest come first, which leads down to any zero."""
        boxes, at_once, rounds = loop.first_boxes(radius), max(8, _ENTRIES // loop.size), 0
        while len(boxes.low):
            clock.check()
            newest, boxes = boxes.take(np.s_[-at_once:]), boxes.take(np.s_[:-at_once])
            is_clear, blame = loop.test(newest, radius)
            if is_clear.all():
                continue
            left, rounds = newest.take(~is_clear), rounds + 1
            halves = _halves(left, blame[~is_clear], radius)
            if halves is None or rounds % _ROUNDS == 1:
                self._look_into(loop, left, radius)
            if halves is None or self.best.size <= radius:
                return False
            boxes = FrequencyBoxes(*(np.vstack(pair) for pair in zip(boxes, halves, strict=True)))
        return True

    def _look_into(self, loop: BoxedLoop, boxes: FrequencyBoxes, radius: float) -> None:
        """Try the middles and the outermost corners of some undecided boxes."""
        middles = np.where(np.isinf(boxes.high), boxes.low, (boxes.low + boxes.high) / 2)
        corners = np.where(middles > 0, boxes.high, boxes.low)
        corners[:, 0] = middles[:, 0]
        places = np.vstack([corners, middles])
        if any(block.grows for block in loop.blocks):
            points, gains = loop.worst_blocks(places, radius * (1 - 1e-12))
            best = np.argsort(-np.where(self.space.sizes(points) <= radius, gains, 0.0))
            if gains[best[0]] > 1:
                self._take_singular(loop, places[best[0]], points[best[0]], gains[best[0]])
            points = points[np.r_[best[: _SUSPECTS // 3], best[:: 1 + 2 * len(best) // _SUSPECTS]]]
        else:
            points = np.unique(loop.points(places), axis=0)
            points = points[np.random.default_rng(len(points)).permutation(len(points))[:_SUSPECTS]]
        self._look_along(self._without_dynamics(points))

    def _take_singular(self, loop: BoxedLoop, place: Array, point: Array, gain: float) -> None:
        """Offer a `point` at which the loop is singular once its full blocks shrink by `gain`."""
        pole = np.exp(1j * place[0] * loop.period) if loop.period else 1j * place[0]
        real = loop.points(place[None])[0]
        if not self.offer(real + (point - real) / gain, pole):
            return
        self.candidates = (self._values(point, pole),)
        low, high = 0.0, 1.0
        while high - low > 10 * self._width and self.clock.allows(self.seconds):
            middle = (low + high) / 2
            if self._fails(self._values(middle * point, pole)):
                high = middle
            else:
                low = middle
        self.offer(high * point, pole)

    def _without_dynamics(self, points: Array) -> Array:
        """Points at one frequency as points of the model, with the dynamic blocks at zero."""
        space = self.model.space
        own = np.zeros((len(points), space.width))
        for k, (source, target) in enumerate(zip(self.space.slices, space.slices, strict=True)):
            if k not in space.dynamic:
                own[:, target] = points[:, source]
        return np.unique(own[own.any(axis=1)], axis=0)

    def _look_along(self, points: Array) -> None:
        """If some points of the model's space fail, take the first failure on the way to them."""
        if not len(points):
            return
        space = self.model.space
        failing = points[~self.judge.passes(self.model.batch(points))][:_RAYS]
        if not len(failing):
            return
        low, high = np.zeros(len(failing)), np.ones(len(failing))
        sizes = space.sizes(failing)
        self.candidates += tuple(space.decode_each(failing[:3]))
        while ((high - low) > self._width * high).any() and self.clock.allows():
            middle = (low + high) / 2
            passes = self.judge.passes(self.model.batch(space.stretch(failing, middle)))
            low, high = np.where(passes, middle, low), np.where(passes, high, middle)
            kept = low * sizes <= (high * sizes).min()
            failing, low, high, sizes = failing[kept], low[kept], high[kept], sizes[kept]
        best = (high * sizes).argmin()
        self.adopt(space.stretch(failing[[best]], high[best])[0])

    def _fails(self, values: dict[str, Any]) -> bool:
        try:
            return super()._fails(values)
        except ValueError:  # What the data cannot decide is no witness.
            return False


def _halves(boxes: FrequencyBoxes, blame: Array, radius: float) -> FrequencyBoxes | None:
    """Each box cut across the side that is most to blame; None if one is too small for that."""
    rows, sides = np.arange(len(blame)), np.nan_to_num(blame, nan=np.inf).argmax(axis=1)
    low, high = boxes.low[rows, sides], boxes.high[rows, sides]
    cuts = np.where(np.isinf(high), 4 * low, (low + high) / 2)
    scales = np.where(sides == 0, np.maximum(low, 1e-30), radius)
    if ((high - low < _SMALLEST * scales) | (low > 1e30)).any():
        return None
    halves = FrequencyBoxes(*(np.repeat(own, 2, axis=0) for own in boxes))
    halves.high[2 * rows, sides] = halves.low[2 * rows + 1, sides] = cuts
    return halves


def excluded_margin(
    model: Model,
    spec: Specification,
    rtol: float,
    clock: Clock,
    failures: Array | None,
    threshold: float | None,
) -> Margin:
    """The margin. With a `threshold`, only that radius is proved."""
    proof, lower = ZeroExclusion(model, spec, rtol, clock), 0.0
    nominal = model.batch_of({})[0]
    if not bind(spec, nominal.model, None).passes(nominal)[0]:
        proof.nominal_fails()
    elif not model.space.blocks:
        lower = math.inf
    else:
        if failures is not None and len(failures):
            proof.adopt(failures[model.space.sizes(failures).argmin()])
        if threshold is None:
            lower = _largest_radius(proof, rtol, clock.share(0.8))
        elif threshold < proof.best.size and proof.proves(threshold, clock.share(0.7)):
            lower = threshold
        if proof.best.size > max(lower * (1 + rtol), threshold or 0) and lower != threshold:
            search = Exploration(model, proof.judge, clock)
            with suppress(OutOfTimeError):
                search.find_smallest(np.empty((0, model.space.width)), threshold)
            if search.smallest is not None:
                proof.adopt(search.smallest)
    upper, perturbation, values, pole = proof.best
    return Margin(
        lower=float(min(lower, upper)),
        upper=float(upper),
        perturbation=perturbation,
        values=values,
        pole=pole,
        converged=bool(upper <= lower * (1 + rtol)),
    )


def _largest_radius(proof: ZeroExclusion, rtol: float, clock: Clock) -> float:
    """Try radii ever closer below the smallest failure, and step back where a proof fails."""
    lower, undecided, gap = 0.0, math.inf, 0.3
    while clock.allows() and lower < proof.limit:
        top = min(proof.best.size, undecided)
        if top <= max(lower * (1 + rtol), 1e-12):
            break
        radius = min(4 * lower or 1.0, proof.limit)
        if top < math.inf:
            radius = min(max(top / (1 + gap), math.sqrt(lower * top)), top / (1 + 0.9 * rtol))
        if proof.proves(radius, clock.share(0.5)):
            lower, gap = radius, gap / 20 if top < math.inf else gap
        else:
            undecided, gap = radius if proof.best.size > radius else undecided, max(4 * gap, 0.05)
    return lower


def excluded_up_to(
    model: Model, spec: Specification, radius: float, clock: Clock
) -> tuple[bool, dict[str, Any] | None, tuple[dict[str, Any], ...]]:
    """Whether a radius is proved, a failure within it if one is met, and maybe worse ones."""
    proof = ZeroExclusion(model, spec, 1.0, clock)
    is_proved = proof.proves(radius, clock)
    return is_proved, proof.best.values if proof.best.size <= radius else None, proof.candidates
