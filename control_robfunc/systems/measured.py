"""A plant that is known by its measured frequency response."""

import control as ct

from .. import _checks
from ..algebra.conversion import from_data
from .system import UncertainSystem, as_system


def measured(frd: ct.FrequencyResponseData, *, unstable_poles: int = 0) -> UncertainSystem:
    """A measured frequency response, as an operand of the algebra.

    Stability, margins and gains are judged on the data, and between their points. There are no
    poles and no time response.

    Parameters
    ----------
    frd : FrequencyResponseData
        SISO or MIMO, continuous or sampled, with frequencies in radians per unit of time. They
        may be unsorted, and may include 0. The values at a repeated frequency are averaged.
    unstable_poles : int, optional
        The number of poles of the measured system in the right half-plane, or outside the unit
        circle. Integrators do not count: they are read from the slope of the first points.

    Returns
    -------
    UncertainSystem
        It has the signal names of the data.

    Notes
    -----
    Between two points, the logarithm of each entry is a cubic in that of the frequency. Below the
    band the response goes on at its first slope, and above it rolls off. A verdict that depends on
    what the data do not show is refused, with an error that names the frequency.

    Data cannot be inverted, except within a sum such as ``1 + L``.

    Examples
    --------
    >>> data = ct.frd(ct.tf(1, [1, 1, 0]), np.logspace(-2, 2, 400))
    >>> loop = rf.feedback(rf.measured(data) * rf.AnalysisPoint("u"))
    >>> round(rf.LoopMargins(phase_deg=45).evaluate(loop)["phase_deg"], 3)
    51.827
    """
    if not isinstance(frd, ct.FrequencyResponseData):
        raise TypeError(
            f"measured takes a control.FrequencyResponseData, got {type(frd).__name__}. Make one "
            "with control.frd(complex_values, frequencies), in radians per unit of time."
        )
    system = as_system(from_data(frd, _checks.count("unstable_poles", unstable_poles, least=0)))
    system._keep_labels(frd.input_labels, frd.output_labels)
    return system
