"""Uncertain systems that may be improper, and the operations on them.

No operation cancels a pole or adds one: the characteristic polynomial of a result is the
denominator that python-control's transfer-function arithmetic would give. Everything holds with
the shift z in place of s.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from .._types import Array
from ..lti.stacks import reachable
from . import lft
from .arithmetic import SingularError
from .lft import LFT, Tag, identity
from .reduction import is_zero, reduced
from .zero_dynamics import states_to_eliminate

#: How many results are remembered, and the most entries of a form whose results are.
_RESULTS, _ENTRIES = 512, 2500

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """Keep the latest results of a function of small forms.

    The layouts of one expression repeat most of each other's steps, and so do the loops of one
    plant with one controller after another.
    """

    @wraps(function)
    def recall(*operands: "Form") -> Any:
        if sum([operand.system.matrix.size for operand in operands]) > _ENTRIES:
            return function(*operands)
        return _result(function, *operands)

    return cast(Function, recall)


@lru_cache(_RESULTS)
def _result(function: Callable[..., Any], *operands: "Form") -> Any:
    return function(*operands)


@dataclass(frozen=True, eq=False)
class Form:
    """A proper `system` that is fed with the input and its derivatives, [u; su; ...; s^degree u].

    The degree is as low as it can be, so it is 0 exactly when the whole is proper.
    """

    system: LFT
    degree: int = 0
    #: False for a quotient whose states fail at some values of the blocks where it exists.
    is_regular: bool = True
    #: True if it is known to have no copy of a block that `reduced` would remove.
    is_reduced: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        outputs, inputs = self.system.shape
        return outputs, inputs // (self.degree + 1)

    @cached_property
    def _content(self) -> tuple[Any, ...]:
        # The strides count, since they can change the rounding of a product.
        matrix, tags = self.system.matrix, self.system.tags
        return matrix.tobytes(), matrix.shape, matrix.strides, tags, self.degree, self.is_regular

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Form) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content[0])

    def take(self, rows: Sequence[int], cols: Sequence[int]) -> "Form":
        """Some of the outputs and inputs."""
        every = [j * self.shape[1] + col for j in range(self.degree + 1) for col in cols]
        return _lowest(self.system.take(rows, every), self.degree)

    @remembered
    def __matmul__(self, first: "Form") -> "Form":
        """The series connection in which the signal passes through `first`, then `self`."""
        if self._is_filter_for(first) or first._is_filter_for(self):
            return Form(self.system @ first.system, is_reduced=True)
        return _lowest(self.system @ _derivatives(first, self.degree), self.degree + first.degree)

    def _is_filter_for(self, other: "Form") -> bool:
        """Whether this is a certain, proper scalar, which in series leaves Δ of `other` alone."""
        system, k = self.system, self.system.lines
        if not other.is_reduced or other.degree or system.shape != (1, 1) or system.states < k:
            return False
        return bool(system.matrix[k].any() and system.matrix[:, k].any())


def constant(matrix: Array | Sequence[Sequence[float]]) -> Form:
    return Form(LFT(np.array(matrix, dtype=float)))


def polynomial(coefficients: Array) -> Form:
    """The scalar polynomial with these coefficients, the highest power first."""
    return Form(LFT(coefficients[None, ::-1]), len(coefficients) - 1)


def assemble(base: Array, parts: Iterable[tuple[Form, int, int]]) -> Form:
    """`base` plus each ``(part, row, col)``, with the part's top left corner at (row, col)."""
    parts = list(parts)
    degree, inputs = max((part.degree for part, _, _ in parts), default=0), base.shape[1]
    placed = []
    for part, row, col in parts:
        if part.degree:
            spread = _spread(part.degree, part.shape[1], inputs, col)
            placed.append((part.system @ LFT(spread), row, 0))
        else:
            placed.append((part.system, row, col))
    return _lowest(lft.assemble(LFT(base).padded(inputs * (degree + 1)).matrix, placed), degree)


