"""An interval for a probability that may be looked at after every sample, at no cost."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaln, expit, log_expit, logit, logsumexp

#: The weight of the prior that lies around the threshold. The rest serves large probabilities.
_FOCUS = 0.9
#: No end of an interval has larger log-odds, in size, than this.
_FARTHEST = 700.0


def confidence_sequence(
    failures: int, samples: int, confidence: float, threshold: float
) -> tuple[float, float]:
    """Bounds that hold a probability p at all numbers of samples at once, at some confidence.

    With k failures in n samples, let L(p) = pᵏ (1 - p)ⁿ⁻ᵏ, and let m be the mean of L under a
    prior that was fixed beforehand. At the true p, m / L(p) is a martingale of mean 1. By Ville's
    inequality it ever reaches 1 / α with probability at most α = 1 - confidence. So the bounds
    are the ends of {p: L(p) > α m} (Robbins, Ann. Math. Statist. 41, 1970).

    Any prior gives valid bounds. This one mixes Beta(1, 1 / `threshold`), which makes them
    narrowest near the threshold, with Jeffreys' Beta(1/2, 1/2).
    """
    if not samples:
        return 0.0, 1.0
    passes = samples - failures
    a, b = np.array([1.0, 0.5]), np.array([1 / threshold, 0.5])
    log_means = betaln(a + failures, b + passes) - betaln(a, b)
    level = math.log1p(-confidence) + logsumexp(log_means, b=[_FOCUS, 1 - _FOCUS])

    def excess(log_odds: float) -> float:
        """log L - log(α m). It is concave, and positive at k / n, where L is largest."""
        return float(failures * log_expit(log_odds) + passes * log_expit(-log_odds) - level)

    peak = float(np.clip(logit(failures / samples), -_FARTHEST, _FARTHEST))
    low, high = (
        float(expit(brentq(excess, peak, side * _FARTHEST)))
        if excess(side * _FARTHEST) < 0
        else float(side > 0)
        for side in (-1, 1)
    )
    return low, high
