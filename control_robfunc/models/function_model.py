"""An uncertain system that is whatever a user's function builds."""

import copy
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Self

import control as ct
import numpy as np

from .._clock import poll
from .._types import Array
from ..lti.realization.companion import monic
from ..lti.realization.realize import realize
from ..lti.realization.sections import fraction_forms
from ..lti.statespace import Matrices, is_discrete
from ..uncertainty.space import Space
from .dynamics import tune_to_poles
from .loop import stack_length
from .model import Model, RaggedBatch
from .stand_in import doubts_within

#: The most bytes of built systems that a batch keeps. Samples beyond that are built again.
MAX_KEPT = 1 << 28
#: The most samples that are built before any is judged.
_MOST_AT_ONCE = 512

_KINDS = (ct.StateSpace, ct.TransferFunction)
_FLOAT = np.dtype(float)
#: In place of the stack that holds a sample.
_NOT_BUILT, _ILL_POSED = -1, -2


class FunctionModel(Model):
    """The systems ``build(**values)``, whose order may vary from sample to sample.

    The nominal system is built at once. It fixes the labels, the size and the time base.
    Where the function returns None, the sample is ill-posed.
    """

    #: The search for failures goes as far as these.
    probe_radii: tuple[float, ...] = (1.0, 3.0, 10.0)

    def __init__(self, build: Callable[..., Any], space: Space) -> None:
        if not callable(build) or isinstance(build, ct.InputOutputSystem):
            raise TypeError(
                f"build must be a function that returns a system, got {type(build).__name__}"
            )
        self.build, self.name = build, getattr(build, "__name__", "build")
        self.label = f"the function {self.name!r}"
        self._adopt(space)

    def _adopt(self, space: Space) -> None:
        self.space, points, _ = space.locate({})
        system = self._call(points[0], self.space.decode_each(points)[0])
        self._check_type(system, points[0])
        a = self._realize(system, points[0]).A
        self.nstates, self.dt = len(a), system.dt
        self.input_labels = tuple(system.input_labels)
        self.output_labels = tuple(system.output_labels)
        self.space = tune_to_poles(space, a, self.dt)

    def batch(self, points: Array) -> "FunctionBatch":
        return FunctionBatch(self, points)

    def fixed(self, values: Mapping[int, Any]) -> Self:
        """The model of the other blocks, with those at some positions held at these values."""
        twin, space = copy.copy(self), self.space
        twin.build = partial(self.build, **{space.names[k]: value for k, value in values.items()})
        twin._adopt(Space(block for k, block in enumerate(space.blocks) if k not in values))
        return twin

    def undefined(self, point: Array) -> str | None:
        is_missing = self._call(point, self.space.decode_each(point[None])[0]) is None
        return f"{self.label} returned None" if is_missing else None

    def _call(self, point: Array, values: dict[str, Any]) -> Any:
        try:
            return self.build(**values)
        except Exception as error:
            self._name_the_sample(error, point)
            raise

    def _name_the_sample(self, error: Exception, point: Array) -> None:
        error.add_note(
            f"This is from {self.name}{self.space.show(point)}. Where there is no system, the "
            "function may return None, and that sample fails."
        )

    def doubts(self, radius: float) -> tuple[str, ...]:
        return doubts_within(self, radius)

    def stacks_at(self, points: Array) -> Iterator[tuple[Array, Matrices]]:
        """Build the systems at `points`, and stack those that have one order."""
        build, dt, shape = self.build, self.dt, (len(self.output_labels), len(self.input_labels))
        outputs, inputs = shape
        is_siso = shape == (1, 1)
        # Rows and flat copies of the numbers, by order. A function may refill one object.
        fractions: dict[tuple[int, int], list[Any]] = defaultdict(list)
        others: dict[tuple[int, Any], list[Any]] = defaultdict(list)
        # This loop is all that each sample costs beside `build`; the rest is done in stacks.
        for row, values in enumerate(self.space.decode_each(points)):
            poll()
            try:
                system = build(**values)
            except Exception as error:
                self._name_the_sample(error, points[row])
                raise
            if system is None:
                continue
            if not (
                isinstance(system, _KINDS)
                and system.noutputs == outputs
                and system.ninputs == inputs
                and system.dt == dt
            ):
                self._check_unusual(system, points[row], shape)
            if not isinstance(system, ct.StateSpace):
                if is_siso:
                    num, den = system.num_array.item(), system.den_array.item()
                    fractions[len(num), len(den)] += row, num.tolist() + den.tolist()
                    continue
                system = self._realize(system, points[row])
            a, b, c, d = system.A, system.B, system.C, system.D
            if not a.dtype is b.dtype is c.dtype is d.dtype is _FLOAT:
                common = np.result_type(a, b, c, d, float)
                a, b, c, d = (part.astype(common) for part in (a, b, c, d))
            others[len(a), a.dtype] += row, a.tobytes() + b.tobytes() + c.tobytes() + d.tobytes()
        for (length, _), group in fractions.items():
            nums, dens = np.hsplit(np.array(group[1::2]), [length])
            yield from self._realize_fractions(points, np.array(group[::2]), nums, dens)
        for (n, dtype), group in others.items():
            rows = np.array(group[::2])
            flat = np.frombuffer(b"".join(group[1::2]), dtype).reshape(len(rows), -1)
            if (broken := rows[~np.isfinite(flat).all(axis=1)]).size:
                problem = "the matrices of the system have NaN or infinite entries"
                raise ValueError(self._complaint(points[broken[0]], problem))
            pieces = np.hsplit(flat, np.cumsum([n * n, n * inputs, outputs * n]))
            sizes = (n, n), (n, inputs), (outputs, n), shape
            parts = zip(pieces, sizes, strict=True)
            yield rows, Matrices(*(part.reshape(len(rows), *size) for part, size in parts))

    def _realize_fractions(
        self, points: Array, rows: Array, nums: Array, dens: Array
    ) -> Iterator[tuple[Array, Matrices]]:
        """Realise SISO transfer functions together, and any that is out of the ordinary alone."""
        plain = np.isfinite(nums).all(axis=1) & np.isfinite(dens).all(axis=1) & (dens[:, 0] != 0)
        padding, discrete = dens.shape[1] - nums.shape[1], is_discrete(self.dt)
        plain &= padding >= 0 and not (np.iscomplexobj(nums) or np.iscomplexobj(dens))
        for k in np.flatnonzero(~plain):
            try:
                num, den = monic(nums[k], dens[k])
            except ValueError as error:
                raise ValueError(self._complaint(points[rows[k]], str(error))) from None
            packed = fraction_forms(num[None], den[None], discrete)
            yield rows[k : k + 1], Matrices.split(packed, len(den) - 1)
        if plain.any():
            padded = np.pad(nums[plain], ((0, 0), (padding, 0)))
            packed = fraction_forms(padded, dens[plain], discrete)
            yield rows[plain], Matrices.split(packed, dens.shape[1] - 1)

    def _realize(self, system: ct.LTI, point: Array) -> Matrices:
        try:
            return realize(system)
        except ValueError as error:
            raise ValueError(self._complaint(point, str(error))) from None

    def _check_type(self, system: Any, point: Array) -> None:
        if not isinstance(system, _KINDS):
            problem = (
                f"it must return a StateSpace or TransferFunction, not {type(system).__name__}"
            )
            raise TypeError(self._complaint(point, problem))

    def _check_unusual(self, system: Any, point: Array, shape: tuple[int, int]) -> None:
        """Refuse a system, unless it only leaves its time base open."""
        self._check_type(system, point)
        if (system.noutputs, system.ninputs) != shape:
            problem = (
                f"the system is {system.noutputs}x{system.ninputs}, but the nominal one is "
                f"{shape[0]}x{shape[1]}; the numbers of outputs and inputs must not change"
            )
            raise ValueError(self._complaint(point, problem))
        if system.dt is not None and (system.dt or self.dt):
            problem = (
                f"the system has dt = {system.dt}, but the nominal one has dt = {self.dt}; the "
                "time base must not change. For an uncertain period, return systems with dt=True"
            )
            raise ValueError(self._complaint(point, problem))

    def _complaint(self, point: Array, problem: str) -> str:
        return f"{self.name}{self.space.show(point)}: {problem}"


