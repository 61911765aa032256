"""The check that the matrices of a sample still are the model that the user wrote.

A sample is tried on the boundary of stability, at the frequency of each of its poles. Gains peak
there, and a pole that has moved shows most. Three things must agree:

- the response of the matrices with that of the expression;
- the same at each analysis point, which gives the crossovers and the margins;
- the product Π(x - p) over the computed poles p with det(xI - A). To first order, their ratio is
  1 + Σ δp / (x - p), so it measures the error of each pole against its distance from the
  boundary, also for a hidden mode.

This is a test at a few samples, and no proof. A discrepancy counts only as far as the
expression's own rounding errors do not explain it. Those are estimated by evaluating it again
with each step disturbed (Vignes, "A stochastic arithmetic for reliable scientific computation").
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from .._types import Array
from .._warnings import warn
from ..kernels.constants import EPS
from ..lti.eigenvalues import poles_inside
from ..lti.regions import stability_boundaries
from ..lti.statespace import Matrices, is_discrete, stack_poles
from .model import Batch, Model
from .spelling import cleared_pole
from .steps import Held, Setting, Step, state_response
from .written import Written, written_of

#: The relative error that is let pass, a little below the 1e-4 that no answer should exceed.
TOLERANCE = 7e-5
#: A gain below this fraction of the peak is held only to the error that is allowed there.
_DEPTH = 1e-6
#: So is an entry of a matrix below this fraction of its neighbours.
_COUPLING = 1e-2
#: The points keep this relative distance from the boundary, on which there may be poles.
_OFFSET = 1e-4
#: Rounding moves one integrator, and several, by less than these fractions of the largest pole.
#: They are some hundred times EPS, and some times its square root.
_SCATTER = 1e-13, 1e-7
#: The factor by which a point is brought nearer to the origin, to look for an integrator there.
_APPROACH = 1e3
#: The most points of a sample, and the most that their number times the cubed order may be.
_MOST_POINTS, _MOST_WORK = 32, 5e6
#: The most samples of one call that are tried, and the calls that must pass before none are.
_MOST_SAMPLES, _ENOUGH_CHECKS = 3, 10
#: Above this order, only one sample is tried.
_MANY_STATES = 20
#: The samples at which a pole that a fraction dropped is looked at.
_SEARCHED = 512
#: A step is disturbed by up to this many roundings, so the change exceeds its true error.
_ROUNDINGS = 16
#: The disturbed evaluations, of which the largest change counts.
_TRIALS = 3

_REMEDY = (
    "Its poles and zeros lie too far apart, or too close together, for the 16 digits of a state "
    "matrix. Leave out dynamics far outside the band of interest, multiply scalar parts before "
    "connecting them, or give them as well-scaled state-space models"
)

Rounding = Callable[[Array], Array]


def doubts_within(model: Model, radius: float) -> tuple[str, ...]:
    """The `Model.doubts` from two samples within `radius`, and the nominal one."""
    space, rng = model.space, np.random.default_rng(0)
    if not space.width:
        return doubts_of(model.batch(space.nominal()))
    written = written_of(model)
    may_drop = written is not None and written.has_cleared_poles
    if may_drop and (doubt := cleared_pole(model.batch(_outermost(model, radius)))):
        return (doubt,)
    points, sizes = space.draw(rng, 3)
    # Not quite at the radius, which is often a margin, where a gain or a divisor vanishes.
    factors = np.array([0.97 * radius, 0.61 * radius, 0]) / sizes
    return doubts_of(model.batch(space.stretch(points, factors)))


def warn_of_doubts(batch: Batch) -> None:
    """Warn if the matrices of some samples may not be the user's model."""
    model: Any = batch.model
    if hasattr(model, "groups"):  # The values of its dynamic blocks are systems of any order.
        for _, part in islice(model.groups(batch.points), _MOST_SAMPLES):
            warn_of_doubts(part)
        return
    # A user's loop over samples must not pay for the same good news each time.
    passed = model.annotations.passed_checks if hasattr(model, "annotations") else []
    if len(passed) < _ENOUGH_CHECKS:
        doubts = doubts_of(batch)
        passed += [] if doubts else [len(batch)]
    else:
        doubts = tuple(filter(None, [cleared_pole(batch)]))
    for doubt in doubts:
        warn(doubt)


def doubts_of(batch: Batch) -> tuple[str, ...]:
    """The first doubt about some samples. Of many, only a few have their matrices checked."""
    if doubt := cleared_pole(batch):
        return (doubt,)
    if not batch.model.has_states:
        return ()
    if len(batch) > _MOST_SAMPLES:
        batch = batch.take(np.linspace(0, len(batch) - 1, _MOST_SAMPLES).astype(int))
    with np.errstate(all="ignore"):
        for rows, stack in batch.stacks():
            for k in range(len(rows)):
                if doubt := next(_discrepancies(batch.take(rows[k : k + 1]), stack.take(k)), None):
                    return (f"double precision cannot decide for this model: {doubt}. {_REMEDY}.",)
                if len(stack.A[k]) > _MANY_STATES:
                    return ()
    return ()


