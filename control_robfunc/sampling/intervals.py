"""The confidence interval of a count."""

import numpy as np
from scipy.special import betaincinv

from .._types import Array


def binomial_interval(successes: Array, trials: Array | int, confidence: float) -> Array:
    """The exact, two-sided interval of Clopper and Pearson, as two rows."""
    tail, failures = (1 - confidence) / 2, trials - successes
    low = betaincinv(np.maximum(successes, 1), failures + 1, tail)
    high = 1 - betaincinv(np.maximum(failures, 1), successes + 1, tail)
    return np.array([np.where(successes > 0, low, 0.0), np.where(failures > 0, high, 1.0)])
