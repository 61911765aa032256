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
    """A column for each requirement, which the start of its label finds, as in a `Breakdown`."""

    @property
    def _constructor(self) -> type["RequirementFrame"]:
        return RequirementFrame

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._full(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._full(key))

    def _full(self, key: Any) -> Any:
        if isinstance(key, list):
            return [self._full(one) for one in key]
        return full_label(list(self.columns), key) or key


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
