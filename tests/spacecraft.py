"""The spacecraft of the examples, and how often it is known to fail."""

from examples.spacecraft import AXES, COUPLING, PARAMETERS, PERIOD, loop, requirements

__all__ = ["AXES", "COUPLING", "FAILURES", "PARAMETERS", "PERIOD", "loop", "requirements"]

#: Failures among 20,000 uniform samples at each angle in degrees, by plain Monte Carlo in NumPy.
#: The other requirements had none.
FAILURES = {
    0: {"disk x": 203, "settling": 21},
    30: {"disk x": 48, "settling": 8},
    60: {"disk z": 9},
    90: {"disk z": 96},
}
