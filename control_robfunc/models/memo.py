"""What has been worked out for the samples of a batch, shared with the batches taken from it."""

import threading
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .._types import Array

_WRITING = threading.Lock()


class Memo:
    """Tables with a row for each of `size` samples, which are filled as rows are asked for.

    A memo made by `take` is a view: it reads and fills the same tables, at its own rows.
    """

    def __init__(self, size: int) -> None:
        #: The number of samples in the batch that all views come from.
        self.size = size
        self._rows: Array | None = None
        #: For each key, which rows are known, and the tables.
        self._entries: dict[Hashable, tuple[Array, list[Array]]] = {}

    def take(self, rows: Array) -> "Memo":
        """The view of the samples at the positions `rows`."""
        view = Memo(self.size)
        view._entries = self._entries
        view._rows = rows if self._rows is None else self._rows[rows]
        return view

    def knows(self, key: Hashable) -> bool:
        """Whether every row of this view has been filled under `key`."""
        return key in self._entries and bool(self._entries[key][0][self._places()].all())

    def get(
        self, key: Hashable, compute: Callable[[Array], Sequence[Array]]
    ) -> tuple[list[Array], Array | slice]:
        """The tables under `key`, which must not be written to, and this view's rows in them.

        `compute` is given the positions in this view that are not yet known, and returns their
        rows of each table.
        """
        places = self._places()
        known = self._entries[key][0][places] if key in self._entries else None
        missing = np.arange(places.size) if known is None else np.flatnonzero(~known)
        if known is None or missing.size:
            self._fill(key, places[missing], compute(missing))
        return self._entries[key][1], np.s_[:] if self._is_whole(places) else places

    def _places(self) -> Array:
        everything = np.arange(self.size)
        return everything if self._rows is None else everything[self._rows]

    def _is_whole(self, places: Array) -> bool:
        return np.array_equal(places, np.arange(self.size))

    def _fill(self, key: Hashable, places: Array, parts: Sequence[Array]) -> None:
        # Threads may fill views of one memo. A row is written once, so no reader sees it change.
        with _WRITING:
            if key not in self._entries and self._is_whole(places):
                self._entries[key] = np.ones(self.size, dtype=bool), list(parts)
                return
            if key not in self._entries:
                empty = [np.empty((self.size, *part.shape[1:]), part.dtype) for part in parts]
                self._entries[key] = np.zeros(self.size, dtype=bool), empty
            known, tables = self._entries[key]
            new = ~known[places]
            for table, part in zip(tables, parts, strict=True):
                table[places[new]] = part[new]
            known[places] = True