@remembered
def total(*terms: Form) -> Form:
    return assemble(np.zeros(terms[0].shape), [(term, 0, 0) for term in terms])


def diagonal(parts: Sequence[Form]) -> Form:
    """The systems side by side, each with inputs and outputs of its own."""
    corners = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0)
    placed = [(part, row, col) for part, (row, col) in zip(parts, corners[:-1], strict=True)]
    return assemble(np.zeros(corners[-1]), placed)


def scaled(scalar: Form, matrix: Form) -> Form:
    """A matrix times a scalar, on the side that needs fewer copies of the scalar."""
    outputs, inputs = matrix.shape
    if not (matrix.system.tags or matrix.degree) and matrix.system.matrix.any():
        # Reducing δ times a constant matrix factors it as left @ right, through its rank.
        marker = LFT(np.array([[0.0, 1.0], [1.0, 0.0]]), (Tag("marker"),))
        split = reduced(matrix.system @ lft.diagonal([marker] * inputs))
        rank = split.lines
        left, right = constant(split.matrix[rank:, :rank]), constant(split.matrix[:rank, rank:])
        return left @ diagonal([scalar] * rank) @ right
    if outputs < inputs:
        return diagonal([scalar] * outputs) @ matrix
    return matrix @ diagonal([scalar] * inputs)


def connect(parts: Sequence[Form], wiring: Array, inputs: Array, outputs: Array) -> Form:
    """`lft.connect` around proper systems that stand side by side."""
    side_by_side = lft.diagonal([part.system for part in parts])
    return _lowest(lft.connect(side_by_side, wiring, inputs, outputs), 0)


@remembered
def inverse(form: Form) -> Form:
    """The inverse of a square system, whose poles are that system's zeros."""
    size = form.shape[0]
    if form.degree == 0 and form.system.direct.any():
        return Form(form.system.exchanged(range(size), range(size)))
    both = assemble(np.eye(2 * size, size), [(form, size, 0)])
    result = quotient(both)
    if not result.is_regular and all(tag.side == 1 for tag in form.system.tags):
        # A scalar system equals its dual, whose states offer other coordinates.
        dual = quotient(assemble(np.eye(2, 1), [(Form(form.system.transposed), 1, 0)]))
        return dual if dual.is_regular else result
    return result


def loop(forward: Form, backward: Form, direct: Form) -> Form:
    """``forward (direct + backward forward)⁻¹``, with the states of `forward` only once."""
    if forward.degree:
        return inverse(total(direct @ inverse(forward), backward))
    p, m = forward.shape
    both = assemble(np.eye(p + m, p), [(backward, p, 0)]) @ forward
    return quotient(assemble(np.zeros((p + m, m)), [(both, 0, 0), (direct, p, 0)]))


@remembered
def quotient(form: Form) -> Form:
    """For a system from e to [y; u], where u has the size of e, the system from u to y.

    Raises `SingularError` if the leading coefficient from e to u is singular at the nominal
    values.

    The top derivative of e enters u through that coefficient, so it can be solved for. The lower
    ones become states. The poles are then the values of s at which u = 0 for some e ≠ 0: the
    zeros from e to u.
    """
    (outputs, m), degree = form.shape, form.degree
    p, chain = outputs - m, m * degree
    if m == 1 and degree == 0 and _lacks_feedthrough(form.system, p, 0):
        return _quotient_by_strictly_proper(form)
    if m == 1 and degree and _lacks_feedthrough(form.system, p, degree):
        # Integrators before e make both outputs proper, and add no zero to either.
        return quotient(form @ inverse(polynomial(np.eye(1, degree + 1)[0])))
    # Solve for the highest derivative of e. A chain of integrators then gives the lower ones.
    # With the higher ones first, A is in Hessenberg form, which solvers need not disturb.
    solved = form.system.exchanged(range(p, outputs), range(chain, chain + m))
    states = np.arange(chain).reshape(degree, m)[::-1].ravel()
    signals = identity(chain + m).then(solved, [*states, *range(chain, chain + m)])
    y = range(chain + m, chain + m + p)
    rates = [*range(y.stop, y.stop + m), *range(chain)][:chain]
    return _lowest(signals.take([*rates, *y]).closed(chain), 0)


