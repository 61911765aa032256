"""Versioned JSON files that are written whole or not at all."""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from .._version import __version__

#: The version of the layout of results and of checkpoints. See docs/files.md before raising it.
FORMAT_VERSION = 1
_PREFIX = "control_robfunc "

Content = TypeVar("Content")


def checked_path(name: str, path: object) -> Path:
    """`path` as a `Path`."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a path, got {path!r}")
    return Path(path).expanduser()


def write_document(path: Path, kind: str, content: dict[str, Any]) -> None:
    """Write beside the file and then rename, so that a failure leaves the old file as it was."""
    document = {
        "format": _PREFIX + kind,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "sha256": _digest(content),
        "content": content,
    }
    text = json.dumps(document, allow_nan=False) + "\n"
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {path.parent} does not exist")
    if target.exists() and not target.is_file():
        problem = IsADirectoryError if target.is_dir() else OSError
        raise problem(f"cannot write {path}: it is a folder or a device, not a file")
    draft = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read_document(path: Path, kind: str, parse: Callable[[dict[str, Any]], Content]) -> Content:
    """Check the envelope of a file, and give its content to `parse`."""
    with path.open("rb") as file:
        head = file.read(4096)
        if not head:
            raise ValueError(f"{path} is empty, and so is not a {_PREFIX}{kind} file")
        is_json = head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{")
        data = head + file.read() if is_json else head
    foreign = f"{path} is not a {_PREFIX}{kind} file"
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        opening = f'{{"format": "{_PREFIX}'.encode()
        if is_json and (_PREFIX.encode() in head or opening.startswith(head)):
            raise ValueError(f"{path} is truncated or corrupt: {error}") from None
        raise ValueError(foreign) from None
    found = document.get("format") if isinstance(document, dict) else None
    if found != _PREFIX + kind:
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
            raise ValueError("its checksum does not match")
        return parse(document["content"])
    except KeyError as error:
        raise ValueError(f"{path} is corrupt: the field {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"{path} is corrupt: {error}") from None


def _digest(content: dict[str, Any]) -> str:
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(canonical.encode()).hexdigest()
