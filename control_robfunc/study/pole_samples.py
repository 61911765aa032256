"""Fresh samples for a plot of poles."""

from functools import reduce
from operator import and_

import numpy as np

from .._types import Array
from ..lti.boundaries import Boundary
from ..lti.eigenvalues import depths
from ..lti.regions import stability_region
from ..lti.statespace import is_discrete, stack_poles
from ..models.model import Batch, Model
from ..results.pole_plot import PoleCloud
from ..specs.specification import bind
from .fresh_samples import FreshSamples, of_delays

#: Poles that lie this many times further left than all that matter are left out of view.
_FAR_LEFT = 50
_ON_BOUNDARY = 1e-12


def pole_cloud(fresh: FreshSamples, model: Model) -> PoleCloud:
    """The poles of samples of `model`, and the boundaries of every region in the specification."""
    parts, passed = fresh.problem.spec.parts(), fresh.passed()
    if passed is None:
        passed = bind(fresh.problem.spec, model, None).passes(model.batch(fresh.points))
    regions = [region for part in parts if (region := part.region(model.dt))]
    boundaries = reduce(and_, regions or [stability_region(model.dt)]).boundaries(model.dt)
    poles = _poles(model.batch(fresh.points))
    (nominal,) = _poles(model.batch_of({})[0])
    cases = [] if fresh.highlight is None else _poles(model.batch_of(fresh.highlight)[0])
    sampled, highlighted = np.concatenate(poles), np.concatenate([nominal[:0], *cases])
    of_passing = np.repeat(passed, [own.size for own in poles])
    # A pole that is on the boundary to within rounding fails too.
    outside = depths(sampled, boundaries) <= _ON_BOUNDARY * np.abs(sampled)
    in_view, left_out = np.concatenate([nominal, sampled, highlighted]), ""
    if nominal.size and not is_discrete(model.dt):
        in_view, left_out = _in_view(model, nominal, [nominal, *poles, *cases], boundaries)
    reach = 2 * np.abs(in_view).max(initial=0) or 1.0
    return PoleCloud(
        sampled,
        of_passing,
        outside & ~of_passing & bool(regions),
        passed,
        nominal,
        highlighted,
        in_view,
        left_out,
        [_edge(boundary, boundaries, reach) for boundary in boundaries],
        is_discrete(model.dt),
        fresh.caption,
    )


def _in_view(
    model: Model, nominal: Array, poles: list[Array], boundaries: tuple[Boundary, ...]
) -> tuple[Array, str]:
    """The poles that set the scale in the s-plane, and words for the others.

    Those outside the region always do. Those of a delay, and those far to the left, do not.
    """
    every = np.concatenate(poles)
    at_fault, left_out = depths(every, boundaries) <= 0, ""
    shown = np.ones(every.size, dtype=bool)
    is_delay = of_delays(model, nominal)
    if is_delay.any() and not is_delay.all():
        # The poles of a delay grow as it shrinks, so they are told by their rank in modulus.
        count = np.sum(np.abs(nominal) > np.abs(nominal[~is_delay]).max())
        ranks = np.concatenate([(-np.abs(own)).argsort().argsort() for own in poles])
        if not (shown := at_fault | (ranks >= count)).all():
            left_out = "the poles of a delay's Padé model do not set the scale"
    matter = [*every[at_fault], nominal.real.max(), every[shown].imag.max()]
    is_near = every.real >= -_FAR_LEFT * np.abs(matter).max()
    # With nothing but an integrator to compare with, every pole would be far.
    if np.abs(matter).max() > _ON_BOUNDARY * np.abs(nominal).max() and (shown & ~is_near).any():
        return every[shown & is_near], "faster poles lie further left"
    return every[shown], left_out


def _edge(boundary: Boundary, boundaries: tuple[Boundary, ...], reach: float) -> Array:
    """The outline of one boundary, with NaN where it runs outside the others."""
    outline = boundary.outline(reach)
    return np.where(depths(outline, boundaries) > -1e-9 * np.abs(outline).max(), outline, np.nan)


def _poles(batch: Batch) -> list[Array]:
    """The poles of each sample; none for an ill-posed one."""
    poles = [np.empty(0, dtype=complex)] * len(batch)
    for rows, matrices in batch.state_matrices():
        for row, own in zip(rows, stack_poles(matrices, batch.model.dt), strict=True):
            poles[row] = own
    return poles
