"""The entry point for proved bounds on a risk."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from .. import _checks
from .._clock import Clock, OutOfTimeError
from .._warnings import warn
from ..distributions.distribution import Distribution
from ..models.model import Model
from ..results.risk_bounds import ProvedRegions, RiskBounds
from ..sampling.blas import one_blas_thread
from ..specs.doubts import doubts_about
from ..specs.poles import Stable
from ..specs.specification import Specification, bind, requirements_of
from ..systems.system import as_model
from ..worst_case.boxes.classifier import BoxClassifier
from ..worst_case.boxes.entries import NoProofError
from ..worst_case.deterministic import checked_limits, margin_of
from ..worst_case.proof import obstacle
from .masses import ProductLaw
from .partition import Leaves, Partition

#: Where boxes are slow, the margin first gets this share of the time.
_MARGIN_SHARE = 0.3
#: Doubts are asked for, and exact delays provided for, up to this many standard deviations.
_SIGMAS = 6


def risk_bounds(
    system: Any,
    spec: Specification | None = None,
    *,
    radius: float = 1.0,
    distribution: Any = None,
    rtol: float = 0.1,
    time_limit: float = 60.0,
) -> RiskBounds:
    """Prove a lower and an upper bound on the probability of breaking a specification.

    Nothing is sampled. The range of the parameters is cut into boxes, and each is proved to pass
    or to fail, as a whole or on one side of a plane. The bounds are valid whenever the work stops.

    Parameters
    ----------
    system : UncertainSystem
        Its blocks must be independent real parameters. The nominal system may fail.
    spec : Specification, optional
        By default, `Stable`. It must have a proof, as for `deterministic_margin`.
    radius : float, optional
        The size of the uncertainty; 1 is as modelled.
    distribution : None, "normal" or dict, optional
        As for `failure_probability`. Tails that are cut off count towards the upper bound.
    rtol : float, optional
        Stop once ``high - low <= rtol * high``.
    time_limit : float, optional
        Stop after this many seconds, with ``converged`` false.

    Returns
    -------
    RiskBounds
        The bounds, and a picture of the regions that pass and fail.

    Raises
    ------
    ValueError
        If there is no proof for the model, the specification or the distribution.

    Notes
    -----
    The work grows steeply with the number of parameters that matter; six is about the limit. A
    model that is too large for boxes, one with no state matrices, or `Damping` in discrete time
    gets only the upper bound that follows from its deterministic margin.

    Examples
    --------
    >>> k = rf.Parameter("k", 1, spread=0.6)
    >>> bounds = rf.risk_bounds(1 / (ct.tf("s") + k), distribution="normal")
    >>> bounds.low < 2.8665e-7 < bounds.high, bounds.converged
    (True, True)
    """
    model, spec = as_model(system), Stable() if spec is None else spec
    if not isinstance(spec, Specification):
        raise TypeError(f"spec must be a specification such as Stable(), got {spec!r}")
    rtol, time_limit = checked_limits(rtol, time_limit)
    clock = Clock(time_limit)
    if not model.space.blocks:
        raise ValueError("the system has no uncertainty; build it from a Parameter")
    law = Distribution(model.space, distribution, _checks.positive("radius", radius))
    if reason := bounds_obstacle(model, spec, law):
        raise ValueError(
            f"no bounds on this risk can be proved: {reason}. Use failure_probability, which "
            "estimates it by sampling."
        )
    bind(spec, model, None)  # It refuses a specification that does not suit the model.
    for doubt in _doubts(model, spec, law):
        warn(doubt)
    with one_blas_thread():
        return bound_risk(model, spec, law, clock, rtol=rtol)


def bounds_obstacle(model: Model, spec: Specification, distribution: Distribution) -> str | None:
    """Why no bounds on a risk can be proved, if that is so. It is quick."""
    try:
        ProductLaw(distribution)
    except NoProofError as error:
        return str(error)
    return obstacle(model, spec)


def bound_risk(
    model: Model,
    spec: Specification,
    distribution: Distribution,
    clock: Clock,
    *,
    rtol: float = 0.1,
    allowed: float | None = None,
) -> RiskBounds:
    """`risk_bounds` for a problem with no `bounds_obstacle`. It warns of nothing.

    Given an `allowed` risk, it goes on until ``high <= allowed`` or ``low > allowed``, whatever
    the gap is then.
    """

    def is_enough(low: float, high: float) -> bool:
        return high - low <= rtol * high if allowed is None else high <= allowed or low > allowed

    law, low, high = ProductLaw(distribution), 0.0, 1.0
    partition, remark = None, "time ran out"
    try:
        partition = Partition(
            BoxClassifier(model, spec, clock, distribution.reach_at(_SIGMAS)), law
        )
    except NoProofError as error:
        remark = f"only the deterministic margin bounds this risk, because {error}"
    if partition is None or partition.classifier.is_slow:
        seconds = clock.left * (_MARGIN_SHARE if partition else 1)
        high = _beyond_margin(model, spec, law, distribution.reach, seconds)
    # Boxes on which a function is unbounded give inf and NaN, which prove nothing.
    with suppress(OutOfTimeError), np.errstate(all="ignore"):
        while partition and not is_enough(low, high):
            if partition.is_exhausted:
                remark = "what is left undecided is a tail, or cannot be split further"
                break
            partition.step()
            low, high = partition.low, min(high, partition.high)
    if low > high:
        raise RuntimeError(
            f"the lower bound {low:.9g} is above the upper bound {high:.9g}. The model is too "
            "ill-conditioned for double precision, or this is a bug in control_robfunc."
        )
    converged = high - low <= rtol * high
    picture = partition.picture if partition else None
    if doubts := _doubts(model, spec, distribution):
        remark = f"nothing is proved, as the model is in doubt: {'; '.join(doubts)}"
        low, high, converged, picture = 0.0, 1.0, False, None
    return RiskBounds(
        low=low,
        high=high,
        converged=converged,
        boxes=partition.count if partition else 0,
        radius=distribution.radius,
        specification=", ".join(requirements_of(spec)),
        distribution=distribution.description,
        remark=None if converged or is_enough(low, high) else remark,
        assumptions=model.assumptions(),
        _regions=picture and _regions(model, law, picture),
    )


def _doubts(model: Model, spec: Specification, distribution: Distribution) -> tuple[str, ...]:
    radius = min(distribution.reach_at(_SIGMAS), 0.999 * model.space.radius_limit)
    return doubts_about(model, spec, radius)


def _beyond_margin(
    model: Model, spec: Specification, law: ProductLaw, reach: float, seconds: float
) -> float:
    """The probability of lying outside the cube on which the specification is proved."""
    clock = Clock(seconds)
    if reach < math.inf:
        whole = margin_of(model, spec, rtol=1e-2, time_limit=seconds / 2, threshold=reach)
        if whole.lower >= reach:
            return 0.0
    return law.beyond(margin_of(model, spec, rtol=1e-2, time_limit=clock.left).lower)


def _regions(model: Model, law: ProductLaw, leaves: Leaves) -> ProvedRegions:
    """The picture, in physical units."""
    names = [
        name if block.width == 1 else f"{name}[{entry}]"
        for name, block in zip(model.space.names, model.space.blocks, strict=True)
        for entry in range(block.width)
    ]
    normals = leaves.normal / law.slopes
    return ProvedRegions(
        names=names,
        view=law.nominals + law.slopes * law.bulk,
        low=law.nominals + law.slopes * leaves.low,
        high=law.nominals + law.slopes * leaves.high,
        normals=normals,
        levels=leaves.levels + (normals @ law.nominals)[:, None],
        fails_above=leaves.fails_above,
        heaviest=int(np.lexsort((leaves.most, leaves.least))[-1]) if leaves.axis.size else None,
    )
