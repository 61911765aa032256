"""Text that prints on any stream, and keeps the shape of a table."""

import re
import sys
import unicodedata
from collections.abc import Sequence

#: Labels are keys, and have these signs. Windows' code page 1252 has neither.
_SIGNS = str.maketrans({"≤": "<=", "≥": ">="})
#: Control characters, and the separators of lines and paragraphs.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")


def one_line(text: str) -> str:
    """`text` with line breaks and other control characters written as Python writes them."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def printable(text: str) -> str:
    """`text` on one line, with whatever standard output cannot encode spelt out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(
        character if character.encode(encoding, "ignore") else _spelt(character)
        for character in one_line(text).translate(_SIGNS)
    )


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The printable lines of a table, with its columns flush left."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _spelt(character: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek is None:
        return "+/-" if character == "±" else ascii(character)[1:-1]
    name = greek[2].replace("LAMDA", "LAMBDA")
    return name.lower() if greek[1] == "SMALL" else name.capitalize()
