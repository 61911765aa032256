"""A limit on the H2 norm."""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..lti.h2 import h2_norms
from ..lti.statespace import Matrices
from ..models.model import Batch, Model
from ..screens.enclosures import CLEARANCE, Demand
from ..screens.screen import Workload
from .frequency_limits import GainLimit
from .norm import NormJudge, NormLimit
from .specification import ILL_POSED, Judge
from .wording import OVERFLOW, told_apart


@dataclass(frozen=True, repr=False)
class H2Norm(NormLimit):
    """The system is stable, and its H2 norm is at most `limit`.

    The norm is the RMS value of the outputs when each input is white noise of unit intensity or,
    in discrete time, of unit variance. Its square is the energy of the impulse response.

    Parameters
    ----------
    limit : float
        The largest norm allowed.
    input, output : int, str or list of these, optional
        The signals between which the norm is measured, by name or by index among those left
        outside Δ. The default is all of them.

    Notes
    -----
    A continuous system with feedthrough has an infinite norm, and fails. A norm that equals the
    limit to nine digits meets it.

    Examples
    --------
    >>> lag = ct.tf(1, [1, 2])
    >>> rf.H2Norm(0.5).holds(lag), rf.H2Norm(0.49).holds(lag)
    (True, False)
    >>> rf.H2Norm(1).evaluate(1 + lag)
    {'h2_norm': inf}
    """

    _key = "h2_norm"
    _words = "H2 norm"

    def gain_limit(self) -> GainLimit:
        return GainLimit(self.input, self.output, None)

    def judge(self, model: Model, workload: Workload | None) -> Judge:
        return H2Judge(model, self.limit, self.channels(model), workload)


class H2Judge(NormJudge):
    """The inner products of the modes first, given a workload, and then the Gramian."""

    key = "h2_norm"

    def passes(self, batch: Batch) -> Array:
        demand = Demand(self.level * (1 - CLEARANCE), self.level * (1 + CLEARANCE))
        return self.values(batch, demand, self.fast) <= self.level

    def norms(self, stack: Matrices) -> Array:
        return h2_norms(stack, self.discrete)

    def explain(self, sample: Batch) -> str:
        for _, stack in sample.channels(*self.channels):
            (norm,) = self.norms(stack)
            if np.isinf(norm) and not self.discrete and stack.D.any():
                return (
                    "the H2 norm is infinite, because the continuous system has a feedthrough of "
                    f"{np.abs(stack.D).max():.6g}; filter the noise, or choose other signals"
                )
            if not np.isfinite(norm):
                return OVERFLOW.format("H2 norm")
            return "H2 norm {} exceeds the limit {}".format(*told_apart(norm, self.limit))
        return ILL_POSED