def _quotient_by_strictly_proper(form: Form) -> Form:
    """`quotient` where u has a relative degree r > 0.

    Then u and its first r derivatives fix e and r of the states. The other states are the zero
    dynamics.
    """
    n, p = form.system.states, form.shape[0] - 1
    for order in range(1, n + 1):
        derivatives = _derivatives(form, order)
        if not _lacks_feedthrough(derivatives, derivatives.shape[0] - 1, 0):
            break
    else:
        raise SingularError
    static = derivatives.take([*range(p), *range(p, derivatives.shape[0], p + 1)], [0]).opened()
    u = range(n + p, n + p + order + 1)
    states, is_regular = states_to_eliminate(static.take(u, range(n + 1)))
    fixed = [*states, n]
    free = [state for state in range(n) if state not in fixed]
    solved = static.exchanged(u, fixed).take([*free, *range(n, n + p)], [*free, *fixed])
    return replace(_lowest(solved.closed(len(free)), order), is_regular=is_regular)


@lru_cache(64)
def _spread(degree: int, own: int, inputs: int, col: int) -> Array:
    """The matrix that picks some neighbouring inputs, and their derivatives, from all."""
    return np.kron(np.eye(degree + 1), np.eye(own, inputs, col))


def _lacks_feedthrough(system: LFT, row: int, col: int) -> bool:
    n = system.states
    return is_zero(system.opened().take([n + row], [n + col]))


def _derivatives(form: Form, order: int) -> LFT:
    """The system from [u; su; ...] to [y; sy; ...; s^order y], with the states of `form`.

    Blocks are time-invariant, so the derivatives of state and input obey the same static
    equations as state and input do, around further copies of the blocks.
    """
    if order == 0:
        return form.system
    (p, m), n, static = form.shape, form.system.states, form.system.opened()
    given = n + m * (form.degree + order + 1)
    signals, state, wanted = identity(given), range(n), list(range(given, given + n))
    for j, step in enumerate([static, *_pruned(static, n, order)]):
        start = signals.shape[0]
        signals = signals.then(step, [*state, *range(n + m * j, n + m * (j + form.degree + 1))])
        state = range(start, start + n)
        wanted += range(start + n, start + n + p)
    return reduced(signals.take(wanted).closed(n))


def _pruned(static: LFT, n: int, order: int) -> list[LFT]:
    """The equations for each derivative, with zero for the rates that no later output needs.

    Those rates grow like powers of A, and would overflow long before the result does.
    """
    k, links = static.lines, static.matrix[:, : static.lines + n] != 0
    needed, steps = np.arange(len(links)) >= k + n, []
    # The lines of a matrix block mix, which the pattern of zeros does not show.
    needed[:k] = [tag.side > 1 for tag in static.tags]
    for _ in range(order):
        needed[:k] = reachable(links[:k, :k].T, needed[:k] | links[needed, :k].any(axis=0))
        steps.append(LFT(static.matrix * needed[:, None], static.tags).with_lines(needed[:k]))
        needed[k : k + n] |= links[needed, k:].any(axis=0)
    return steps[::-1]


def _lowest(system: LFT, degree: int) -> Form:
    """Drop the highest derivative of the input for as long as it does not reach the output."""
    n, m = system.states, system.shape[1] // (degree + 1)
    while degree:
        static, lower = system.opened(), n + m * degree
        top = range(lower, lower + m)
        if not is_zero(static.take(range(n, static.shape[0]), top)):
            break
        # With x = ξ + B s^(degree - 1) u, the equation of ξ lacks the term B s^degree u.
        shift = lft.assemble(np.eye(lower), [(reduced(static.take(range(n), top)), 0, lower - m)])
        system, degree = (static.take(cols=range(lower)) @ shift).closed(n), degree - 1
    return Form(reduced(system), degree, is_reduced=True)
