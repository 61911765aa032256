"""The models against which one with Padé approximations is checked."""

import copy
from collections.abc import Callable, Iterator

from ..lti.pade import MAX_ORDER
from .model import Model

#: Behind a hold an exact delay takes a state for each period. More would make the check slow.
_MOST_PERIODS = 100


class Twins:
    """The same system with exact delays, and with approximations of the highest order.

    `build` gives the model for an order, or None for exact delays. Each is built when needed.
    """

    def __init__(self, build: Callable[[int | None], Model]) -> None:
        self._build = build
        self._known: dict[int | None, Model | None] = {}
        #: What checks have found, by their question.
        self.findings: dict[object, str | None] = {}

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return Twins, (self._build,)

    def of(self, model: Model) -> Iterator[tuple[int | None, Model]]:
        """``(order, twin)`` with the labels of `model`, the truest first."""
        delays = model.annotations.delays  # type: ignore[attr-defined]
        periods = sum(delay.nominal for delay in delays) / model.dt if model.dt else 0
        orders: list[int | None] = [None] if periods <= _MOST_PERIODS else []
        if any(delay.order < MAX_ORDER for delay in delays):
            # A loop that is ill-posed with delays of an even order need not be with an odd one.
            orders += [MAX_ORDER, MAX_ORDER - 1]
        for order in orders:
            if (known := self._twin(order)) is not None:
                twin = copy.copy(known)
                twin.input_labels, twin.output_labels = model.input_labels, model.output_labels
                yield order, twin

    def _twin(self, order: int | None) -> Model | None:
        if order not in self._known:
            try:
                self._known[order] = self._build(order)
            except ValueError:  # An exact delay has no inverse, and no bilinear map.
                self._known[order] = None
        return self._known[order]