def _outermost(model: Model, radius: float) -> Array:
    """Points of size `radius`, of which half are at vertices of the real parameters."""
    space = model.space
    points, _ = space.draw(np.random.default_rng(0), _SEARCHED)
    for block, at in zip(space.blocks, space.slices, strict=True):
        if block.is_box:
            points[::2, at] = np.sign(points[::2, at])
    return space.stretch(points, radius / space.sizes(points))


def _discrepancies(sample: Batch, matrices: Matrices) -> Iterator[str]:
    if not (len(matrices.A) and all(np.isfinite(part).all() for part in matrices)):
        return
    model: Any = sample.model
    poles = stack_poles(matrices.A[None], model.dt)[0]
    boundaries = stability_boundaries(model.dt)
    probe = _TestPoints(poles, model.dt, lambda: poles_inside(matrices.A[None], boundaries)[0])
    if written := written_of(model):
        if model.point is None and matrices.D.size:
            yield from _outer(written, sample, matrices, probe)
        for name in [model.point] if model.point else model.annotations.points:
            is_faulty = isinstance(model.annotations.points[name], str)
            yield from () if is_faulty else _at_point(written, sample, name, probe)
    yield from probe.compare_poles(matrices.A, poles)


def _outer(
    written: Written, sample: Batch, matrices: Matrices, probe: "_TestPoints"
) -> Iterator[str]:
    """The discrepancies from the inputs to the outputs, and in each plant behind a hold."""
    notes: list[tuple[Any, Setting]] = []

    def expected(x: Array, rounding: Rounding) -> Array:
        options = {"rounding": rounding, "on_note": notes.append}
        return np.moveaxis(written.response(sample.model, sample.points, x, **options)[0], -1, 0)

    yield from probe.compare("the response of its matrices", _response(matrices), expected)
    for rule, setting in dict(notes).items():
        if isinstance(rule, Held):
            yield from _continuous(rule.stand_in, rule.written, rule.poles, setting)


