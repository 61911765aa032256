"""The content of the file of a robustness function, as docs/files.md describes it."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..sampling.grid import checked_radii
from .margin import Margin
from .record import Failure, Record, Settings
from .storage import decode, encode

#: The fields of a failure or a margin that are text, even if it reads "inf".
_WORDS = ("reason", "remark")


def to_content(record: Record, margin: Margin | None) -> dict[str, Any]:
    """A run and its margin, in terms that JSON has."""
    return {
        "specification": record.specification,
        "requirements": record.requirements,
        "obstacle": record.obstacle,
        "sign_changes": record.sign_changes,
        "assumptions": record.assumptions,
        "off_centre": record.off_centre,
        "uniform_count": record.uniform_count,
        "run_version": record.version,
        # The seed is a string, since many readers of JSON round large integers.
        "settings": {**asdict(record.settings), "seed": str(record.settings.seed)},
        "dimension": record.dimension,
        "samples": record.samples,
        "evaluations": record.evaluations,
        "smallest_failure": _fields_to_json(record.smallest_failure),
        "deterministic_margin": _fields_to_json(margin),
        "proved": None if margin is None else encode(margin.proved),
        "radius": record.radius.tolist(),
        "successes": record.successes.tolist(),
        "shift": record.shift.tolist(),
        "spread": record.spread.tolist(),
        "interior_successes": record.interior_successes,
    }


def from_content(content: dict[str, Any]) -> tuple[Record, Margin | None]:
    """The inverse of `to_content`."""
    settings = content["settings"]
    off_centre, count = content.get("off_centre"), content.get("uniform_count")
    record = Record(
        radius=checked_radii("radius", content["radius"]),
        successes=np.array(content["successes"], dtype=np.int64),
        shift=np.array(content["shift"], dtype=float),
        spread=np.array(content["spread"], dtype=float),
        interior_successes=content["interior_successes"],
        samples=int(content["samples"]),
        evaluations=int(content["evaluations"]),
        dimension=content["dimension"],
        specification=content["specification"],
        settings=Settings(**{**settings, "seed": int(settings["seed"])}),
        smallest_failure=_fields_from_json(Failure, content["smallest_failure"]),
        version=content["run_version"],
        requirements=content.get("requirements"),
        obstacle=content.get("obstacle"),
        sign_changes=tuple(map(tuple, content.get("sign_changes", ()))),
        assumptions=tuple(content.get("assumptions", ())),
        off_centre=None if off_centre is None else tuple(map(tuple, off_centre)),
        uniform_count=None if count is None else (int(count[0]), int(count[1])),
    )
    margin = _fields_from_json(Margin, content["deterministic_margin"])
    if margin is not None:
        proved = decode(content.get("proved"))
        margin = replace(margin, proved=proved, assumptions=record.assumptions)
    return record, margin


def _fields_to_json(item: Failure | Margin | None) -> dict[str, Any] | None:
    if item is None:
        return None
    arguments = item._arguments()
    # These came later, and stand beside the margin, where earlier releases pass them over.
    for name in ("assumptions", "proved"):
        arguments.pop(name, None)
    return {k: v if k in _WORDS else encode(v) for k, v in arguments.items()}


def _fields_from_json(kind: Any, data: dict[str, Any] | None) -> Any:
    return data and kind(**{k: v if k in _WORDS else decode(v) for k, v in data.items()})
