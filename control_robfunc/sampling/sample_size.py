"""How many directions a given accuracy needs."""

import math

from .. import _checks


def sample_size(accuracy: float = 0.01, confidence: float = 0.99) -> int:
    """The Chernoff sample size: the least N above ``ln(2 / δ) / (2 ε²)``.

    Parameters
    ----------
    accuracy : float, optional
        The error ε allowed in a probability.
    confidence : float, optional
        The chance 1 - δ that the error at a given radius is within `accuracy`.

    Returns
    -------
    int
        The number of directions.

    Examples
    --------
    >>> rf.sample_size(0.01, 0.99)
    26492
    """
    accuracy = _checks.fraction("accuracy", accuracy)
    confidence = _checks.fraction("confidence", confidence)
    bound = math.log(2 / (1 - confidence)) / 2 / accuracy / accuracy
    if math.isinf(bound):
        raise ValueError(f"accuracy = {accuracy:g} is too small for any sample size")
    return math.floor(bound) + 1
