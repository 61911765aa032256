"""Problems whose small probability of failure is known exactly."""

import math
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy import integrate, optimize, stats

import control_robfunc as rf
from tests.cases import box, de_gaston_safonov, ones_matrix

s = ct.tf("s")
#: Uniform in the box, by radius: from quadrature of the Routh condition, and from inverting the
#: Laplace transform of a sum of uniform variables.
DE_GASTON_SAFONOV = {3.42: 2.60066e-10, 3.44: 1.67065e-07, 3.6: 7.68077e-05}
ONES_MATRIX = {0.004: 2.13345e-10, 0.005: 3.79408e-07}


class RareCase(NamedTuple):
    system: Any
    spec: Any
    exact: float
    options: dict = {}  # noqa: RUF012

    def run(self, rng, **options):
        return rf.failure_probability(self.system, self.spec, rng=rng, **self.options, **options)


def fails_where(condition):
    return rf.Indicator(lambda values: ~condition(values["q"]), vectorized=True)


def normals(dimension, condition, exact):
    """A condition on standard normal variables."""
    options = {"distribution": {"q": stats.norm()}}
    return RareCase(box(dimension), fails_where(condition), exact, options)


def corner(dimension, depth):
    """The share of the cube in which the sum is within `depth` ≤ 2 of its largest value."""
    return (depth / 2) ** dimension / math.factorial(dimension)


def vertex():
    return RareCase(de_gaston_safonov(), None, DE_GASTON_SAFONOV[3.44], {"radius": 3.44})


def hundred_dimensions():
    return RareCase(ones_matrix(), None, ONES_MATRIX[0.005], {"radius": 0.005})


def two_regions():
    """Opposite corners of a cube, one of which is six times as likely."""
    spec = fails_where(lambda q: (q.sum(axis=1) > 9.0) | (q.sum(axis=1) < -8.8))
    return RareCase(box(10), spec, corner(10, 1.0) + corner(10, 1.2))


def island():
    """Ackermann's kind: a pole at 1e-8 - |q - centre|², and another that crosses at a corner."""
    a, b = rf.Parameter("a", 0, spread=1), rf.Parameter("b", 0, spread=1)
    system = 1 / (s + (a - 0.3) ** 2 + (b + 0.2) ** 2 - 1e-8) / (s + 1.9998 - a - b)
    return RareCase(system, None, math.pi * 1e-8 / 4 + corner(2, 2e-4))


def correlated_normals():
    """A mass and a spring in SI units, whose frequency must stay below a limit."""
    m, k = rf.Parameter("m", 2e-3, percent=10), rf.Parameter("k", 50, percent=10)
    sigmas, limit = np.array([5e-5, 2.0]), 30_000
    covariance = np.outer(sigmas, sigmas) * [[1, 0.6], [0.6, 1]]
    law = stats.multivariate_normal([2e-3, 50], covariance, allow_singular=True)
    slope = np.array([-limit, 1])
    exact = stats.norm.sf((limit * 2e-3 - 50) / math.sqrt(slope @ covariance @ slope))
    spec = rf.PolesIn(rf.Disk(math.sqrt(limit)))
    return RareCase(1 / (m * s**2 + 0.01 * s + k), spec, exact, {"distribution": {("m", "k"): law}})


def heavy_tail():
    """A pole at the sum of three Cauchy variables, which is a Cauchy variable too."""
    plant = ct.ss(-1e7, np.ones((1, 3)), np.ones((3, 1)), np.zeros((3, 3)))
    system = rf.UncertainSystem(plant, [rf.RealVector(3, name="q")])
    return RareCase(system, None, stats.cauchy.sf(1e7 / 3), {"distribution": {"q": stats.cauchy()}})


def complex_block(radius=1.01):
    """A pole at Δ₁₁ - 1. In the ball of 2×2 matrices, Δ₁₁ has a density of 3 (1 - |z|²)² / π."""
    plant = ct.ss(-1, [[1, 0]], [[1], [0]], np.zeros((2, 2)))
    exact = integrate.quad(lambda x: 16 / 5 / math.pi * (1 - x * x) ** 2.5, 1 / radius, 1)[0]
    system = rf.UncertainSystem(plant, [rf.ComplexBlock(2, 2)])
    return RareCase(system, None, exact, {"radius": radius})


def step_limit():
    """The overshoot of a second-order system depends on its damping alone."""
    zeta, omega = rf.Parameter("zeta", 0.6, spread=0.12), rf.Parameter("omega", 3, percent=15)
    least = optimize.brentq(
        lambda z: math.exp(-math.pi * z / math.sqrt(1 - z * z)) - 0.25, 0.1, 0.9
    )
    system = omega**2 / (s**2 + 2 * zeta * omega * s + omega**2)
    exact = stats.norm.cdf(least, 0.6, 0.04)
    return RareCase(system, rf.StepSpec(overshoot=25), exact, {"distribution": "normal"})


def indicator():
    """Outside a sphere, so that the failures surround the nominal point."""
    return normals(10, lambda q: np.square(q).sum(axis=1) > 60, stats.chi2.sf(60, 10))


CASES = {
    "a vertex": vertex,
    "100 dimensions": hundred_dimensions,
    "two separate regions": two_regions,
    "an island in front of a wide region": island,
    "correlated normals": correlated_normals,
    "a heavy tail": heavy_tail,
    "a full complex block": complex_block,
    "a step limit": step_limit,
    "an Indicator": indicator,
}
