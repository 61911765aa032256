"""How the parts of a result are saved, pickled and copied. docs/files.md gives the format."""

import copy
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Self, TypeVar

import control as ct
import numpy as np

from ..specs.specification import Limit

#: The only classes that a file can name. Reading a file imports nothing and runs nothing else.
KINDS: dict[str, Any] = {"Limit": Limit}
#: The floats that JSON lacks, or that some of its writers lose, are written as these strings.
_SPELT_FLOATS = ("inf", "-inf", "nan", "-0.0")
#: The types of an array other than float and complex, by NumPy's letter for their kind.
_ARRAY_TYPES = {"b": "bool", "i": "int64", "u": "int64", "U": "str", "O": "object"}
#: The metadata of a field that holds on to the model. Copies share it; files and pickles drop it.
HOLDS_MODEL = {"holds_model": True}

Tuple = TypeVar("Tuple", bound=type[tuple[Any, ...]])


def storable(kind: Tuple) -> Tuple:
    """Let a `NamedTuple` be a part of a saved result."""
    KINDS[kind.__name__] = kind
    return kind


class Stored:
    """A dataclass that can be a part of a saved result, and that pickles and copies.

    Its fields may hold whatever `encode` takes. Files name the class and its fields, so those keep
    their names, and a field that is added later needs a default.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        KINDS.setdefault(cls.__name__, cls)

    def _arguments(self) -> dict[str, Any]:
        """The arguments of the constructor that make this object again, less its model."""
        names = [own.name for own in fields(self) if own.init]  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in names if name not in self._model_fields()}

    def _model_fields(self) -> list[str]:
        return [own.name for own in fields(self) if own.metadata.get("holds_model")]  # type: ignore[arg-type]

    def _to_json(self) -> dict[str, Any]:
        return {name: encode(value) for name, value in self._arguments().items()}

    @classmethod
    def _from_json(cls, content: dict[str, Any]) -> Self:
        return cls(**{name: decode(data) for name, data in content.items()})

    def __getstate__(self) -> dict[str, Any]:
        state = {**vars(self), **dict.fromkeys(self._model_fields())}
        return {name: _picklable(value) for name, value in state.items()}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin, shared = copy.copy(self), self._model_fields()
        for name, value in vars(self).items():
            if name not in shared:
                vars(twin)[name] = copy.deepcopy(value, memo)
        return twin


class _PickledSystem:
    """Unpickles as a `StateSpace`, which holds local functions and so does not pickle itself."""

    def __init__(self, system: ct.StateSpace) -> None:
        self.system = system

    def __reduce__(self) -> tuple[Any, ...]:
        system = self.system
        return ct.ss, (system.A, system.B, system.C, system.D, system.dt)


def _picklable(value: Any) -> Any:
    """`value` with a stand-in for each system in it, such as the value of a dynamic block."""
    if isinstance(value, ct.StateSpace):
        return _PickledSystem(value)
    if type(value) is dict:
        return {key: _picklable(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_picklable, value))
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_picklable, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _object_array([_picklable(item) for item in value.flat], value.shape)
    return value


def encode(value: Any) -> Any:
    """`value` in terms that JSON has.

    It may be None, text, a number, an array, a `StateSpace`, a `Stored` object, a `storable`
    tuple, or a list, tuple or dict of these.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return {"text": value} if value in _SPELT_FLOATS else value
    if isinstance(value, int):
        return {"integer": str(value)}  # Many readers of JSON would round a seed.
    if isinstance(value, float):
        return repr(value) if repr(value) in _SPELT_FLOATS else value
    if isinstance(value, complex):
        return {"real": encode(value.real), "imag": encode(value.imag)}
    if isinstance(value, np.ndarray):
        return _encode_array(value)
    if isinstance(value, ct.StateSpace):
        dt = value.dt if value.dt is None or isinstance(value.dt, bool) else float(value.dt)
        return {"system": [encode(getattr(value, name)) for name in "ABCD"], "dt": dt}
    if isinstance(value, Stored):
        return {"kind": type(value).__name__, "fields": value._to_json()}
    if type(value) in KINDS.values():
        parts = {name: encode(item) for name, item in value._asdict().items()}
        return {"kind": type(value).__name__, "fields": parts}
    if isinstance(value, Mapping):
        return {"by_name": [[_encode_label(key), encode(item)] for key, item in value.items()]}
    if type(value) is tuple:
        return {"tuple": [encode(item) for item in value]}
    if type(value) is list:
        return [encode(item) for item in value]
    raise TypeError(f"a result that holds a {type(value).__name__} cannot be saved")


def _encode_label(label: Any) -> Any:
    """The key of a dict. One that is no text, number or tuple of those is kept as its text."""
    if type(label) is str:
        return label
    if type(label) is tuple:
        return {"parts": [_encode_label(part) for part in label]}
    is_number = type(label) in (bool, int, float) or isinstance(label, np.number)
    return [encode(label)] if is_number or label is None else str(label)


def _encode_array(array: np.ndarray[Any, Any]) -> dict[str, Any]:
    kind = array.dtype.kind
    if kind == "c":
        return {"real": _encode_array(array.real), "imag": _encode_array(array.imag)}
    data = array.ravel().tolist()
    if kind == "f":
        data = [x if math.isfinite(x) else repr(x) for x in data]
        return {"shape": list(array.shape), "data": data}
    if kind == "O":
        data = [encode(item) for item in data]
    return {"shape": list(array.shape), "data": data, "type": _ARRAY_TYPES[kind]}


def decode(data: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return float(data) if data in _SPELT_FLOATS else data
    if "text" in data:
        return data["text"]
    if "integer" in data:
        return int(data["integer"])
    if "tuple" in data:
        return tuple(decode(data["tuple"]))
    if "by_name" in data:
        return {_decode_label(key): decode(item) for key, item in data["by_name"]}
    if "system" in data:
        return ct.ss(*decode(data["system"]), data["dt"])
    if "kind" in data:
        return _decode_object(data["kind"], data["fields"])
    if "real" in data:
        value = np.array(decode(data["real"]), dtype=complex)
        value.imag = decode(data["imag"])
        return value if value.ndim else complex(value)
    if (array_type := data.get("type")) == "object":
        return _object_array(decode(data["data"]), data["shape"])
    if array_type not in (None, *_ARRAY_TYPES.values()):
        raise ValueError(f"there is no type of array {array_type!r}")
    return np.array(data["data"], dtype=array_type or float).reshape(data["shape"])


def _decode_label(data: Any) -> Any:
    if isinstance(data, dict):
        return tuple(_decode_label(part) for part in data["parts"])
    return data if isinstance(data, str) else decode(data[0])


def _decode_object(name: str, content: dict[str, Any]) -> Any:
    if name not in KINDS:
        raise ValueError(f"this release has no kind of result {name!r}")
    if issubclass(KINDS[name], Stored):
        return KINDS[name]._from_json(content)
    return KINDS[name](**{key: decode(item) for key, item in content.items()})


def _object_array(items: list[Any], shape: Any) -> np.ndarray[Any, Any]:
    """Unlike `np.array`, this does not look inside the items."""
    return np.fromiter(items, dtype=object, count=len(items)).reshape(shape)
