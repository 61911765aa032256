"""Versioned JSON files that are written whole or not at all."""

import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from .._version import __version__

#: The version of the layout of results and of checkpoints. See docs/files.md before raising it.
FORMAT_VERSION = 1
_PREFIX = "control_robfunc "
#: The fields that hold integers. Every other number is a float, however a tool has spelt it.
_INTEGERS = {
    *("format_version", "samples", "evaluations", "dimension", "successes"),
    *("interior_successes", "shape", "directions", "starts"),
}
#: The seconds between attempts to replace a file that is in use.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)

Content = TypeVar("Content")


def checked_path(name: str, path: object) -> Path:
    """`path` as a `Path`."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {path!r}")
    return Path(path).expanduser()


def check_writable(path: Path) -> None:
    """Raise now what `write_document` would raise later."""
    with _draft(path) as (draft, _):
        draft.touch(exist_ok=False)


def write_document(path: Path, kind: str, content: dict[str, Any]) -> None:
    """Write `content` in its envelope."""
    content = _typed(content, signed_zero=False)
    document = {
        "format": _PREFIX + kind,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "sha256": _digest(content),
        "content": content,
    }
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    """Write beside the file and then rename, so that a failure leaves the old file as it was."""
    with _draft(path) as (draft, target):
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        _replace(draft, target)


@contextmanager
def _draft(path: Path) -> Iterator[tuple[Path, Path]]:
    """A temporary name beside the real file, and that file. Errors name `path` instead."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    if target.exists() and not target.is_file():
        problem = IsADirectoryError if target.is_dir() else OSError
        raise problem(f"cannot write {path}: it is a folder or a device, not a file")
    draft = target.with_name(f".{target.name[:48]}.{secrets.token_hex(4)}.tmp")
    try:
        yield draft, target
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses for as long as a virus scanner or a reader has either file open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)


def read_document(
    path: Path, kind: str, parse: Callable[[dict[str, Any]], Content], also: Collection[str] = ()
) -> Content:
    """Check that a file is of this `kind`, or one of `also`, and give its content to `parse`."""
    formats = [_PREFIX + own for own in (kind, *also)]
    with path.open("rb") as file:
        data = file.read(4096)
        if not data:
            raise ValueError(f"{path} is empty, and so is not a {_PREFIX}{kind} file")
        head = data.decode(json.detect_encoding(data), "ignore")
        is_json = head.lstrip().startswith("{")
        data += file.read() if is_json else b""
    foreign = f"{path} is not a {_PREFIX}{kind} file"
    try:
        document = _typed(json.loads(data, parse_int=float))  # As a float, -0 keeps its sign.
    except (ValueError, RecursionError) as error:
        if is_json and (_PREFIX in head or f'{{"format": "{_PREFIX}'.startswith(head)):
            raise ValueError(f"{path} is truncated or corrupt: {error}") from None
        if any(f'"{own}"' in head for own in formats):
            raise ValueError(f"{path} has other text before its opening brace") from None
        raise ValueError(foreign) from None
    found = document.get("format") if isinstance(document, dict) else None
    if found not in formats:
        is_ours = isinstance(found, str) and found.startswith(_PREFIX)
        raise ValueError(f"{foreign}: it is a {found} file" if is_ours else foreign)
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"(up to {FORMAT_VERSION}); upgrade control_robfunc"
        )
    try:
        if version != FORMAT_VERSION:
            raise ValueError(f"there is no format version {version!r}")
        if _digest(document["content"]) != document["sha256"]:
            raise ValueError("its checksum does not match, so a value was edited or rounded")
        return parse(document["content"])
    except KeyError as error:
        raise ValueError(f"{path} is corrupt: the field {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"{path} is corrupt: {error}") from None


def _typed(data: Any, *, whole: bool = False, signed_zero: bool = True) -> Any:
    """`data` with each number as an int or a float by its field, since JSON has just one type."""
    if isinstance(data, dict):
        return {
            key: _typed(value, whole=key in _INTEGERS, signed_zero=signed_zero)
            for key, value in data.items()
        }
    if isinstance(data, list | tuple):
        return [_typed(value, whole=whole, signed_zero=signed_zero) for value in data]
    if isinstance(data, bool) or not isinstance(data, int | float):
        return data
    if whole and float(data).is_integer():
        return int(data)
    return float(data) if signed_zero else data + 0.0  # JavaScript would write -0 as 0.


def _digest(content: dict[str, Any]) -> str:
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()
