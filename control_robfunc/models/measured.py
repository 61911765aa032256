"""The block that stands for measured data in a model."""

import hashlib
from typing import Any

import numpy as np

from .._types import Array
from ..lti.sweep.data import Data
from ..uncertainty.placeholder import ResponseBlock

#: A point this near to the frequency axis, relative to its size, is on it.
_ON_THE_AXIS = 1e-9


class MeasuredResponse(ResponseBlock):
    """The table X of some `data`, which the algebra multiplies by their rational part."""

    def __init__(self, data: Data, values: Array, name: str | None) -> None:
        digest = hashlib.blake2b(digest_size=16)
        for part in (data.frequencies, values, np.array([data.period, data.unstable_poles])):
            digest.update(np.ascontiguousarray(part).tobytes())
        super().__init__(f"measured {data.shape} {digest.hexdigest()}", data.shape)
        self.data, self.label = data, "measured data" + (f" {name!r}" if name else "")

    def response(self, x: Array, points: Array, model: Any) -> Array:
        data = self.data
        if data.period:
            frequencies, distances = np.angle(x) / data.period, np.abs(np.abs(x) - 1)
        else:
            frequencies, distances = x.imag, np.abs(x.real) / np.maximum(np.abs(x), 1e-300)
        if (off := distances > _ON_THE_AXIS).any():
            raise ValueError(
                f"{self.label} are known only on the "
                f"{'unit circle' if data.period else 'imaginary axis'}, and not at {x[off][0]:.6g}"
            )
        sizes = np.abs(frequencies)
        first = data.frequencies[0] * (1 - _ON_THE_AXIS)
        if (outside := (sizes < first) | (sizes > data.high * (1 + _ON_THE_AXIS))).any():
            raise ValueError(
                f"the frequency {sizes[outside][0]:.6g} lies outside the band of the {self.label}, "
                f"from {data.frequencies[0]:.6g} to {data.high:.6g}"
            )
        return data.values(frequencies)[None]

    def assumptions(self) -> tuple[str, ...]:
        data, count = self.data, self.data.unstable_poles
        poles = f"{count or 'no'} unstable pole{'s' * (count != 1)}"
        return (
            f"This rests on {self.label} in the band from {data.frequencies[0]:.6g} to "
            f"{data.frequencies[-1]:.6g} rad per unit of time ({len(data.frequencies)} points), "
            f"of a system stated to have {poles}. Below the band it is taken to go on at its "
            "first slope, and above it to roll off.",
        )