def _at_point(written: Written, sample: Batch, name: str, probe: "_TestPoints") -> Iterator[str]:
    """The discrepancies in the loop at an analysis point."""

    def expected(channel: int, x: Array, rounding: Rounding) -> Array:
        gains = written.at_point(sample.model, sample.points, x, (name, channel), rounding=rounding)
        return gains[0, :, None, None]

    for rows, stack in sample.model.analysis_points[name].batch(sample.points).stacks():
        channels = stack.D.shape[-1] if rows.size else 0
        # Some channels of a wide point stand for all, since each takes an evaluation.
        for k in range(0, channels, 1 + channels // 4):
            loop = _response(stack.take(0).between(np.s_[k : k + 1], np.s_[k : k + 1]))
            what = f"the loop of its matrices at {name!r}"
            yield from probe.compare(what, loop, partial(expected, k))


def _continuous(stand_in: Step, written: Step, poles: Array, setting: Setting) -> Iterator[str]:
    """A hold samples the matrices of a continuous plant, so those are checked too."""
    yield from _TestPoints(poles, 0).compare(
        "the response of its matrices before sampling",
        lambda x: stand_in(Setting(x, setting.block))[0],
        lambda x, rounding: written(Setting(x, setting.block, rounding))[0],
    )


def _response(matrices: Matrices) -> Callable[[Array], Array]:
    return lambda x: state_response(matrices.packed()[None, None], len(matrices.A), Setting(x))[0]


class _TestPoints:
    """Points `x` just outside the boundary, at the `frequencies` of some poles and below them."""

    def __init__(self, poles: Array, dt: Any, is_stable: Callable[[], bool] = lambda: False):
        self.is_stable = is_stable
        self.origin, self.period = float(is_discrete(dt)), float(dt or 1)
        rates = np.log(poles[poles != 0].astype(complex)) if self.origin else poles
        rates = rates[rates != 0]
        # In discrete time, this is the angle. Poles near z = 0 have the highest frequency.
        sizes = np.minimum(np.abs(rates), np.pi if self.origin else np.inf)
        angles = np.unique(sizes) if sizes.size else np.ones(1)
        count = int(np.clip(_MOST_WORK / max(1, len(poles)) ** 3, 4, _MOST_POINTS))
        if len(angles) > count:
            least_damped = sizes[np.argmin(np.abs(rates.real / rates))]
            spread = np.linspace(0, len(angles) - 1, count - 1).round().astype(int)
            angles = np.unique([*angles[spread], least_damped])
        angles = np.append(angles[0] / 8, angles)
        self.frequencies = angles / self.period
        self.x = np.exp((_OFFSET + 1j) * angles) if self.origin else (_OFFSET + 1j) * angles

    def compare(
        self,
        what: str,
        stand_in: Callable[[Array], Array],
        written: Callable[[Array, Rounding], Array],
    ) -> Iterator[str]:
        """The discrepancy between two responses, each by point, output and input."""
        expected = written(self.x, np.asarray)
        errors, sizes = np.abs(stand_in(self.x) - expected), _sizes(expected)
        if not (errors > TOLERANCE * sizes).any():
            return
        disturb = _disturbance()
        disturbed = np.array([written(self.x, disturb) for _ in range(_TRIALS)])
        noise = np.abs(disturbed - expected).max(axis=0)
        is_unexplained = errors > 2 * noise + TOLERANCE * sizes
        excess = np.where(is_unexplained, errors / sizes, 0).max(axis=(1, 2))
        near = self._near_origin(_SCATTER[1])
        if excess[near].any():
            nearer = np.abs(written(self._nearer(near), np.asarray))
            growth = np.where(nearer == 0, 0, nearer / np.abs(expected[near])).max(axis=(1, 2))
            excess[near] *= ~self._is_integrator(near, growth)
        if excess.any():
            yield f"{what} is off by {excess.max():.1g} of the formula's{self._at(excess)}"

    def compare_poles(self, a: Array, poles: Array) -> Iterator[str]:
        """The discrepancy between the computed poles and the determinant."""
        x, a = self.x - self.origin, a - self.origin * np.eye(len(a))
        determinants = _log_determinants(a, x)
        errors = np.abs(np.expm1(np.log(self.x[:, None] - poles).sum(axis=1) - determinants))
        if not (errors > TOLERANCE).any():
            return
        # Where rounding the entries changes the determinant out of recognition, the point lies
        # among integrators. A pole that is truly lost shows at the next points as well.
        disturb = _disturbance()
        disturbed = np.array([_log_determinants(disturb(a), x) for _ in range(_TRIALS)])
        changes = np.abs(np.expm1(disturbed - determinants)).max(axis=0)
        errors[~(changes < 0.1) | ~np.isfinite(errors)] = 0.0
        near = self._near_origin(_SCATTER[1])
        nearer = _log_determinants(a, self._nearer(near) - self.origin)
        errors[near] *= ~self._is_integrator(near, np.exp((determinants[near] - nearer).real))
        if errors.max() > TOLERANCE:
            yield (
                f"its computed poles are off by {errors.max():.1g} of their distance from the "
                f"boundary of stability{self._at(errors)}"
            )

    def _near_origin(self, fraction: float) -> Array:
        return np.abs(self.x - self.origin) < fraction * np.abs(self.x).max()

    def _nearer(self, chosen: Array) -> Array:
        return self.origin + (self.x[chosen] - self.origin) / _APPROACH

    def _is_integrator(self, chosen: Array, growth: Array) -> Array:
        """Whether some points belong to integrators that rounding has moved off the origin.

        The true gain then has a `growth` of _APPROACH, for each integrator, at `_nearer` points.
        No realisation avoids such a move. It is harmless, provided that the sample still fails.
        """
        is_single = ~(growth < _APPROACH / 3) & self._near_origin(_SCATTER[0])[chosen]
        is_moved = is_single | ~(growth < _APPROACH**2 / 3)
        if is_moved.any() and self.is_stable():
            is_moved[:] = False
        return is_moved

    def _at(self, errors: Array) -> str:
        return f" near the frequency {self.frequencies[errors.argmax()]:.3g}"


def _sizes(response: Array) -> Array:
    """What the error of each gain is relative to."""
    gains = np.nan_to_num(np.abs(response), posinf=0.0)
    # An entry that decoupling makes zero is judged beside its row or its column. The smaller of
    # the two counts, since signals differ in their units.
    beside = np.minimum(gains.max(axis=1, keepdims=True), gains.max(axis=2, keepdims=True))
    sizes = np.maximum(gains, _COUPLING * beside)
    sizes = np.maximum(sizes, _DEPTH * sizes.max(axis=0))
    # A response that vanishes throughout, as behind a block at zero, sets no scale.
    return np.where(sizes > 0, sizes, np.inf)


def _log_determinants(a: Array, x: Array) -> Array:
    signs, logarithms = np.linalg.slogdet(x[:, None, None] * np.eye(len(a)) - a)
    return logarithms + 1j * np.angle(signs)


def _disturbance() -> Rounding:
    rng = np.random.default_rng(0)
    return lambda value: value * (1 + _ROUNDINGS * EPS * rng.uniform(-1, 1, value.shape))
