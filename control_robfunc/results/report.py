"""The result of `verify`: a verdict for every requirement in every condition."""

import os
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import control as ct

from .._text import one_line
from .assessment import PASSING, VERDICTS, Assessment, Illustrator, risk_text
from .base import Result, Summary, data_frame, percent
from .documents import check_writable, checked_path, write_text
from .matrix_plot import plot_matrix
from .report_page import page
from .storage import HOLDS_MODEL

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Report(Mapping[Any, Assessment], Result):
    """A mapping from ``(condition, requirement)`` to its `Assessment`.

    For one system the key is the requirement alone. A requirement that was given with no name is
    named by its ``repr``, and may itself be the key.

    Attributes
    ----------
    conditions, requirements : tuple
        The labels and the names, as they were given. One system has the label None.
    confidence : float
        The level of every interval. It holds however early the sampling stopped.
    radius : float
        The radius of the distribution, and of the worst cases.
    seed : int
        Pass it as `rng` to draw the same samples.
    warnings : tuple of str
        The warnings that the run gave.
    versions : dict
        The version of each package that made the run.
    """

    conditions: tuple[Hashable, ...]
    requirements: tuple[Hashable, ...]
    confidence: float
    radius: float
    seed: int
    warnings: tuple[str, ...]
    versions: dict[str, str]
    _cells: dict[tuple[Any, Any], Assessment]
    #: For each condition, a row for each block: its name, kind, nominal value, range and law.
    _blocks: dict[Any, list[list[str]]]
    _illustrator: Illustrator | None = field(default=None, metadata=HOLDS_MODEL)

    @property
    def passed(self) -> bool:
        """Whether every verdict is "proved" or "met"."""
        return all(cell.passed for cell in self._cells.values())

    @property
    def _is_one_system(self) -> bool:
        return self.conditions == (None,)

    def __getitem__(self, key: Any) -> Assessment:
        pairs = [(None, key)] if self._is_one_system else []
        if isinstance(key, tuple) and len(key) == 2:
            pairs.append(key)
        if len(self.requirements) == 1:
            pairs.append((key, self.requirements[0]))
        for condition, requirement in pairs:
            name = requirement if requirement in self.requirements else repr(requirement)
            if condition in self.conditions and name in self.requirements:
                return self._cells[condition, name]
        conditions = "" if self._is_one_system else f"the conditions {list(self.conditions)} and "
        raise KeyError(
            f"{key!r} is not in the report, which has {conditions}the requirements "
            f"{list(self.requirements)}"
        )

    def __iter__(self) -> Iterator[Any]:
        return iter(self.requirements if self._is_one_system else self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __bool__(self) -> bool:
        """`passed`. As a mapping that is never empty, a report would else always be true."""
        return self.passed

    def to_pandas(self) -> "pandas.DataFrame":
        """The verdicts as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each condition and requirement, with its `verdict`, its `risk` from `low` to
            `high`, and the `allowed` risk. Then comes the `metric` that has the least room, with
            its `lower` and `upper` limit, its `nominal` and `worst` value and its proved `bound`.
        """
        rows = [cell._record() for cell in self._cells.values()]
        index = {"requirement": [requirement for _, requirement in self._cells]}
        if not self._is_one_system:
            index = {"condition": [condition for condition, _ in self._cells], **index}
        return data_frame({name: [row[name] for row in rows] for name in rows[0]}, **index)

    def to_html(self, path: str | os.PathLike[str], *, title: str = "Verification report") -> None:
        """Write the report for a reviewer, as one file that opens offline and prints.

        Its pictures take 1,000 more samples for each requirement. They need the model, so a
        report that was loaded or unpickled is written without them.

        Parameters
        ----------
        path : str or path-like
            The file. One that exists is replaced only once the new one is complete.
        title : str, optional
            The heading of the page.
        """
        check_writable(path := checked_path("path", path))
        write_text(path, page(self, str(title)))

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Draw the matrix of verdicts and risks.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        control.ControlPlot
        """
        rows = [[self._cells[c, r] for r in self.requirements] for c in self.conditions]
        conditions = ["" if label is None else str(label) for label in self.conditions]
        return plot_matrix(rows, conditions, list(map(str, self.requirements)), self._outcome(), ax)

    def _outcome(self) -> str:
        """Whether it passed, and the count of each verdict."""
        counts = Counter(cell.verdict for cell in self._cells.values())
        tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
        return f"{'Passed' if self.passed else 'Not passed'}: {tally}"

    def _place(self, key: tuple[Any, Any]) -> str:
        condition, requirement = key
        return f"{requirement}" if self._is_one_system else f"{requirement} at {condition}"

    def __repr__(self) -> str:
        """Short, for pytest shows some 240 characters of it when ``assert report.passed`` fails."""
        groups = []
        for verdict in (own for own in VERDICTS if own not in PASSING):
            places = [self._place(k) for k, cell in self._cells.items() if cell.verdict == verdict]
            if places:
                groups.append(f"{verdict}: {', '.join(places)}")
        return one_line(f"Report({'; '.join(groups) or self._outcome()})")

    def _summary(self) -> Summary:
        header = ["requirement", "verdict", "risk", "allowed"]
        header += ["metric", "limit", "nominal", "worst found", "proved bound"]
        table = [["condition", *header]]
        places: dict[str, list[str]] = {}
        for key, cell in self._cells.items():
            first = [*map(str, key), cell.verdict, risk_text(cell.risk), f"{cell.allowed:g}"]
            rows = [worst._row() for worst in cell.worst.values()] or [[""] * 5]
            table += [first + rows[0], *([""] * len(first) + row for row in rows[1:])]
            if cell.remark:
                places.setdefault(cell.remark, []).append(self._place(key))
        remarks = [f"{', '.join(own)}: {remark}" for remark, own in places.items()]
        uncertain = (cell for (label, _), cell in self._cells.items() if self._blocks[label])
        laws = dict.fromkeys(cell.risk.distribution for cell in uncertain) or ["none"]
        facts = [
            ("Distribution", "; ".join(laws)),
            ("Radius", f"{self.radius:g}"),
            ("Confidence", percent(self.confidence)),
        ]
        if self._is_one_system:
            table = [row[1:] for row in table]
        return Summary(self._outcome(), facts, table, remarks)

    def _full_summary(self) -> Summary:
        summary = super()._full_summary()
        return replace(summary, remarks=[*summary.remarks, *self.warnings])
