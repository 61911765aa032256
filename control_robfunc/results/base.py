"""What every result can do: print, show in a notebook, make a pandas table, and be saved."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from html import escape
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from .._text import aligned, one_line, printable
from .documents import checked_path, read_document, write_document
from .storage import KINDS, Stored, decode, encode

if TYPE_CHECKING:
    import pandas

_VALUES_SHOWN = 6


@dataclass(frozen=True)
class Summary:
    """A heading, some labelled facts, a table whose first row is its header, and remarks."""

    heading: str
    facts: list[tuple[str, str]]
    table: list[list[str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def text(self) -> str:
        """For a terminal."""
        remarks = [printable(remark) for remark in self.remarks]
        parts = [[printable(self.heading)], aligned(self.facts), aligned(self.table), remarks]
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def html(self) -> str:
        """For a notebook. Every cell is escaped, for names come from users."""
        facts = "".join(f"<tr>{_cells('th', [a])}{_cells('td', [b])}</tr>" for a, b in self.facts)
        rows = "".join(
            f"<tr>{_cells('td' if k else 'th', row)}</tr>" for k, row in enumerate(self.table)
        )
        tables = "".join(f"<table>{body}</table>" for body in (facts, rows) if body)
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks)
        # The two classes keep MathJax from reading a $ in a name as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{escape(self.heading)}</b></p>{tables}{remarks}</div>"
        )


def _cells(tag: str, texts: list[str]) -> str:
    opening = f'<{tag} style="text-align:left">'
    return "".join(f"{opening}{escape(one_line(text))}</{tag}>" for text in texts)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Stored, ABC):
    """The base of all results. A new kind is a frozen dataclass with a `_summary`.

    Attributes
    ----------
    assumptions : tuple of str
        What the figures rest on besides the model as it was written, such as the band of some
        measured data. They are printed under the table.
    """

    assumptions: tuple[str, ...] = field(default=(), repr=False)

    @abstractmethod
    def _summary(self) -> Summary:
        """The table. It must not need the model, so that a loaded result prints the same."""

    def __str__(self) -> str:
        return self._full_summary().text()

    def _repr_html_(self) -> str:
        return self._full_summary().html()

    def _full_summary(self) -> Summary:
        summary = self._summary()
        return replace(summary, remarks=[*summary.remarks, *self.assumptions])

    def to_pandas(self) -> "pandas.DataFrame":
        """The figures as a table of one row, to be joined by `pandas.concat`. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A column for each attribute that is a number, a text or None.
        """
        public = {own.name: getattr(self, own.name) for own in fields(self) if own.name[0] != "_"}
        scalar = Number | np.bool_ | str | None
        return data_frame({name: [x] for name, x in public.items() if isinstance(x, scalar)})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a JSON file that `load` reads. The model is not saved.

        Parameters
        ----------
        path : str or path-like
            The file. One that exists is replaced only once the new one is complete.
        """
        write_document(checked_path("path", path), type(self).__name__, encode(self))


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that its ``save`` method wrote, in this or any earlier release.

    It prints as it did, and keeps its figures and their plots. What needs the model, such as
    ``sensitivity()`` or a picture of fresh samples, is refused.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    result
        Of the kind that was saved.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, no result, or from a newer release.
    """
    kinds = [name for name, kind in KINDS.items() if issubclass(kind, Result)]
    return read_document(checked_path("path", path), "result", _parse, also=kinds)


def _parse(content: dict[str, Any]) -> Any:
    # A robustness function was the first kind to be saved, and its content does not name it.
    is_named = "kind" in content
    return decode(content if is_named else {"kind": "RobustnessFunction", "fields": content})


def data_frame(columns: Mapping[Any, Any], **index: Any) -> "pandas.DataFrame":
    """A pandas table whose text stays text in a spreadsheet. Each keyword is a level of index."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas() needs pandas; run 'pip install pandas'") from error
    from .frames import guarded

    rows = None
    if index:
        levels = pandas.MultiIndex.from_arrays(list(index.values()), names=list(index))
        rows = levels if len(index) > 1 else levels.get_level_values(0)
    return guarded(pandas.DataFrame(dict(columns), index=rows, copy=True))


def values_text(values: Mapping[str, Any]) -> str:
    """The values of some blocks, if they are a few scalars."""
    if len(values) > _VALUES_SHOWN or not all(np.isscalar(value) for value in values.values()):
        return ""
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


def percent(fraction: float) -> str:
    """A fraction as a percentage, with no more digits than it has."""
    return f"{100 * fraction:.10g}%"
