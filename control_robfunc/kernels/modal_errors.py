"""How far the response of a diagonal form can be from that of the system.

In the states of its form (see `lti.diagonal`), a system is (Λ + F, B + δB, C + δC), with

    |F[i, j]| ≤ r[i] k[j],    ‖δB[i, :]‖ ≤ β,    ‖δC[:, j]‖ ≤ γ k[j],

for the residuals r and the conditions k. With R = (s - Λ)⁻¹, the resolvent identity gives

    G(s) - C R B = δC R (B + δB) + C R δB + (C + δC) R F (I - R F)⁻¹ R (B + δB).

Mode i has the *rate* ρ[i], its distance from the boundary of stability. Its impulse response has
the L1 norm 1 / ρ[i], so a convolution with it multiplies any of the norms below by at most that
(Young's inequality). The mode itself, 1 / (s - λ[j]), has a norm of at most g[j]:

    PEAK     the H∞ norm                      1 / ρ
    ENERGY   the H2 norm                      1 / √ρ
    STEP     the peak of the step response    2 / |λ|, or 2 / |λ - 1| if discrete
    IMPULSE  that of the impulse response     1

The bound on F has rank one, so the Neumann series of (I - R F)⁻¹ is geometric, with the ratio
κ = Σ r k / ρ, the *coupling*. With b and c the norms of the rows of B + δB and of the columns of
C + δC, the error is then at most

    Σ (γ k b + β c) g  +  (Σ c r / ρ) (Σ k b g) / (1 - κ).

The transposed system gives the same with g and 1 / ρ exchanged in the last term, and the lesser
is taken. This holds to all orders in F.

The transient of a step response, C exp(At) A⁻¹B, has an error that *fades*. Let r be the least
rate, and weigh all signals by exp(5 r t / 6), which leaves each mode a sixth of its rate or more.
The error of A⁻¹B is half of the bound above, since its gain is 1 / |λ|. That of the exponential
is at most 6 times as much, with 6 κ for κ. In discrete time the weight adds a factor exp(5 r / 6),
which is below 1.1 if r is cut to 0.1. So the error of the transient is at most
(1 + 6.6) / 2 < 4 times the bound, with 1 - 8 κ for 1 - κ, times exp(-5 r t / 6).
"""

import math

import numpy as np

from .._types import Array
from .constants import EPS
from .jit import kernel

#: The norms. Numba would compile anew for each plain int.
PEAK, ENERGY, STEP, IMPULSE = np.arange(4)
#: A verdict must survive errors this many times our own, which leaves room for those of LAPACK.
#: The bounds have 1 - ROOM κ for 1 - κ, so that they may be multiplied by any factor up to this.
ROOM = 8
#: The factor, the share of the rate and the greatest discrete rate of an error that fades.
FADING_FACTOR, FADING_SHARE, FADING_DISCRETE_RATE = 4.0, 5 / 6, 0.1


def backward_error(states: int) -> float:
    """The error of an orthogonal reduction, as a change of the matrix relative to its norm.

    Such reductions are backward stable, with a change of p(n) ε ‖A‖ for a "modestly growing" p
    (LAPACK Users' Guide, chapter 4). The worst case of p is a multiple of n², which would need
    all roundings to fall the same way. This p is linear, and so an estimate with a margin:
    tests/lti/test_diagonal.py holds it against residuals in extended precision.
    """
    return 2 * (states + 4) * EPS


@kernel
def response_errors(
    poles: Array,
    residuals: Array,
    conditions: Array,
    b: Array,
    c: Array,
    input_errors: Array,
    output_errors: Array,
    discrete: bool,
    norm: np.integer,
) -> Array:
    """The bound above for each form; infinite unless it is stable, with a small coupling.

    Norms are sums of the sizes of real and imaginary parts, which cannot underflow as squares do.
    """
    errors = np.empty(len(poles))
    for k in range(len(poles)):
        beta = gamma = 0.0
        for j in range(b.shape[2]):
            beta += input_errors[k, j]
        for j in range(c.shape[1]):
            gamma += output_errors[k, j]
        coupling = direct = seen = driven = dual_seen = dual_driven = 0.0
        for i in range(poles.shape[1]):
            x, y = poles[k, i].real, poles[k, i].imag
            rate = 1.0 - math.sqrt(x * x + y * y) if discrete else -x
            peak = 1.0 / rate if rate > 0.0 else math.inf
            if norm == PEAK:
                gain = peak
            elif norm == ENERGY:
                gain = math.sqrt(peak)
            elif norm == STEP:
                x -= discrete
                gain = 2.0 / math.sqrt(min(x * x + y * y, 1e300))
            else:
                gain = 1.0
            residual, condition = residuals[k, i], conditions[k, i]
            drive, sense = beta, gamma * condition
            for j in range(b.shape[2]):
                drive += abs(b[k, i, j].real) + abs(b[k, i, j].imag)
            for j in range(c.shape[1]):
                sense += abs(c[k, j, i].real) + abs(c[k, j, i].imag)
            coupling += residual * condition * peak
            direct += (gamma * condition * drive + beta * sense) * gain
            seen += sense * residual * peak
            driven += condition * drive * gain
            dual_seen += sense * residual * gain
            dual_driven += condition * drive * peak
        coupled = min(seen * driven, dual_seen * dual_driven)
        error = direct + coupled / (1.0 - ROOM * coupling)
        errors[k] = error if ROOM * coupling < 1.0 and error < math.inf else math.inf
    return errors
