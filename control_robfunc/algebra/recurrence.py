"""Realising the ratio of two terms of a recurrence, with one copy of each coefficient.

A ladder is often written from its load to its source:

    i = i + s * C * v
    v = v + (R + s * L) * i

Each line uses two earlier results, so the tree of ``i / v`` doubles with every section, and its
polynomials lose their digits. But the lines are also a signal-flow graph, in which each sum is a
*signal*, and each coefficient is a *branch* that appears once. The first signal, the *seed*, is 1.

Only ratios of signals matter, so any signal may be taken as the input. One form is kept, from
that input to all signals that are still needed. Whenever a new signal has a higher degree than
the input, it becomes the input. That is the continued fraction of the same ladder.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import forms, nodes
from .forms import Form
from .fractions import dynamic
from .nodes import Node, Product, Sum

#: The largest `Node.size` of a branch. A larger factor is a system in its own right.
_LARGEST_BRANCH = 40
#: The most copies of blocks that derivatives may add. Each makes the next derivative slower.
_MOST_COPIES = 60
#: The most signals at a time. Two ladders side by side have four, and no input suits both.
_MOST_SIGNALS = 3
_SEED = b"seed"


class Branch(NamedTuple):
    """One term of a signal: `gain` times the signal with the key `source`."""

    source: bytes
    gain: Product


#: The terms of each signal, by its key. A signal comes after those that it reads.
Graph = dict[bytes, list[Branch]]


class Ratio(NamedTuple):
    """A product as ``rest * top / bottom``, where `graph` has both signals."""

    graph: Graph
    top: bytes
    bottom: bytes
    rest: Product


def ratio_in(product: Product) -> Ratio | None:
    """The product as a ratio of signals, if it divides by a term of a recurrence."""
    for bottom in product.below:
        if bottom.nesting < nodes.LEAST_NESTING or not (graph := _graph([bottom])):
            continue
        tops = [x for x in _candidates(product.above) if _shares_signals(x, graph)][:1]
        graph = _graph([*tops, bottom])
        if graph and _is_recurrence(graph, [x.key for x in tops]):
            above, below = (
                nodes.without(product.above, tops),
                nodes.without(product.below, [bottom]),
            )
            top = tops[0].key if tops else _SEED
            return Ratio(graph, top, bottom.key, Product(product.gain, above, below))
    return None


def realised_ratio(ratio: Ratio, realise: Callable[[Node], Form]) -> Form | None:
    """The form of ``top / bottom``, or None if the graph is no single ladder.

    Raises `SingularError` if a signal is nominally zero.
    """
    last_use = {branch.source: key for key, own in ratio.graph.items() for branch in own}
    places = {key: k for k, key in enumerate([_SEED, *ratio.graph])}
    signals, lines = _Signals(), 0
    for key, branches in ratio.graph.items():
        gains = [realise(branch.gain) for branch in branches]
        # A derivative of any signal but the input would take further copies of the blocks.
        steepest = max(range(len(gains)), key=lambda k: gains[k].degree)
        if gains[steepest].degree:
            source = branches[steepest].source
            if source != signals.input and places[key] - places[source] > _MOST_SIGNALS + 1:
                return None  # A second ladder starts, at a signal far below the input in degree.
            signals.drive_by(source)
        finished = [x for x in signals.keys if last_use.get(x) == key]
        spent = {*finished} - {ratio.top, ratio.bottom}
        signals.add(key, [branch.source for branch in branches], gains, spent)
        if len({*signals.keys} - {ratio.top, ratio.bottom}) > _MOST_SIGNALS:
            return None
        if signals.form.degree:
            signals.drive_by(key)
        lines += sum(gain.system.lines + gain.degree for gain in gains)
        if signals.form.system.lines > lines + _MOST_COPIES:
            return None
    signals.drive_by(ratio.bottom)
    form = signals.form.take([signals.keys.index(ratio.top)], [0])
    return replace(form, is_regular=signals.is_regular)


class _Signals:
    """A `form` from the signal `input` to each of the signals `keys`."""

    def __init__(self) -> None:
        self.form, self.keys, self.input = forms.constant([[1.0]]), [_SEED], _SEED
        self.is_regular = True

    def add(self, key: bytes, sources: list[bytes], gains: list[Form], spent: set[bytes]) -> None:
        """Put the sum of each gain times its source after the signals that are not `spent`."""
        kept = [k for k, own in enumerate(self.keys) if own not in spent]
        passed = np.eye(len(self.keys))[kept]
        # The input is read where it enters, so that its derivatives pass through no state.
        direct = [
            (x, len(kept), 0) for x, own in zip(gains, sources, strict=True) if own == self.input
        ]
        others = [
            (gain, len(kept), self.keys.index(own))
            for gain, own in zip(gains, sources, strict=True)
            if own != self.input
        ]
        behind = forms.assemble(np.pad(passed, ((0, 1), (0, 0))), others) @ self.form
        self.form = forms.assemble(np.zeros(behind.shape), [(behind, 0, 0), *direct])
        self.keys = [*(self.keys[k] for k in kept), key]

    def drive_by(self, key: bytes) -> None:
        """Make another signal the input."""
        if key == self.input:
            return
        others = [k for k, own in enumerate(self.keys) if own != key]
        count = len(others)
        column = self.form.take([*others, self.keys.index(key)], [0])
        solved = forms.quotient(column)
        self.is_regular &= solved.is_regular
        self.form = forms.assemble(np.eye(count + 1, 1, -count), [(solved, 0, 0)])
        self.keys, self.input = [*(self.keys[k] for k in others), key], key


def _graph(roots: Sequence[Node]) -> Graph | None:
    """The signals that some sums are made of, or None if a branch is too large."""
    graph: Graph = {}
    waiting = list(roots)
    sums = (x for x in nodes.descendants(roots) if isinstance(x, Sum))
    factors = (dynamic(term.children) for own in sums for term in own.addends)
    added = {own[0].key for own in factors if len(own) == 1}
    while waiting:
        signal = waiting.pop()
        if signal.key in graph:
            continue
        terms = list(_terms(signal, added))
        if missing := [x for x, _ in terms if x is not None and x.key not in graph]:
            waiting += [signal, *missing]
            continue
        gains: dict[bytes, list[Product]] = {}
        for source, gain in terms:
            gains.setdefault(_SEED if source is None else source.key, []).append(gain)
        graph[signal.key] = [Branch(source, nodes.plus(own)) for source, own in gains.items()]
        if any(branch.gain.size > _LARGEST_BRANCH for branch in graph[signal.key]):
            return None
    return graph


def _terms(signal: Node, added: Collection[bytes]) -> Iterator[tuple[Node | None, Product]]:
    """Each term of a sum as a signal, or None for the seed, and the gain on it."""
    assert isinstance(signal, Sum)
    for term in signal.addends:
        sources = _candidates(term.above, added)[:1]
        gain = Product(term.gain, nodes.without(term.above, sources), term.below)
        yield (sources[0] if sources else None), gain


def _candidates(factors: Sequence[Node], added: Collection[bytes] = ()) -> list[Node]:
    """The factors that may be signals, the likeliest first.

    An impedance such as R + sL is a sum too, but it is nested less deeply than a current. The
    first current can be as shallow, but it is also `added` to something, as it stands.
    """
    sums = [x for x in dynamic(factors) if isinstance(x, Sum)]
    return sorted(sums, key=lambda x: (-x.nesting, x.key not in added))


def _shares_signals(top: Node, graph: Graph) -> bool:
    own = _graph([top])
    return own is not None and not graph.keys().isdisjoint(own)


def _is_recurrence(graph: Graph, outputs: list[bytes]) -> bool:
    """Whether at least two signals are read twice."""
    uses = Counter([*outputs, *(branch.source for own in graph.values() for branch in own)])
    return sum(count > 1 for key, count in uses.items() if key != _SEED) >= 2
