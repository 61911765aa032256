"""The order of the work on one condition, and the samples that its requirements share."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._clock import Clock, OutOfTimeError, Pace, now
from .._types import Array
from ..specs.specification import Specification
from .condition import OperatingCondition
from .examinee import BRIEF, Examinee, SignOffTerms
from .standing import Standing

#: The plain samples that every cell gets.
_GLANCE = 2048


@dataclass(frozen=True)
class Examiner(SignOffTerms):
    """The whole problem, as a function that workers can call on one condition."""

    conditions: Sequence[OperatingCondition]
    specs: Sequence[Specification]

    def __call__(self, index: int, standings: list[Standing], seconds: float) -> list[Standing]:
        """Bring the `standings` of one condition forward in place, and return them."""
        cells = [
            Examinee(self, self.conditions[index], spec, standing, shared=len(self.specs) > 1)
            for spec, standing in zip(self.specs, standings, strict=True)
            if not standing.is_finished
        ]
        with suppress(OutOfTimeError):
            _examine(cells, Clock(seconds))
        for cell in cells:
            with cell.guard():
                cell.include_failures()
        return standings


def _examine(cells: list[Examinee], clock: Clock) -> None:
    """The cheap work comes first, so that a hard cell cannot starve the others."""
    for cell in cells:
        with cell.guard():
            cell.begin()
    cells = [cell for cell in cells if not cell.standing.is_finished]

    pace = Pace(clock)
    seconds_a_sample = _sample(cells, clock.share(0.15), pace, _GLANCE)
    rare = [cell for cell in cells if cell.is_rare(seconds_a_sample, clock)]
    _sample([cell for cell in cells if cell not in rare], clock.share(0.3), pace)

    unsearched = [cell for cell in cells if not cell.standing.is_searched]
    for cell, own in _in_turn(unsearched, clock.share(0.5)):
        with cell.guard():
            cell.search(own, clock)
    for cell, own in _in_turn(cells, clock.share(0.3)):
        with cell.guard():
            cell.prove(own.share(0.6), is_brief=not cell.standing.is_open)
            cell.bound_worst(Clock(min(own.left, BRIEF)))

    rare = [c for c in rare if c.standing.is_open and c.wants_weighing(seconds_a_sample, clock)]
    for cell, own in _in_turn(rare, clock):
        with cell.guard():
            cell.settle_rare(own)
    _sample([cell for cell in cells if cell.standing.allowed], clock, pace)


def _in_turn(cells: list[Examinee], clock: Clock) -> Iterator[tuple[Examinee, Clock]]:
    """Each cell with an equal part of the time that the earlier ones have left."""
    for k, cell in enumerate(cells):
        if clock.allows() and not cell.standing.error:
            yield cell, clock.share(1 / (len(cells) - k))


def _sample(cells: list[Examinee], clock: Clock, pace: Pace, most: float = math.inf) -> float:
    """Judge plain samples until each cell is decided or has `most`. Return the seconds of one.

    The cells that have come equally far see the same batch, and so share its matrices.
    """
    began, done = now(), 0
    sampled = [cell for cell in cells if cell.standing.is_open]
    with suppress(OutOfTimeError):
        while waiting := [c for c in sampled if c.standing.is_open and c.standing.samples < most]:
            position = min(cell.standing.samples for cell in waiting)
            group = [cell for cell in waiting if cell.standing.samples == position]
            normals = group[0].draw(position)
            for rows in pace.slices(len(normals)):
                clock.check()
                with group[0].guard(lets_time_through=True):
                    _judge(group, group[0].law.points(normals[rows]))
                if group[0].standing.error:  # The others go on from where they are.
                    break
                done += rows.stop - rows.start
            else:
                for cell in group:
                    cell.look()
    for cell in sampled:
        cell.look(is_last=True)
    return (now() - began) / max(done, 1)


def _judge(group: list[Examinee], points: Array) -> None:
    """Add the same samples to the count of each cell."""
    passed = np.ones((len(group), len(points)), dtype=bool)
    for rows, batch, tier in group[0].assessor.batches(points):
        for cell, verdicts in zip(group, passed, strict=True):
            if not cell.standing.error:
                with cell.guard(lets_time_through=True):
                    verdicts[rows] = cell.assessor.judge(tier).passes(batch)
    for cell, verdicts in zip(group, passed, strict=True):
        cell.count(points, verdicts)
