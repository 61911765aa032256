"""A pandas table whose labels stay text in a spreadsheet. Importing this imports pandas."""

from typing import Any

import pandas

from .labels import full_label


def looks_like_formula(label: object) -> bool:
    """Whether a spreadsheet would evaluate a cell with this text."""
    return isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))


class TextLabelFrame(pandas.DataFrame):
    """Exports put an apostrophe before such a label. The key of its column is left as given."""

    @property
    def _constructor(self) -> type["TextLabelFrame"]:
        return TextLabelFrame

    def to_csv(self, *args: Any, **options: Any) -> Any:
        return self._quoted().to_csv(*args, **options)

    def to_excel(self, *args: Any, **options: Any) -> Any:
        return self._quoted().to_excel(*args, **options)

    def _quoted(self) -> pandas.DataFrame:
        def quote(label: object) -> object:
            return f"'{label}" if looks_like_formula(label) else label

        plain = pandas.DataFrame(self, copy=True)
        for position in _text_columns(plain):
            plain.isetitem(position, plain.iloc[:, position].map(quote))
        return plain.rename(index=quote, columns=quote)


class RequirementFrame(TextLabelFrame):
    """A column for each requirement, which the start of its label finds, as in a `Breakdown`.

    Release 0.1.0 named a column "peak gain", and 0.2.0 "peak gain ≤ 1.4". Both must find it.
    """

    @property
    def _constructor(self) -> type["RequirementFrame"]:
        return RequirementFrame

    @property
    def _constructor_sliced(self) -> type["RequirementSeries"]:
        return RequirementSeries

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_completed(self.columns, key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(_completed(self.columns, key))

    @property
    def loc(self) -> "RequirementLocator":
        return RequirementLocator(super().loc, self.columns)


class RequirementSeries(pandas.Series):
    """A row of a `RequirementFrame`."""

    @property
    def _constructor(self) -> type["RequirementSeries"]:
        return RequirementSeries

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_completed(self.index, key))


class RequirementLocator:
    """The ``loc`` of a `RequirementFrame`: that of pandas, with the column's label completed."""

    def __init__(self, loc: Any, columns: pandas.Index) -> None:
        self._loc, self._columns = loc, columns

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == 2:
            key = key[0], _completed(self._columns, key[1])
        return self._loc[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._loc[key] = value

    def __call__(self, axis: Any = None) -> Any:
        return self._loc(axis)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loc, name)


def _completed(labels: pandas.Index, key: Any) -> Any:
    if isinstance(key, list):
        return [_completed(labels, one) for one in key]
    return (full_label(list(labels), key) or key) if isinstance(key, str) else key


def guarded(table: pandas.DataFrame) -> pandas.DataFrame:
    """`table`, as a `TextLabelFrame` if any of its text looks like a formula."""
    texts = [*table.columns]
    for level in map(table.index.get_level_values, range(table.index.nlevels)):
        texts.extend(level if level.dtype.kind == "O" else [])
    for position in _text_columns(table):
        texts.extend(table.iloc[:, position])
    return TextLabelFrame(table) if any(map(looks_like_formula, texts)) else table


def _text_columns(table: pandas.DataFrame) -> list[int]:
    return [position for position, dtype in enumerate(table.dtypes) if dtype.kind == "O"]
