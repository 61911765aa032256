"""What a checkpoint records of its problem, to tell it from any other.

Another release or processor may realise the same model with other states, or round otherwise. So
the exact matrices are compared only on one platform, and what the model does is compared always.
Another release may also give it fewer hidden states, or fewer copies of a block.
"""

import hashlib
import platform
import re
from collections.abc import Callable
from functools import partial
from operator import eq
from typing import Any

import numpy as np
import scipy
from threadpoolctl import threadpool_info

from .._types import Array
from .._version import __version__
from ..models.model import Batch, Model
from .options import Options
from .problem import DesignSet, Problem
from .streams import FINGERPRINT, radial_points

# Files depend on these five. Changing them needs a new checkpoint format.
_PROBES, _RAYS, _HALVINGS, _TIMED = 96, 2, 16, 8
#: Values of s or z, away from both axes, and so from the poles of any ordinary system.
_POINTS = np.exp(1j) * 10.0 ** np.arange(-4, 5, 2)
#: Far more than two realisations of one system differ by, in one release and between releases.
_TOLERANCE, _BETWEEN_RELEASES = 1e-6, 1e-5
#: Raise this whenever the algebra gives some expression other matrices than before.
_REALISATION = 3
#: How the description of a block tells its number of copies.
_COPIES = re.compile(r"repeat=\d+, |(, )?repeat=\d+(?=\))|\.repeated\(\d+\)")

_OPTIONS = ("max_radius", "min_radius", "samples", "grid_error", "sampling", "method")
_WORDING = {
    "blocks": "the blocks",
    "specification": "the specification",
    "matrices": "the system",
    "signals": "the system's signal names or time base",
    "determinants": "the system",
    "gains": "the system",
    "quantities": "the system",
    "delays": "the delays",
    "data": "the measured data",
    "verdicts": "the verdicts on test samples",
    "edges": "the verdicts on test samples",
}

Fingerprint = dict[str, Any]


def declared(design_set: DesignSet, options: Options) -> Fingerprint:
    """What can be read off the arguments. Workers and merging change no count."""
    models = [problem.model for problem in design_set.problems]
    return {
        **{name: getattr(options, name) for name in _OPTIONS},
        "grid": options.spacing if options.radii is None else _digest(options.radii),
        "blocks": [[repr(block) for block in model.space.blocks] for model in models],
        "specification": [part.fingerprint() for part in design_set.problems[0].spec.parts()],
        "signals": [
            [list(model.input_labels), list(model.output_labels), float(model.dt or 0)]
            for model in models
        ],
        "platform": _platform(),
        "matrices": [own.loop and _digest(*own.loop.plant) for own in map(_rational, models)],
        "data": [[block.identity for block in getattr(model, "data", ())] for model in models],
    }


def observed(design_set: DesignSet, radius: float) -> Fingerprint:
    """What each design does at some test samples, which is all that shows of a user's function."""
    designs = [_behaviour(problem, radius) for problem in design_set.problems]
    return {name: [design[name] for design in designs] for name in designs[0]}


def difference(saved: Fingerprint, current: Fingerprint) -> str | None:
    """The first respect in which `current` is another problem, in words."""
    tests: dict[str, Callable[[Any, Any], bool]] = {
        "determinants": partial(_are_close, atol=_TOLERANCE),
        "gains": partial(_are_close, atol=_TOLERANCE),
        "quantities": partial(_are_close, atol=_TOLERANCE),
        "delays": partial(_are_close, atol=_TOLERANCE),
        # A tie in the bisection may go either way.
        "edges": partial(_are_close, atol=1.5 * 0.5**_HALVINGS),
    }
    is_same_platform = saved.get("platform") == current["platform"]
    ignored = set() if is_same_platform else {"platform", "matrices", "quantities"}
    if not str(saved.get("platform")).startswith(_release()):
        tests |= {"blocks": _are_same_blocks, "gains": partial(_are_close, atol=_BETWEEN_RELEASES)}
        # With the same response and the same verdicts, only states that decide nothing can differ.
        if all(saved.get("gains", [()])):
            ignored.add("determinants")
    # A file from an earlier release lacks the entries that were added since.
    for name, value in current.items():
        if name in saved and name not in ignored and not tests.get(name, eq)(saved[name], value):
            return _WORDING.get(name, name)
    return None


