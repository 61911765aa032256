"""The result of `worst_case_gain`."""

import math
from dataclasses import dataclass
from typing import Any

from .base import Result, Summary


@dataclass(frozen=True, eq=False, kw_only=True)
class WorstCaseGain(Result):
    """The largest peak gain of any perturbation up to a radius. ``float(result)`` is `bound`.

    Attributes
    ----------
    value : float
        Attained: the peak gain at `values`; ``inf`` if the system is unstable there.
    bound : float
        Proved: no perturbation up to the radius gives more. ``inf`` if nothing is proved.
    values : dict
        The perturbation by block name, in physical units.
    frequency : float or None
        Where its gain peaks or its loop turns unstable, in radians per unit of time.
    nominal : float
        The peak gain of the nominal system.
    radius : float
        The size up to which it holds.
    converged : bool
        Whether `value` and `bound` met to the tolerance that was asked for.
    remark : str or None
        What the numbers do not say, such as why nothing is proved.
    """

    value: float
    bound: float
    values: dict[str, Any]
    frequency: float | None
    nominal: float
    radius: float
    converged: bool
    remark: str | None = None

    def __float__(self) -> float:
        return self.bound

    def _summary(self) -> Summary:
        gains = {"Attained": self.value, "Proved bound": self.bound, "Nominal": self.nominal}
        facts = [(label, _with_decibels(gain)) for label, gain in gains.items()]
        if self.frequency is not None:
            facts.append(("Frequency", f"{self.frequency:.6g}"))
        scalars = [
            f"{k} = {v:.5g}" for k, v in self.values.items() if isinstance(v, float | complex)
        ]
        facts += [("At", ", ".join(scalars))] if scalars else []
        remark = self.remark or (None if self.converged else "the gap is still open")
        remarks = [f"Note: {remark}."] if remark else []
        return Summary(f"Worst-case gain up to size {self.radius:g}", facts, [], remarks)


def _with_decibels(gain: float) -> str:
    return f"{gain:.6g}" + (f" ({20 * math.log10(gain):.2f} dB)" if 0 < gain < math.inf else "")
