"""What the rest of the package may ask of an uncertain system."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Self

import control as ct
import numpy as np

from .._types import Array, Timebase, Values
from ..lti.statespace import Matrices, to_statespace
from ..uncertainty.space import Space
from .loop import Loop, stack_length
from .memo import Memo

_SORTED_AT_ONCE = 64


class Batch:
    """Perturbations of one model, and the systems that they make.

    Each iterator yields `rows`, positions in this batch, with the systems there. A sample
    that is ill-posed appears in none of them. Stacks are bounded in memory.
    """

    def __init__(self, model: "Model", points: Array) -> None:
        self.model = model
        self.points = points
        #: What the judges of these samples share.
        self.memo = Memo(len(points))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def coordinates(self) -> Array:
        """The rows in which the Δ of ``model.loop`` is linear. A row of NaN is ill-posed."""
        return self.points

    def take(self, rows: Array) -> Self:
        """The batch of the samples at the positions `rows`, keeping any work already done."""
        part = type(self)(self.model, self.points[rows])
        part.memo = self.memo.take(rows)
        return part

    def well_posed(self) -> Array:
        """Whether each sample defines a system."""
        return np.ones(len(self), dtype=bool)

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        """``(rows, matrices)``, where the systems of one stack have the same order."""
        raise TypeError(
            "this specification looks at a system, and an Uncertainty has none. Pass an "
            "UncertainSystem, or use an Indicator, which looks only at the values."
        )

    def channels(self, outputs: Array, inputs: Array) -> Iterator[tuple[Array, Matrices]]:
        """The `stacks` that are not empty, between some outputs and inputs."""
        # A slice copies nothing.
        chosen = [
            np.s_[k[0] : k[-1] + 1] if (np.diff(k) == 1).all() else k for k in (outputs, inputs)
        ]
        return ((rows, stack.between(*chosen)) for rows, stack in self.stacks() if rows.size)

    def state_matrices(self) -> Iterator[tuple[Array, Array]]:
        """``(rows, A)``, with A contiguous; cheaper than `stacks` where only poles matter."""
        for rows, stack in self.stacks():
            yield rows, np.ascontiguousarray(stack.A)

    def response(self, x: Array) -> Array:
        """The response at complex points, by sample, output, input and point.

        It is NaN for an ill-posed sample, and at a pole.
        """
        shape = len(self), len(self.model.output_labels), len(self.model.input_labels), len(x)
        found = np.full(shape, np.nan, dtype=complex)
        for rows, stack in self.stacks():
            # Every pair of a sample and a point is one solve, and they go in bounded stacks.
            samples, points = np.indices((rows.size, len(x))).reshape(2, -1)
            step = max(1, stack_length(stack.A.shape[-1] ** 2))
            for start in range(0, samples.size, step):
                own, at = samples[start : start + step], points[start : start + step]
                found[rows[own], :, :, at] = stack.take(own).response(np.asarray(x)[at])
        return found

    def systems(self) -> Iterator[tuple[int, ct.StateSpace]]:
        """``(row, system)``, one python-control object at a time."""
        for rows, stack in self.stacks():
            for k, row in enumerate(rows):
                yield int(row), self.model.statespace(stack.take(k))


class RaggedBatch(Batch):
    """A batch whose stacks come in no particular order, because its systems differ in order."""

    def systems(self) -> Iterator[tuple[int, ct.StateSpace]]:
        """``(row, system)``, in the order of the rows."""
        for start in range(0, len(self), _SORTED_AT_ONCE):
            piece = self.take(np.arange(start, min(start + _SORTED_AT_ONCE, len(self))))
            for row, system in sorted(Batch.systems(piece)):
                yield start + row, system


class Model(ABC):
    """A space of perturbations and the rule that makes a system of each.

    A model says what it can give, so that its users need not know its class: a response
    (`has_system`), state matrices (`has_states`), an M–Δ form (`m_delta`), or one that covers
    it (`enclosure`).
    """

    #: Whether a sample is a system, and so has a response.
    has_system = True
    #: Whether a sample has finitely many states, and so a batch has `stacks`.
    has_states = True
    #: Whether the Δ of `loop` is linear in the point.
    is_linear = False

    space: Space
    dt: Timebase = 0
    #: The signals outside Δ.
    input_labels: tuple[str, ...] = ()
    output_labels: tuple[str, ...] = ()
    #: The M–Δ form, where one is known. Fast paths and deterministic margins need it.
    loop: Loop | None = None
    #: If it has Padé approximations, the `Twins` against which they are checked.
    twins: Any = None

    @abstractmethod
    def batch(self, points: Array) -> Batch:
        """The samples at `points`."""

    def batch_of(self, values: Values | None) -> tuple[Batch, bool]:
        """The samples at a user's `values`, and whether those were a batch.

        With dynamic blocks the batch belongs to another model, so judge it with `batch.model`.
        """
        space, points, batched = self.space.locate(values)
        return (self if space is self.space else self.over(space)).batch(points), batched

    def over(self, space: Space) -> "Model":
        """The same system, with the dynamic blocks exchanged for those of `space`."""
        twin = copy.copy(self)
        twin.space = space
        return twin

    @property
    def analysis_points(self) -> Mapping[str, "Model"]:
        """For each analysis point, the same closed loop from just after it to just before it.

        That model has the same `space`, `dt` and states, and its response is -T. Asking for
        a point that is on no loop, or that enters twice, is a `ValueError`.
        """
        return {}

    def undefined(self, point: Array) -> str | None:
        """Which quantity has no meaning at a point, if that is why it is ill-posed."""
        return None

    def assumptions(self) -> tuple[str, ...]:
        """What every answer about this model rests on, in sentences that results print."""
        return ()

    def doubts(self, radius: float) -> tuple[str, ...]:
        """Why the matrices of samples up to `radius` may not be the model that the user wrote.

        An analysis warns of each, and then says neither "converged" nor "proved".
        """
        return ()

    def m_delta(self) -> Any:
        """The model as an `LFTModel`, which proofs take, or None if it is not rational."""
        return self if self.is_linear else None

    def enclosure(self, radius: float, *, coarse: bool = False) -> "Model | None":
        """An M–Δ model whose samples up to size 1 include all of this one's up to `radius`.

        It lets a proof serve a model whose Δ is not linear in the point. None if there is none.
        The `coarse` one lets each quantity range freely. It holds more samples, but has a far
        smaller Δ, and so is proved sooner. It is None where it would be the same.
        """
        return None

    def statespace(self, matrices: Matrices) -> ct.StateSpace:
        """One sample as a python-control system, with the model's labels and time base."""
        return to_statespace(
            matrices, self.dt, inputs=list(self.input_labels), outputs=list(self.output_labels)
        )


class AnalysisPoints(Mapping[str, Model]):
    """Models by name, each made when it is asked for, so that a faulty one spoils no other."""

    def __init__(self, names: Collection[str], make: Callable[[str], Model]) -> None:
        self._names, self._make = names, make

    def __getitem__(self, name: str) -> Model:
        return self._make(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class BareModel(Model):
    """Perturbations with no system, which is all that an `Indicator` needs."""

    has_system = has_states = False

    def __init__(self, space: Space) -> None:
        self.space = space

    def batch(self, points: Array) -> Batch:
        return Batch(self, points)
