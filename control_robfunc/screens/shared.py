"""One diagonal form of each sample, for every requirement, channel and analysis point.

All of them have the same state matrix. So the loop is closed once with all their signals side by
side, and its diagonal form is kept in the memo of the batch. Each judge reads its own rows of C
and columns of B.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._types import Array
from ..kernels.schur_modes import FormArrays
from ..lti.diagonal import DiagonalForms, Diagonaliser
from ..lti.statespace import Matrices, is_discrete
from ..lti.step.modes import connected
from ..models.loop import Loop
from ..models.memo import Memo
from ..models.model import Batch, Model
from .enclosures import Demand, enclosed, enclosed_forms

#: Below this order, a diagonal form costs less than keeping it does.
_LEAST_STATES = 10
#: The most bytes that the forms of one batch may take.
_MOST_BYTES = 32e6
#: Lanes cost the same when idle, so LAPACK is quicker for fewer samples than this.
FEW_SAMPLES = 3
#: A channel that passes through a smaller share of the states is quicker to diagonalise alone.
_LEAST_SHARE = 0.75
#: For so many samples, one more call of LAPACK to scale the states costs little.
_WORTH_EVENING = 48
_KEY = "diagonal forms"


class _JointLoop(NamedTuple):
    """The outer signals of a model and those of its analysis points, in one loop."""

    loop: Loop
    #: The first output and the first input of each point. Those of the model itself are at None.
    starts: dict[str | None, tuple[int, int]]
    #: A closed loop that has every entry that can be nonzero.
    example: Matrices
    #: The most samples whose forms are kept together.
    capacity: int


_SIGNALS: WeakKeyDictionary[Loop, _JointLoop | None] = WeakKeyDictionary()


def shared_forms(
    batch: Batch, outputs: Array, inputs: Array, at: str | None = None
) -> DiagonalForms | None:
    """The forms between some signals of the model, or of its analysis point `at`.

    Every sample has one, which is useless if it is ill-posed or of another order. The result is
    None where sharing would not pay. Its arrays must not be written to.
    """
    signals = _signals_of(batch.model)
    if signals is None or at not in signals.starts or batch.memo.size > signals.capacity:
        return None
    first_output, first_input = signals.starts[at]
    outputs, inputs = first_output + np.array(outputs, int), first_input + np.array(inputs, int)
    if not batch.memo.knows(_KEY):
        needed = connected(signals.example.between(outputs, inputs)).A.shape[1]
        is_small = outputs.size and needed < _LEAST_SHARE * signals.loop.states
        if is_small or len(batch) < FEW_SAMPLES:
            return None
    tables, places = batch.memo.get(_KEY, lambda rows: _forms(batch, rows, signals.loop))
    return DiagonalForms(*tables).between(_view(outputs), _view(inputs)).take(places)


def enclosed_channels(
    batch: Batch, channels: tuple[Array, Array], demands: Mapping[str, Demand]
) -> dict[str, Array]:
    """`enclosed` for the samples between some signals, first from their shared forms."""
    discrete, unknown = is_discrete(batch.model.dt), np.arange(len(batch))
    found = {name: np.full(len(batch), np.nan) for name in demands}
    if demands and (forms := shared_forms(batch, *channels)) is not None:
        found = enclosed_forms(forms, discrete, demands)
        unknown = np.flatnonzero(np.isnan(list(found.values())).any(axis=0))
        batch = batch.take(unknown)
    for rows, stack in batch.channels(*channels) if demands else ():
        for name, values in enclosed(stack, discrete, demands).items():
            found[name][unknown[rows]] = values
    return found


def shared_poles(batch: Batch, *, compute: bool) -> DiagonalForms | None:
    """The same with no signals. Without `compute`, only if another judge has found the forms."""
    none = np.empty(0, int)
    return shared_forms(batch, none, none) if compute or batch.memo.knows(_KEY) else None


def in_pieces(batch: Batch, work: Callable[[Batch], Array]) -> Array:
    """The rows that `work` gives for a batch, which it gets in pieces whose forms can be kept."""
    signals = _signals_of(batch.model) if len(batch) >= FEW_SAMPLES else None
    if signals is None or batch.memo.size <= signals.capacity:
        return work(batch)
    return np.concatenate([work(piece) for piece in _pieces(batch, signals.capacity)])


def _view(indices: Array) -> Array | slice:
    """A slice if they are consecutive, since that copies nothing."""
    first = indices[0] if indices.size else 0
    return np.s_[first : first + indices.size] if (np.diff(indices) == 1).all() else indices


def _pieces(batch: Batch, most: int) -> Iterator[Batch]:
    for rows in np.array_split(np.arange(len(batch)), -(-len(batch) // most)):
        piece = batch.take(rows)
        piece.memo = Memo(rows.size)
        yield piece


def _forms(batch: Batch, rows: Array, loop: Loop) -> DiagonalForms:
    """The forms of the samples at the positions `rows`."""
    coordinates = (batch if rows.size == len(batch) else batch.take(rows)).coordinates
    defined = np.flatnonzero(~np.isnan(coordinates[:, :1]).any(axis=1))
    if defined.size < rows.size:
        coordinates = coordinates[defined]
    shape = loop.outer.D.shape
    through = np.zeros((rows.size, *shape), loop.dtype)
    forms = DiagonalForms(*FormArrays.unknown(rows.size, loop.states, *shape), through)
    diagonalise = None
    for own, packed in loop.packed_stacks(coordinates):
        if own.size:
            if diagonalise is None:
                stack = Matrices.split(packed, loop.states)
                evened = rows.size >= _WORTH_EVENING
                diagonalise = Diagonaliser.of(stack, is_discrete(batch.model.dt), evened=evened)
            for table, part in zip(forms, diagonalise(packed), strict=True):
                table[defined[own]] = part
    return forms


def _signals_of(model: Model) -> _JointLoop | None:
    loop = model.loop
    if loop is None or not model.has_states or loop.states < _LEAST_STATES:
        return None
    if loop not in _SIGNALS:  # Two threads may both get here, and find the same.
        _SIGNALS[loop] = _gathered(model, loop)
    return _SIGNALS[loop]


def _gathered(model: Model, own: Loop) -> _JointLoop | None:
    """None if the model has so many signals that they would cost more than its states."""
    loops: dict[str | None, Loop] = {None: own}
    for name in model.analysis_points:
        try:
            other = model.analysis_points[name].loop
        except ValueError:  # The point is on no loop; a requirement on it says so.
            continue
        if other is not None and own.has_core_of(other):
            loops[name] = other
    ends = np.cumsum([(0, 0)] + [loop.outer.D.shape for loop in loops.values()], axis=0)
    outputs, inputs = ends[-1]
    if outputs + inputs > own.states:
        return None
    joint = own.beside(list(loops.values())[1:])
    generic = np.random.default_rng(0).uniform(0, 1e-3, (1, own.width))
    _, example = next(joint.stacks(generic))
    # For each state a pole, two bounds and a complex number for each signal.
    size = 16 * (own.states * (2 + outputs + inputs) + outputs * inputs)
    starts = {name: tuple(start) for name, start in zip(loops, ends.tolist(), strict=False)}
    return _JointLoop(joint, starts, example, max(FEW_SAMPLES, int(_MOST_BYTES / size)))
