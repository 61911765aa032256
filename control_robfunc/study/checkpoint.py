"""Saving a run while it goes, and resuming it."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..results.documents import check_writable, read_document, write_document
from ..sampling.grid import checked_radii
from ..sampling.tables import RunLengthTable
from ..sampling.tally import Count, Sample, Tally
from .fingerprint import Fingerprint, declared, difference, observed
from .options import Options
from .problem import DesignSet

#: The seconds between saves.
INTERVAL = 2.0


class State(NamedTuple):
    """How far a run has come. Each tally covers its first directions."""

    seed: int
    grid: Array
    tally: Tally | None = None
    #: Radial samples within the first radius, which a run that samples the ball draws too.
    interior: Tally | None = None

    @property
    def tallies(self) -> list[Tally]:
        """Those of the two tallies that have begun."""
        return [tally for tally in (self.tally, self.interior) if tally is not None]

    @property
    def starts_at_one(self) -> bool:
        """Whether no sample has failed at the first grid point."""
        return all(tally.starts_at_one for tally in self.tallies)

    def smallest(self, design: int) -> Sample | None:
        """The smallest failure of one design."""
        found = filter(None, (tally.counts[design].smallest for tally in self.tallies))
        return min(found, key=lambda sample: sample.radius, default=None)


class Checkpoint:
    """The file of one run."""

    def __init__(self, path: Path, design_set: DesignSet, options: Options) -> None:
        self.path, self.design_set, self.options = path, design_set, options
        self._fingerprint: Fingerprint | None = None
        self._saved_at = time.monotonic()

    def load(self) -> State | None:
        """The saved state, if there is a file. A bad path or another problem is refused."""
        if not self.path.exists():
            check_writable(self.path)
            return None
        saved, state = read_document(self.path, "checkpoint", _parse)
        if self.options.seed not in (None, state.seed):
            self._refuse_if("the seed")
        # First what needs no sample, since the saved radii may mean nothing to another problem.
        fingerprint = declared(self.design_set, self.options)
        self._refuse_if(difference(saved, fingerprint))
        self._fingerprint = fingerprint | observed(self.design_set, state.grid[-1])
        self._refuse_if(difference(saved, self._fingerprint))
        # Where failures are rare, no test sample fails, but the run may have found one that does.
        for design, problem in enumerate(self.design_set.problems):
            if (sample := state.smallest(design)) is not None:
                batch = problem.model.batch(self.design_set.own_points(design, sample.point[None]))
                if problem.judge(state.grid[-1], 1).passes(batch)[0]:
                    self._refuse_if("the verdict on its smallest failure")
        return state

    def save(self, state: State) -> None:
        """Write the file now."""
        if self._fingerprint is None:
            behaviour = observed(self.design_set, state.grid[-1])
            self._fingerprint = declared(self.design_set, self.options) | behaviour
        content = {
            "problem": self._fingerprint,
            "seed": str(state.seed),
            "radius": state.grid.tolist(),
            "tally": _tally_to_json(state.tally),
            "interior": _tally_to_json(state.interior),
        }
        write_document(self.path, "checkpoint", content)
        self._saved_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return time.monotonic() - self._saved_at >= INTERVAL

    def _refuse_if(self, difference: str | None) -> None:
        if difference is not None:
            raise ValueError(
                f"the checkpoint {self.path} is from a different problem: it differs in "
                f"{difference}. It was left untouched; delete it or give another path."
            )


def _tally_to_json(tally: Tally | None) -> dict[str, Any] | None:
    if tally is None:
        return None
    counts = [
        {
            "starts": count.table.starts.tolist(),
            "values": count.table.values.tolist(),
            "smallest": count.smallest and [count.smallest.radius, count.smallest.point.tolist()],
        }
        for count in tally.counts
    ]
    return {"directions": tally.directions, "evaluations": tally.evaluations, "counts": counts}


def _tally_from_json(data: dict[str, Any] | None) -> Tally | None:
    if data is None:
        return None
    counts = tuple(
        Count(
            RunLengthTable(np.array(count["starts"]), np.array(count["values"], dtype=float)),
            count["smallest"] and Sample(count["smallest"][0], np.array(count["smallest"][1])),
        )
        for count in data["counts"]
    )
    return Tally(data["directions"], data["evaluations"], counts)


def _parse(content: dict[str, Any]) -> tuple[Fingerprint, State]:
    grid = checked_radii("radius", content["radius"])
    tally, interior = (_tally_from_json(content[name]) for name in ("tally", "interior"))
    return dict(content["problem"]), State(int(content["seed"]), grid, tally, interior)