class _Store:
    """The systems built so far for a batch, which the batches taken from it share."""

    def __init__(self, length: int) -> None:
        self.stacks: list[Matrices] = []
        #: For each sample, which stack holds it, and where.
        self.homes, self.places = np.full(length, _NOT_BUILT), np.zeros(length, dtype=int)
        self.bytes = 0

    def keep(self, samples: Array, stack: Matrices) -> None:
        size = sum(part.nbytes for part in stack)
        if self.bytes + size <= MAX_KEPT:
            self.homes[samples], self.places[samples] = len(self.stacks), np.arange(len(samples))
            self.stacks.append(stack)
            self.bytes += size


class FunctionBatch(RaggedBatch):
    """Samples of a `FunctionModel`. Each is built when it is first looked at, and then kept."""

    model: FunctionModel

    def __init__(self, model: FunctionModel, points: Array) -> None:
        super().__init__(model, points)
        self._store, self._samples = _Store(len(points)), np.arange(len(points))

    def take(self, rows: Array) -> Self:
        part = super().take(rows)
        part._store, part._samples = self._store, self._samples[rows]
        return part

    def well_posed(self) -> Array:
        for _ in self._build():
            pass
        return self._store.homes[self._samples] != _ILL_POSED

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        store = self._store
        homes = store.homes[self._samples]
        for home in np.unique(homes[homes >= 0]):
            rows = np.flatnonzero(homes == home)
            places = store.places[self._samples[rows]]
            yield rows, store.stacks[home].take(places)
        # A judge may work in place, so it gets a copy.
        yield from ((rows, Matrices(*map(np.array, stack))) for rows, stack in self._build())

    def _build(self) -> Iterator[tuple[Array, Matrices]]:
        """The stacks of the samples that are not in the store yet."""
        model, store = self.model, self._store
        missing = np.flatnonzero(store.homes[self._samples] == _NOT_BUILT)
        outputs, inputs = len(model.output_labels), len(model.input_labels)
        entries = (model.nstates + outputs) * (model.nstates + inputs)
        step = min(_MOST_AT_ONCE, stack_length(entries))
        for start in range(0, len(missing), step):
            piece = missing[start : start + step]
            built = [(piece[rows], stack) for rows, stack in model.stacks_at(self.points[piece])]
            store.homes[self._samples[piece]] = _ILL_POSED
            for rows, stack in built:
                store.homes[self._samples[rows]] = _NOT_BUILT
                store.keep(self._samples[rows], stack)
            yield from built
