"""The result of a worst-case analysis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._text import printable
from .._types import Array
from .base import Result, Summary, data_frame, values_text

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False, kw_only=True)
class Margin(Result):
    """Bounds on the size of the smallest perturbation that breaks a specification.

    A nominal system that already fails has margin 0, and one that cannot fail has ``inf``.
    ``float(margin)`` is `lower`. As text it takes one line, so that it fits into a sentence.

    Attributes
    ----------
    lower : float
        Proved: no smaller perturbation fails.
    upper : float
        The size of a perturbation that does fail; ``inf`` if none was found.
    perturbation : ndarray or None
        That perturbation as a normalised matrix Δ. A dynamic block stands there with its
        response at `pole`, so with one of those and no `pole` it is None.
    values : dict or None
        The same perturbation by block name, in physical units.
    pole : complex or None
        Where it puts a pole on the boundary; infinite if it makes the loop ill-posed. It is
        None if the perturbation is a sampled failure, which lies beyond the boundary.
    converged : bool
        Whether the bounds met to the tolerance that was asked for.
    remark : str or None
        What the numbers do not say, such as why nothing is proved. It is printed with them.
    proved : dict or None
        From `deterministic_margin`: for each requirement that has a proof, a size below which it
        is proved to hold. It counts where another has none, and `lower` is therefore 0.
    """

    lower: float
    upper: float
    perturbation: Array | None = None
    values: dict[str, Any] | None = None
    pole: complex | None = None
    converged: bool = True
    remark: str | None = None
    proved: dict[str, float] | None = None

    def __float__(self) -> float:
        return float(self.lower)

    def __str__(self) -> str:
        return " ".join([self._line(), *map(printable, self.assumptions)])

    def to_pandas(self) -> "pandas.DataFrame":
        """The bounds as a table of one row. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns `lower`, `upper`, `pole`, `converged` and `remark`.
        """
        names = "lower", "upper", "pole", "converged", "remark"
        return data_frame({name: [getattr(self, name)] for name in names})

    def _note(self) -> str | None:
        return self.remark or (None if self.converged else "the gap is still open")

    def _line(self) -> str:
        """The bounds and the remark, for a cell in the table of another result."""
        lower, upper = f"{self.lower:.6g}", f"{self.upper:.6g}"
        text = lower if lower == upper else f"{lower} to {upper}"
        return printable(text if self._note() is None else f"{text} ({self._note()})")

    def _summary(self) -> Summary:
        failure = "none found" if self.upper == float("inf") else f"{self.upper:.6g}"
        facts = [("Proved safe below", f"{self.lower:.6g}"), ("Smallest failure", failure)]
        if values := values_text(self.values or {}):
            facts.append(("  at", values))
        if self.pole is not None:
            facts.append(("  with a pole at", f"{self.pole:.6g}"))
        remarks = [f"Note: {self._note()}."] if self._note() else []
        return Summary("Deterministic margin", facts, [], remarks)

    def __repr__(self) -> str:
        return (
            f"Margin(lower={self.lower:.8g}, upper={self.upper:.8g}, pole={self.pole}, "
            f"converged={self.converged})"
        )
