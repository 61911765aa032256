"""A model as the user wrote it: steps of complex arithmetic, at one value of s or z at a time.

Rounding the entries of a state matrix can move a peak or a pole far more than rounding the
user's numbers would. These steps never form such a matrix, and they need no states.

Every value is an array by sample, point, output and input. An axis along which it does not
change has length 1, so what is certain is worked out once for all samples, and what is static
once for all points. A value is NaN at a pole.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..lti import stacks
from ..lti.exact import as_integers
from ..lti.statespace import Matrices

#: Horner's scheme is trusted while the terms of a polynomial exceed their sum by less than this.
_CANCELLATION = 1e4
#: With more states than this, it pays to close them once, ahead of the blocks of many samples.
_MANY_STATES = 12


def _no_block(key: str, x: Array) -> Array:
    raise KeyError(key)


class Setting(NamedTuple):
    """Where steps are evaluated."""

    #: The complex points, as a vector.
    x: Array
    #: ``block(key, x)`` is the value of one copy of a block at the points x.
    block: Callable[[str, Array], Array] = _no_block
    #: What is done to the result of each step. A check disturbs it, to see how errors grow.
    rounding: Callable[[Array], Array] = np.asarray
    #: It is shown each matrix that a step divides by.
    on_division: Callable[[Array], None] | None = None
    #: It is shown each `Held` and `Cleared` rule on the way, with its setting.
    on_note: Callable[[tuple[Any, "Setting"]], None] | None = None
    #: Whether x is z, for those who look at such notes.
    is_discrete: bool = False


class Step:
    """``rule(setting, *values of the operands)``. A rule must pickle."""

    def __init__(self, rule: Callable[..., Array], *operands: "Step", width: int = 1) -> None:
        self.rule, self.operands = rule, operands
        #: The side of the largest matrix on the way here, which bounds the memory of a point.
        self.width: int = max([width, *[operand.width for operand in operands]])

    def __add__(self, other: "Step") -> "Step":
        return Step(total, self, other)

    def __sub__(self, other: "Step") -> "Step":
        return self + constant(-1.0) @ other

    def __matmul__(self, other: "Step") -> "Step":
        return Step(product, self, other)

    @cached_property
    def program(self) -> list[tuple[Callable[..., Array], tuple[int, ...]]]:
        """Each distinct step after its operands, as its rule and their places in this list."""
        places: dict[Step, int] = {}
        waiting = [self]
        while waiting:  # Without recursion, since a ladder is deeper than Python's stack.
            step = waiting.pop()
            missing = [operand for operand in step.operands if operand not in places]
            if missing:
                waiting += [step, *missing]
            else:
                places.setdefault(step, len(places))
        return [(step.rule, tuple(places[x] for x in step.operands)) for step in places]

    def rules(self) -> Iterator[Callable[..., Array]]:
        """The rules of its steps, and those of the steps that any of them holds."""
        for rule, _ in self.program:
            yield rule
            for held in [*getattr(rule, "__dict__", {}).values(), *getattr(rule, "args", ())]:
                if isinstance(held, Step):
                    yield from held.rules()

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_program, (self.program, self.width)

    def __call__(self, setting: Setting) -> Array:
        """The value."""
        last_use = {place: k for k, (_, places) in enumerate(self.program) for place in places}
        values: dict[int, Array] = {}
        with np.errstate(all="ignore"):
            for k, (rule, places) in enumerate(self.program):
                values[k] = setting.rounding(rule(setting, *[values[place] for place in places]))
                for place in places:
                    if last_use[place] == k:
                        values.pop(place, None)
        return values[len(self.program) - 1]


def _from_program(program: list[tuple[Callable[..., Array], tuple[int, ...]]], width: int) -> Step:
    steps: list[Step] = []
    for rule, places in program:
        steps.append(Step(rule, *[steps[place] for place in places], width=width))
    return steps[-1]


def constant(matrix: Any) -> Step:
    """A number or a matrix."""
    matrix = np.array(matrix, dtype=float, ndmin=2)
    return Step(_Fixed(matrix[None, None]), width=max(matrix.shape))


def placed(shape: Sequence[int], parts: Iterable[tuple[Step, int, int]]) -> Step:
    """A matrix with the sum of each ``(part, row, col)`` in its place, and zeros elsewhere."""
    parts = list(parts)
    rule = _Placing(tuple(shape), tuple(part[1:] for part in parts))
    return Step(rule, *[part[0] for part in parts], width=max(shape))


def selected(matrix: Step, rows: Iterable[int], cols: Iterable[int]) -> Step:
    """Some rows and columns."""
    return Step(_Selecting(list(rows), list(cols)), matrix)


def inverse(square: Step, size: int = 1) -> Step:
    """The inverse of a matrix with `size` rows."""
    return Step(solution, square, constant(np.eye(size)))


def with_states(packed: Step, shape: Sequence[int], states: int) -> Step:
    """D + C (xI - A)⁻¹ B, for ``[[A, B], [C, D]]`` of some `shape`."""
    own, outputs, inputs = range(states), range(states, shape[0]), range(states, shape[1])
    if not states:
        return packed
    shifted = Step(_shifted, selected(packed, own, own))
    response = Step(solution, shifted, selected(packed, own, inputs))
    return selected(packed, outputs, inputs) + selected(packed, outputs, own) @ response


def total(setting: Setting, *terms: Array) -> Array:
    """The sum. A scalar is added to every entry of a matrix."""
    return reduce(np.add, terms)


def product(setting: Setting, *factors: Array) -> Array:
    """The product, from left to right. A scalar acts on every channel of a matrix."""
    return reduce(_times, factors)


def solution(setting: Setting, square: Array, right: Array) -> Array:
    """``inv(square) @ right``."""
    return _solved(square, right, setting)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """The polynomial with these `coefficients`, the highest power first, divided by the first.

    Near its roots, as near z = 1 for a quickly sampled system, Horner's scheme loses every digit.
    There the value is worked out in integers, and rounded once.
    """

    coefficients: Array

    def __call__(self, setting: Setting) -> Array:
        own, x = self.coefficients, setting.x
        values = np.polyval(own, x)
        if len(own) > 2:
            terms = np.polyval(np.abs(own), np.abs(x))
            for k in np.flatnonzero(_CANCELLATION * np.abs(values) < terms):
                values[k] = _exact_value(own, x[k])
        return (values / own[0])[None, :, None, None]


@dataclass(frozen=True, eq=False)
class Closure:
    """A constant `matrix` with blocks and states closed around its first rows and columns.

    The lines of the blocks come first: for each of `copies`, its key and its number of lines.
    The `states` follow. The inputs are u and its first derivatives, up to `degree`.
    """

    matrix: Array
    copies: tuple[tuple[str, int], ...]
    states: int
    degree: int = 0

    def __call__(self, setting: Setting) -> Array:
        values = {key: setting.rounding(setting.block(key, setting.x)) for key, _ in self.copies}
        lines, packed = sum(side for _, side in self.copies), self.matrix[None, None]
        samples = max((len(value) for value in values.values()), default=1)
        if samples > 1 and self.states > max(lines, _MANY_STATES):
            order = np.roll(np.arange(lines + self.states), -lines)
            rows, cols = (np.r_[order, order.size : side] for side in self.matrix.shape)
            packed = state_response(packed[:, :, rows][..., cols], self.states, setting)
            packed = self._around_blocks(packed, values, setting)
        else:
            packed = self._around_blocks(packed, values, setting)
            packed = state_response(packed, self.states, setting)
        if not self.degree:
            return packed
        parts = np.split(packed, self.degree + 1, axis=-1)
        x = setting.x[None, :, None, None]
        return reduce(lambda higher, part: higher * x + part, parts[::-1])

    def _around_blocks(self, packed: Array, values: dict[str, Array], setting: Setting) -> Array:
        """M22 + M21 (I - Δ M11)⁻¹ Δ M12."""
        if not self.copies:
            return packed
        leading = np.broadcast_shapes(*(part.shape[:2] for part in (packed, *values.values())))
        lines, start = sum(side for _, side in self.copies), 0
        read = np.zeros(
            (*leading, lines, packed.shape[-1]), np.result_type(packed, *values.values())
        )
        for key, side in self.copies:
            rows, cols = values[key].shape[2:]
            own = packed[..., start : start + cols, :]
            read[..., start : start + rows, :] = _times(values[key], own)
            start += side
        driven = read[..., lines:]
        if packed[..., :lines, :lines].any():
            driven = _solved(np.eye(lines) - read[..., :lines], driven, setting)
        return packed[..., lines:, lines:] + _times(packed[..., lines:, :lines], driven)


@dataclass(frozen=True)
class BlockValue:
    """One copy of the block with this `key`."""

    key: str

    def __call__(self, setting: Setting) -> Array:
        return setting.block(self.key, setting.x)


@dataclass(frozen=True, eq=False)
class Held:
    """It passes on the response of a plant behind a hold, which only matrices can give.

    They were sampled from the continuous `stand_in`, which has the nominal `poles` and should
    have the response of `written`.
    """

    stand_in: Step
    written: Step
    poles: Array

    def __call__(self, setting: Setting, sampled: Array) -> Array:
        if setting.on_note:
            setting.on_note((self, setting))
        return sampled


@dataclass(frozen=True, eq=False)
class Cleared:
    """It passes on the value of a fraction, which dropped the eigenvalues of `state_matrix`."""

    state_matrix: Step

    def __call__(self, setting: Setting, fraction: Array) -> Array:
        if setting.on_note:
            setting.on_note((self, setting))
        return fraction


def state_response(packed: Array, states: int, setting: Setting) -> Array:
    """D + C (xI - A)⁻¹ B, for a value ``[[A, B], [C, D]]``."""
    if not states:
        return packed
    a, b, c, d = Matrices.split(packed, states)
    return d + _times(c, _solved(_shifted(setting, a), b, setting))


@dataclass(frozen=True, eq=False)
class _Fixed:
    value: Array

    def __call__(self, setting: Setting) -> Array:
        return self.value


@dataclass(frozen=True, eq=False)
class _Placing:
    shape: tuple[int, ...]
    corners: tuple[tuple[int, int], ...]

    def __call__(self, setting: Setting, *parts: Array) -> Array:
        leading = np.broadcast_shapes(*{part.shape[:2] for part in parts})
        whole = np.zeros((*leading, *self.shape), np.result_type(*{part.dtype for part in parts}))
        for part, (row, col) in zip(parts, self.corners, strict=True):
            whole[..., row : row + part.shape[2], col : col + part.shape[3]] += part
        return whole


@dataclass(frozen=True, eq=False)
class _Selecting:
    rows: list[int]
    cols: list[int]

    def __call__(self, setting: Setting, matrix: Array) -> Array:
        return matrix.take(self.rows, axis=2).take(self.cols, axis=3)


def _shifted(setting: Setting, a: Array) -> Array:
    return setting.x[:, None, None] * np.eye(a.shape[-1]) - a


def _times(left: Array, right: Array) -> Array:
    is_elementwise = (1, 1) in (left.shape[2:], right.shape[2:]) or left.shape[3] == 1
    return left * right if is_elementwise else left @ right


def _solved(square: Array, right: Array, setting: Setting) -> Array:
    """Elimination and one step of refinement, which is accurate however the rows are scaled.

    Skeel, "Iterative refinement implies numerical stability for Gaussian elimination" (1980).
    """
    if setting.on_division:
        setting.on_division(square)
    if square.shape[-1] == 1:
        # An overflow below the line must not pass for a gain of zero.
        return right / np.where(np.isfinite(square) & (square != 0), square, np.nan)
    leading = np.broadcast_shapes(square.shape[:-2], right.shape[:-2])
    square, right = (
        np.broadcast_to(part, leading + part.shape[-2:]).reshape(-1, *part.shape[-2:])
        for part in (square, right)
    )
    first = stacks.solve(square, right)
    refined = first + stacks.solve(square, right - square @ first)
    return refined.reshape(leading + right.shape[1:])


def _exact_value(coefficients: Array, x: complex) -> complex:
    """Horner's scheme with no rounding. Every float is an integer over a power of two."""
    (real, imaginary), unit = as_integers(np.array([x.real, x.imag]))
    numerators, denominator = as_integers(coefficients)
    # The partial sum is (a + jb) / (power * denominator).
    a, b, power = numerators[0], 0, 1
    for numerator in numerators[1:]:
        power *= unit
        a, b = a * real - b * imaginary + numerator * power, a * imaginary + b * real
    try:
        return complex(a / (power * denominator), b / (power * denominator))
    except OverflowError:
        return complex(np.nan)
