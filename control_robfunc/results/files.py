"""The content of a result file, as docs/files.md describes it."""

import math
from dataclasses import asdict
from typing import Any

import control as ct
import numpy as np

from ..sampling.grid import checked_radii
from .documents import checked_path, read_document, write_document
from .margin import Margin
from .record import Failure, Record, Settings

#: The fields of a failure or a margin that are not numbers.
_TEXTS = ("reason", "remark", "converged")


def write_result(path: object, record: Record, margin: Margin | None) -> None:
    """Save a run and its deterministic margin."""
    write_document(checked_path("path", path), "result", to_content(record, margin))


def to_content(record: Record, margin: Margin | None) -> dict[str, Any]:
    """A run and its margin, in terms that JSON has."""
    return {
        "specification": record.specification,
        "requirements": record.requirements,
        "obstacle": record.obstacle,
        "sign_changes": record.sign_changes,
        "run_version": record.version,
        # The seed is a string, since many readers of JSON round large integers.
        "settings": {**asdict(record.settings), "seed": str(record.settings.seed)},
        "dimension": record.dimension,
        "samples": record.samples,
        "evaluations": record.evaluations,
        "smallest_failure": _fields_to_json(record.smallest_failure),
        "deterministic_margin": _fields_to_json(margin),
        "radius": record.radius.tolist(),
        "successes": record.successes.tolist(),
        "shift": record.shift.tolist(),
        "spread": record.spread.tolist(),
        "interior_successes": record.interior_successes,
    }


def read_result(path: object) -> tuple[Record, Margin | None]:
    """Load what `write_result` saved."""
    return read_document(checked_path("path", path), "result", from_content)


def from_content(content: dict[str, Any]) -> tuple[Record, Margin | None]:
    """The inverse of `to_content`."""
    settings = content["settings"]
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
    )
    return record, _fields_from_json(Margin, content["deterministic_margin"])


def _fields_to_json(item: Any) -> dict[str, Any] | None:
    return item and {k: _encode(v) for k, v in vars(item).items() if not k.startswith("_")}


def _fields_from_json(kind: Any, data: dict[str, Any] | None) -> Any:
    return data and kind(**{k: v if k in _TEXTS else _decode(v) for k, v in data.items()})


def _encode(value: Any) -> Any:
    """A number, array, system or dict of those, in terms that JSON has."""
    if value is None or isinstance(value, str | bool | np.bool_):
        return bool(value) if isinstance(value, np.bool_) else value
    if isinstance(value, dict):
        return {"by_name": [[name, _encode(item)] for name, item in value.items()]}
    if isinstance(value, ct.StateSpace):
        dt = value.dt if value.dt is None or isinstance(value.dt, bool) else float(value.dt)
        return {"system": [_encode(getattr(value, name)) for name in "ABCD"], "dt": dt}
    if np.iscomplexobj(value):
        return {"real": _encode(np.real(value)), "imag": _encode(np.imag(value))}
    if np.ndim(value):
        return {"shape": list(value.shape), "data": [_encode(x) for x in value.ravel().tolist()]}
    return float(value) if math.isfinite(value) else str(float(value))


def _decode(data: Any) -> Any:
    if not isinstance(data, dict):
        return None if data is None else float(data)
    if "by_name" in data:
        return {name: _decode(item) for name, item in data["by_name"]}
    if "system" in data:
        return ct.ss(*map(_decode, data["system"]), data["dt"])
    if "real" in data:
        value = np.array(_decode(data["real"]), dtype=complex)
        value.imag = _decode(data["imag"])
        return value if value.ndim else complex(value)
    return np.array(data["data"], dtype=float).reshape(data["shape"])
