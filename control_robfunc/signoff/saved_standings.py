"""The checkpoint of a verification."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._clock import now
from ..results.documents import check_writable, read_document, write_document
from ..results.storage import decode, encode
from ..sampling.sampler import stream
from ..specs.specification import Specification
from ..study.checkpoint import INTERVAL
from ..study.fingerprint import Fingerprint, difference, observed
from ..study.problem import DesignSet, Problem
from ..study.streams import FINGERPRINT
from .condition import OperatingCondition
from .examination import Examiner
from .standing import Standing

_KIND = "verification checkpoint"
#: The samples by which one distribution is told from another.
_PROBES = 8
#: So many standard deviations out, the tails are compared too: they decide a small risk.
_TAILS = -7.0, -5.0, 5.0, 7.0


class SavedStandings:
    """The file of one verification. A cell is saved with what tells its problem from any other."""

    def __init__(self, path: Path, labels: Sequence[Hashable], names: Sequence[Hashable]) -> None:
        self.path, self._saved_at = path, now()
        self._cells = [[repr(label), repr(name)] for label in labels for name in names]
        self._fingerprints: dict[tuple[int, int], Fingerprint] = {}
        self._content: dict[str, Any] | None = None
        if path.exists():
            self._content = read_document(path, _KIND, decode)
        else:
            check_writable(path)

    @property
    def seed(self) -> int | None:
        """That of the saved run, if there is one."""
        return None if self._content is None else self._content["seed"]

    @property
    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return now() - self._saved_at >= INTERVAL

    def restore(self, examiner: Examiner, table: list[list[Standing]]) -> None:
        """Put the saved standings into `table`. Those of another problem are refused."""
        if self._content is None:
            return
        for name, value in self._options(examiner, table).items():
            self._refuse_if(None if self._content[name] == value else f"the {name}")
        for row, column, saved, standing in self._content["standings"]:
            found = difference(saved, self._fingerprint(examiner, row, column))
            label, name = self._cells[row * len(examiner.specs) + column]
            self._refuse_if(found and f"{found}, for the requirement {name} in condition {label}")
            table[row][column] = standing

    def save(self, examiner: Examiner, table: list[list[Standing]]) -> None:
        """Write the file now. A cell that raised, or has no samples, is left to be done afresh."""
        standings = [
            [row, column, self._fingerprint(examiner, row, column), standing]
            for row, own in enumerate(table)
            for column, standing in enumerate(own)
            if standing.samples and not standing.error
        ]
        content = self._options(examiner, table) | {"standings": standings}
        write_document(self.path, _KIND, encode(content))
        self._saved_at = now()

    def _options(self, examiner: Examiner, table: list[list[Standing]]) -> dict[str, Any]:
        return {
            "seed": examiner.seed,
            "conditions or requirements": self._cells,
            "allowed risk": [standing.allowed for standing in table[0]],
            "radius": examiner.radius,
            "confidence": examiner.confidence,
        }

    def _fingerprint(self, examiner: Examiner, row: int, column: int) -> Fingerprint:
        if (row, column) not in self._fingerprints:
            condition, spec = examiner.conditions[row], examiner.specs[column]
            self._fingerprints[row, column] = _fingerprint(condition, spec, examiner.radius)
        return self._fingerprints[row, column]

    def _refuse_if(self, found: str | None) -> None:
        if found:
            raise ValueError(
                f"the checkpoint {self.path} is from a different problem: it differs in {found}. "
                "It was left untouched; delete it or give another path."
            )


def _fingerprint(condition: OperatingCondition, spec: Specification, radius: float) -> Fingerprint:
    model, law = condition.model, condition.law
    if model is None or law is None:
        return {"blocks": []}
    tails = law.points(np.outer(_TAILS, np.ones(law.dimension)))
    probes = np.vstack([law.draw(stream(0, FINGERPRINT), _PROBES), tails])
    return {
        "platform": None,
        "blocks": [repr(block) for block in model.space.blocks],
        "specification": [part.fingerprint() for part in spec.parts()],
        "signals": [list(model.input_labels), list(model.output_labels), float(model.dt or 0)],
        "data": [block.identity for block in getattr(model, "data", ())],
        "the distribution": [f"{x:.5g}" for x in (law.reach, *probes.sum(axis=1))],
        **observed(DesignSet([Problem(model, spec, fast=True)]), radius),
    }
