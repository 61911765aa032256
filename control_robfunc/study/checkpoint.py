"""Saving a run while it goes, and resuming it."""

import hashlib
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..results.documents import read_document, write_document
from ..reuse.grid import checked_radii
from ..reuse.tables import Table
from ..reuse.tally import Count, Sample, Tally
from ..specs.callbacks import Callback
from .options import Options
from .problem import Lineup, Problem
from .streams import FINGERPRINT, radial_points

#: The seconds between saves.
INTERVAL = 2.0
_PROBES, _RAYS, _HALVINGS = 96, 2, 16


class State(NamedTuple):
    """How far a run has come. `tally` covers its first directions."""

    seed: int
    grid: Array
    tally: Tally | None


class Checkpoint:
    """The file of one run."""

    def __init__(self, path: Path, lineup: Lineup, options: Options) -> None:
        self.path, self.lineup, self.options = path, lineup, options
        self._identity: dict[str, Any] | None = None
        self._saved_at = time.monotonic()

    def load(self) -> State | None:
        """The saved state, if there is a file. One of another problem is refused."""
        if not self.path.exists():
            return None
        identity, state = read_document(self.path, "checkpoint", _parse)
        if self.options.seed not in (None, state.seed):
            raise self._refusal("the seed")
        self._identity = self._declared()
        self._compare(identity)
        self._identity |= self._observed(state)
        self._compare(identity)
        return state

    def save(self, state: State) -> None:
        """Write the file now."""
        if self._identity is None:
            self._identity = self._declared() | self._observed(state)
        content = {
            "problem": self._identity,
            "seed": str(state.seed),
            "radius": state.grid.tolist(),
            "tally": None if state.tally is None else _tally_to_json(state.tally),
        }
        write_document(self.path, "checkpoint", content)
        self._saved_at = time.monotonic()

    @property
    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return time.monotonic() - self._saved_at >= INTERVAL

    def _compare(self, saved: dict[str, Any]) -> None:
        for name, value in (self._identity or {}).items():
            if saved.get(name) != value:
                raise self._refusal(name)

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.path} is from a different problem: it differs in {difference}. "
            "It was left untouched; delete it or give another path."
        )

    def _declared(self) -> dict[str, Any]:
        """What can be read off the arguments. Workers and merging change no count."""
        options, problems = self.options, self.lineup.problems
        names = ("max_radius", "min_radius", "samples", "grid_error", "sampling", "method")
        return {
            **{name: getattr(options, name) for name in names},
            "grid": options.spacing if options.radii is None else _digest(options.radii),
            "the blocks": [[repr(b) for b in each.model.space.blocks] for each in problems],
            "the specification": [
                type(part).__name__ if isinstance(part, Callback) else repr(part)
                for part in problems[0].spec.parts()
            ],
            "the system": [_system_digest(problem) for problem in problems],
        }

    def _observed(self, state: State) -> dict[str, Any]:
        marks = [_behaviour(problem, state.grid[-1]) for problem in self.lineup.problems]
        return {"the verdicts on test samples": marks}


def _system_digest(problem: Problem) -> str | None:
    loop = problem.model.loop
    return None if loop is None else f"{_digest(*loop.plant)} dt={problem.model.dt}"


def _behaviour(problem: Problem, radius: float) -> str:
    """A digest of verdicts, which is all that can be known of a user's function.

    Bisection along some failing rays finds the edge of the specification to five digits, so even
    a slightly changed limit shows.
    """
    model, judge = problem.model, problem.judge(radius, _PROBES)
    points = radial_points(model.space, _PROBES, radius, 0, FINGERPRINT)
    points[::2] = model.space.stretch(points[::2], radius / model.space.sizes(points[::2]))
    passed = judge.passes(model.batch(points))
    rays = points[~passed][:_RAYS]
    edge = np.zeros(len(rays))
    for halving in range(1, _HALVINGS + 1 if len(rays) else 0):
        trial = edge + 0.5**halving
        edge = np.where(judge.passes(model.batch(model.space.stretch(rays, trial))), trial, edge)
    return _digest(passed, edge)


def _digest(*arrays: Array) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update((array + 0.0).astype("<c16").tobytes())
    return digest.hexdigest()


def _tally_to_json(tally: Tally) -> dict[str, Any]:
    counts = [
        {
            "starts": count.table.starts.tolist(),
            "values": count.table.values.tolist(),
            "smallest": count.smallest and [count.smallest.radius, count.smallest.point.tolist()],
        }
        for count in tally.counts
    ]
    return {"directions": tally.directions, "evaluations": tally.evaluations, "counts": counts}


def _parse(content: dict[str, Any]) -> tuple[dict[str, Any], State]:
    tally = None
    if (saved := content["tally"]) is not None:
        counts = tuple(
            Count(
                Table(np.array(count["starts"]), np.array(count["values"], dtype=float)),
                count["smallest"] and Sample(count["smallest"][0], np.array(count["smallest"][1])),
            )
            for count in saved["counts"]
        )
        tally = Tally(saved["directions"], saved["evaluations"], counts)
    grid = checked_radii("radius", content["radius"])
    return dict(content["problem"]), State(int(content["seed"]), grid, tally)
