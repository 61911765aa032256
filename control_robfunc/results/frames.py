"""A pandas table whose labels stay text in a spreadsheet. Importing this imports pandas."""

from typing import Any

import pandas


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

        return pandas.DataFrame(self).rename(index=quote, columns=quote)
