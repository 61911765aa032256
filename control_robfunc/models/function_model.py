"""An uncertain system that is whatever a user's function builds."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, Self

import control as ct
import numpy as np

from .._types import Array
from ..lti.realization.companion import companion_forms, monic
from ..lti.realization.realize import realize
from ..lti.statespace import Matrices, is_discrete
from ..uncertainty.space import Space
from .dynamics import tune_to_poles
from .loop import stack_length
from .model import Model, RaggedBatch

#: The most bytes of built systems that a batch keeps. Samples beyond that are built again.
MAX_KEPT = 1 << 28
#: The most samples that are built before any is judged.
_MOST_AT_ONCE = 512

_KINDS = (ct.StateSpace, ct.TransferFunction)
_FLOAT = np.dtype(float)


class FunctionModel(Model):
    """The systems ``build(**values)``, whose order may vary from sample to sample.

    The nominal system is built at once. It fixes the labels, the size and the time base.
    """

    def __init__(self, build: Callable[..., Any], space: Space) -> None:
        if not callable(build) or isinstance(build, ct.InputOutputSystem):
            raise TypeError(
                f"build must be a function that returns a system, got {type(build).__name__}"
            )
        self.build = build
        nominal, points, _ = space.locate({})
        values = nominal.decode_each(points)[0]
        system = build(**values)
        self._check_type(system, values)
        a = self._realize(system, values).A
        self.nstates, self.dt = len(a), system.dt
        self.input_labels = tuple(system.input_labels)
        self.output_labels = tuple(system.output_labels)
        self.space = tune_to_poles(space, a, self.dt)

    def batch(self, points: Array) -> "FunctionBatch":
        return FunctionBatch(self, points)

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
            system = build(**values)
            if not (
                isinstance(system, _KINDS)
                and system.noutputs == outputs
                and system.ninputs == inputs
                and system.dt == dt
            ):
                self._check_unusual(system, values, shape)
            if not isinstance(system, ct.StateSpace):
                if is_siso:
                    num, den = system.num_array.item(), system.den_array.item()
                    fractions[len(num), len(den)] += row, num.tolist() + den.tolist()
                    continue
                system = self._realize(system, values)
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
                raise ValueError(self._complaint(self._values(points, broken[0]), problem))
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
            values = self._values(points, rows[k])
            try:
                num, den = monic(nums[k], dens[k])
            except ValueError as error:
                raise ValueError(self._complaint(values, str(error))) from None
            packed = companion_forms(num[None], den[None], discrete)
            yield rows[k : k + 1], Matrices.split(packed, len(den) - 1)
        if plain.any():
            leading = dens[plain, :1]
            padded = np.zeros((len(leading), dens.shape[1]))
            padded[:, padding:] = nums[plain] / leading
            packed = companion_forms(padded, dens[plain] / leading, discrete)
            yield rows[plain], Matrices.split(packed, dens.shape[1] - 1)

    def _realize(self, system: ct.LTI, values: dict[str, Any]) -> Matrices:
        try:
            return realize(system)
        except ValueError as error:
            raise ValueError(self._complaint(values, str(error))) from None

    def _check_type(self, system: Any, values: dict[str, Any]) -> None:
        if not isinstance(system, _KINDS):
            problem = (
                f"it must return a StateSpace or TransferFunction, not {type(system).__name__}"
            )
            raise TypeError(self._complaint(values, problem))

    def _check_unusual(self, system: Any, values: dict[str, Any], shape: tuple[int, int]) -> None:
        """Refuse a system, unless it only leaves its time base open."""
        self._check_type(system, values)
        if (system.noutputs, system.ninputs) != shape:
            problem = (
                f"the system is {system.noutputs}x{system.ninputs}, but the nominal one is "
                f"{shape[0]}x{shape[1]}; the numbers of outputs and inputs must not change"
            )
            raise ValueError(self._complaint(values, problem))
        if system.dt is not None and (system.dt or self.dt):
            problem = (
                f"the system has dt = {system.dt}, but the nominal one has dt = {self.dt}; the "
                "time base must not change. For an uncertain period, return systems with dt=True"
            )
            raise ValueError(self._complaint(values, problem))

    def _values(self, points: Array, row: int) -> dict[str, Any]:
        return self.space.decode_each(points[row : row + 1])[0]

    def _complaint(self, values: dict[str, Any], problem: str) -> str:
        shown = ", ".join(f"{name}={_show(value)}" for name, value in values.items())
        return f"{getattr(self.build, '__name__', 'build')}({shown}): {problem}"


def _show(value: Any) -> str:
    if isinstance(value, ct.StateSpace):
        return f"<system with {value.nstates} states>"
    return repr(value.tolist() if np.size(value) <= 16 and hasattr(value, "tolist") else value)


class _Store:
    """The systems built so far for a batch, which the batches taken from it share."""

    def __init__(self, length: int) -> None:
        self.stacks: list[Matrices] = []
        #: For each sample, which stack holds it (-1 if none), and where.
        self.homes, self.places = np.full(length, -1), np.zeros(length, dtype=int)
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

    def stacks(self) -> Iterator[tuple[Array, Matrices]]:
        model, store = self.model, self._store
        homes = store.homes[self._samples]
        for home in np.unique(homes[homes >= 0]):
            rows = np.flatnonzero(homes == home)
            places = store.places[self._samples[rows]]
            yield rows, store.stacks[home].take(places)
        missing = np.flatnonzero(homes < 0)
        outputs, inputs = len(model.output_labels), len(model.input_labels)
        entries = (model.nstates + outputs) * (model.nstates + inputs)
        step = min(_MOST_AT_ONCE, stack_length(entries))
        for start in range(0, len(missing), step):
            piece = missing[start : start + step]
            built = [(piece[rows], stack) for rows, stack in model.stacks_at(self.points[piece])]
            for rows, stack in built:
                store.keep(self._samples[rows], stack)
            # A judge may work in place, so it gets a copy.
            yield from ((rows, Matrices(*map(np.array, stack))) for rows, stack in built)
