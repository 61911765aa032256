"""The time to a small risk, and OpenTURNS' subset sampling beside it if that is installed."""

import time

import numpy as np
import scipy.linalg
from scipy.special import erf

import control_robfunc as rf
from tests.benchmarks.harness import Row, python
from tests.cases import de_gaston_safonov, ones_matrix
from tests.designs import PERIOD, SATELLITE, satellite, satellite_controller
from tests.rare_cases import DE_GASTON_SAFONOV, ONES_MATRIX

#: The satellite's risk of instability is near 1e-7 at this radius.
SATELLITE_RADIUS = 0.895
MEMORY = f"""
import control_robfunc as rf
from tests.benchmarks.harness import peak_megabytes
from tests.designs import satellite
rf.failure_probability(satellite(), radius={SATELLITE_RADIUS}, rng=0)
print(peak_megabytes())
"""


def timed(estimate, seeds):
    """The results of some seeds, and the median of their seconds on the processor."""
    results, times = [], []
    for seed in range(seeds):
        start = time.process_time()
        results.append(estimate(seed))
        times.append(time.process_time() - start)
    return results, float(np.median(times))


def ours(system, radius):
    return lambda seed: rf.failure_probability(system, radius=radius, rng=seed, time_limit=600)


def routh_slack(deltas):
    """The last Hurwitz condition of s (s + a) (s + b) (s + 10) + k (s + 2), as a ratio."""
    k, a, b = (np.array([800, 4, 6]) + np.array([80, 0.2, 0.3]) * deltas).T
    c3, c2, c1, c0 = 10 + a + b, a * b + 10 * (a + b), 10 * a * b + k, 2 * k
    return 1 - (c1**2 + c3**2 * c0) / (c1 * c2 * c3)


def satellite_slack(deltas):
    """1 less the spectral radius of the sampled loop, by NumPy and SciPy alone."""
    n, controller = len(deltas), satellite_controller().to_ss()
    p = {
        k: x * (1 + pc / 100 * d)
        for (k, (x, pc)), d in zip(SATELLITE.items(), deltas.T, strict=True)
    }
    # The states are the delay, the wheel, five modes and the sensor. The last is the input.
    a, tau = np.zeros((n, 15, 15)), p["tau"]
    a[:, 0, 1], a[:, 1, 0], a[:, 1, 1], a[:, 1, 14] = 1 / tau, -12 / tau, -6 / tau, 1 / tau
    a[:, 2, 1], a[:, 2, 2], a[:, 2, 14] = -12 * p["kw"] * p["ww"], -p["ww"], p["kw"] * p["ww"]
    modes = [(1, 0, 0), *((p[f"r{i}"], p[f"z{i}"], p[f"w{i}"]) for i in range(1, 5))]
    for k, (r, z, w) in zip(range(3, 13, 2), modes, strict=True):
        a[:, k, k + 1], a[:, k + 1, k], a[:, k + 1, k + 1] = 1, -w * w, -2 * z * w
        a[:, k + 1, 2], a[:, 13, k] = r / p["J"], p["ks"] * p["ws"]
    a[:, 13, 13] = -p["ws"]
    held = scipy.linalg.expm(PERIOD * a)[:, :14]
    loop = np.zeros((n, 17, 17))
    loop[:, :14, :14], loop[:, :14, 14:] = held[:, :, :14], held[:, :, 14:] * controller.C
    loop[:, :14, 13] -= held[:, :, 14] * controller.D.item()
    loop[:, 14:, 14:], loop[:, 14:, 13] = controller.A, -controller.B[:, 0]
    return 1 - np.abs(np.linalg.eigvals(loop)).max(axis=1)


def subset_sampling(ot, slack, dimension, radius):
    def limit_state(normals):
        return slack(radius * erf(np.asarray(normals) / 2**0.5))[:, None]

    def estimate(seed):
        ot.RandomGenerator.SetSeed(seed)
        function = ot.PythonFunction(dimension, 1, func_sample=limit_state)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
        algorithm = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0))
        algorithm.setMaximumOuterSampling(10)
        algorithm.setBlockSize(1000)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()

    return estimate


def beside_openturns(ot, case, system, slack, radius, seeds):
    """The ratio of the times to one spread, for the variance of each falls as 1 / time."""
    rival = subset_sampling(ot, slack, system.uncertainty.dimension, radius)
    costs, details = [], []
    for name, estimate in (("OpenTURNS", rival), ("ours", ours(system, radius))):
        results, seconds = timed(estimate, seeds)
        risks = np.array([float(result) for result in results])
        spread = risks.std(ddof=1) / risks.mean()
        costs.append(seconds * spread**2)
        details.append(
            f"{name} {risks.mean():.3g} with a spread of {spread:.1%} in {seconds:.2g} s"
        )
    detail = f"{'; '.join(details)}; {seeds} seeds"
    return Row(f"beside OpenTURNS, {case}", costs[0] / costs[1], "×", at_least=10, detail=detail)


def run():
    for name, system, exact in (
        ("de Gaston–Safonov", de_gaston_safonov(), {3.41: 0, **DE_GASTON_SAFONOV}),
        ("100 parameters", ones_matrix(), ONES_MATRIX),
    ):
        for radius, truth in exact.items():
            (*_, risk), seconds = timed(ours(system, radius), 3)
            assert risk.converged
            detail = f"[{risk.low:.3g}, {risk.high:.3g}] for {truth:.3g}"
            yield Row(f"risk, {name}, radius {radius}", seconds, "s", at_most=3, detail=detail)
    loop = satellite()
    (*_, risk), seconds = timed(ours(loop, SATELLITE_RADIUS), 3)
    assert risk.converged
    detail = f"[{risk.low:.3g}, {risk.high:.3g}], {risk.evaluations:,} evaluations"
    yield Row("risk, satellite", seconds, "s", at_most=30, detail=detail)
    yield Row("risk, satellite, memory", python(MEMORY)[0][0], "MB", at_most=300)
    (curve,), seconds = timed(lambda seed: rf.risk_curve(de_gaston_safonov(), rng=seed), 1)
    yield Row(
        "risk curve, de Gaston–Safonov", seconds, "s", detail=f"{curve.evaluations:,} evaluations"
    )
    try:
        import openturns as ot
    except ImportError:
        return
    yield beside_openturns(ot, "de Gaston–Safonov", de_gaston_safonov(), routh_slack, 3.44, 10)
    yield beside_openturns(ot, "satellite", loop, satellite_slack, SATELLITE_RADIUS, 4)