def _release() -> str:
    return f"control_robfunc {__version__} (realisation {_REALISATION}),"


def _platform() -> str:
    """What decides the last digits of a realisation."""
    processors = {library.get("architecture") for library in threadpool_info()} - {None}
    versions = f"{_release()} numpy {np.__version__}, scipy {scipy.__version__}"
    return ", ".join([versions, platform.machine(), *sorted(processors)])


def _are_close(saved: list[list[float]], current: list[list[float]], atol: float) -> bool:
    return all(
        len(a) == len(b) and np.allclose(a, b, rtol=0, atol=atol)
        for a, b in zip(saved, current, strict=True)
    )


def _are_same_blocks(saved: list[list[str]], current: list[list[str]]) -> bool:
    def once(designs: list[list[str]]) -> list[list[str]]:
        return [[_COPIES.sub("", block) for block in blocks] for blocks in designs]

    return once(saved) == once(current)


def _rational(model: Model) -> Model:
    """The model itself or, if it has exact delays or data, the part that they are closed around."""
    return getattr(model, "inner", model)


def _behaviour(problem: Problem, radius: float) -> dict[str, Any]:
    """Bisection along some failing rays finds the edge of the specification to five digits."""
    model, judge = problem.model, problem.judge(radius, _PROBES)
    points = radial_points(model.space, _PROBES, radius, 0, FINGERPRINT)
    points[::2] = model.space.stretch(points[::2], radius / model.space.sizes(points[::2]))
    passed = judge.passes(model.batch(points))
    rays = points[~passed][:_RAYS]
    edge = np.zeros(len(rays))
    for halving in range(1, _HALVINGS + 1 if len(rays) else 0):
        trial = edge + 0.5**halving
        edge = np.where(judge.passes(model.batch(model.space.stretch(rays, trial))), trial, edge)
    return {
        **_invariants(_rational(model), points[1:2]),
        "quantities": _quantities(_rational(model), points),
        "delays": _delays(model.batch(points[:_TIMED])),
        "verdicts": "".join("1" if verdict else "0" for verdict in passed),
        "edges": edge.tolist(),
    }


def _quantities(model: Model, points: Array) -> list[float]:
    """One number a sample for what is derived from it, such as a user's table."""
    if model.loop is None or model.is_linear:
        return []
    return np.arcsinh(np.nan_to_num(model.batch(points).coordinates)).sum(axis=1).tolist()


def _delays(batch: Batch) -> list[float]:
    """The logarithm of each exact delay at each sample, or 0 where it has none."""
    times = np.ravel(getattr(batch, "times", ()))
    return np.log(np.where(times > 0, times, 1.0)).tolist()


def _invariants(model: Model, point: Array) -> dict[str, list[float]]:
    """Numbers of one sample that no change of state coordinates alters, on logarithmic scales."""
    determinants: list[float] = []
    gains: list[float] = []
    for _, stack in model.batch(point).stacks() if model.has_states else ():
        pencils = _POINTS[:, None, None] * np.eye(stack.A.shape[-1]) - stack.A
        determinants += np.linalg.slogdet(pencils)[1].tolist()
        gains += np.abs(stack.take(0).response(_POINTS)).sum(axis=(1, 2)).tolist()
    # A gain far below the largest may be mere rounding.
    floor = max(gains, default=0) + np.finfo(float).tiny
    return {"determinants": determinants, "gains": np.log(np.add(gains, floor)).tolist()}


def _digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update((array + 0.0).astype("<c16").tobytes())
    return digest.hexdigest()
