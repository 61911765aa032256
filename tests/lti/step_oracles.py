"""Step responses measured by brute force, and awkward systems to measure."""

import control as ct
import mpmath
import numpy as np
import scipy.linalg
from scipy.optimize import brentq

LIMIT_KEYS = {
    "rise_time": "RiseTime",
    "settling_time": "SettlingTime",
    "overshoot": "Overshoot",
    "undershoot": "Undershoot",
}


def simulated_info(system, horizon, points=20_000):
    """Step a continuous system on a fine grid, and refine each event with `expm` and `brentq`."""
    a, c = system.A, system.C[0]
    start = np.linalg.solve(a, system.B[:, 0])
    final = system.D[0, 0] - c @ start
    times, step = np.linspace(0, horizon, points, retstep=True)
    states, jump = start[:, None], scipy.linalg.expm(a * step)
    while states.shape[1] < points:
        states, jump = np.hstack([states, jump @ states]), jump @ jump
    y = 1 + c @ states[:, :points] / final

    def exact(t, row=c):
        return row @ scipy.linalg.expm(a * t) @ start / final

    def root(function, k):
        return brentq(function, times[k - 1], times[k], xtol=1e-15)

    def reach(level):
        k = np.argmax(y >= level)
        return root(lambda t: 1 + exact(t) - level, k) if k else 0.0

    def extreme(sign):
        k = np.argmax(sign * y)
        if k in (0, points - 1) or min(abs(y[k]), abs(y[k] - 1)) < 1e-9:
            return y[k], times[k]
        time = brentq(exact, times[k - 1], times[k + 1], args=(c @ a,), xtol=1e-15)
        return 1 + exact(time), time

    outside = np.flatnonzero(np.abs(y - 1) >= 0.02)
    (high, high_time), (low, low_time) = extreme(1), extreme(-1)
    peak = max(high, -low, 1)
    info = {
        "RiseTime": reach(0.9) - reach(0.1),
        "SettlingTime": root(lambda t: abs(exact(t)) - 0.02, outside[-1] + 1)
        if outside.size
        else 0,
        "Overshoot": 100 * max(high - 1, 0),
        "Undershoot": 100 * max(-low, 0),
        "Peak": peak * abs(final),
        "SteadyStateValue": final,
    }
    if peak > 1 + 1e-6:
        info["PeakTime"] = high_time if high >= -low else low_time
    return info


def sampled_info(num, den, samples):
    """Run a difference equation with 60 digits, and let python-control measure the samples."""
    with mpmath.workdps(60):
        num, den = ([mpmath.mpf(x) for x in part] for part in (num, den))
        num, y = [0] * (len(den) - len(num)) + num, []
        for k in range(samples):
            past = mpmath.fdot(den[1:], y[: -len(den) : -1])
            y.append((mpmath.fsum(num[: k + 1]) - past) / den[0])
        final = float(mpmath.fsum(num) / mpmath.fsum(den))
    info = ct.step_info(np.array(y, dtype=float), np.arange(samples), final_output=final)
    del info["SettlingMin"], info["SettlingMax"]
    if info["Peak"] < abs(final) * (1 + 1e-6):
        del info["Peak"], info["PeakTime"]
    return info


def assert_same_info(info, expected, rtol=1e-7):
    for key, value in expected.items():
        atol = 1e-6 if key.endswith("shoot") else 0
        np.testing.assert_allclose(info[key], value, rtol=rtol, atol=atol, err_msg=key)


def lags(rates):
    """First-order lags of unit gain in series."""
    rates = np.asarray(rates, dtype=float)
    n = len(rates)
    return ct.ss(
        np.diag(rates[1:], -1) - np.diag(rates), rates[0] * np.eye(n, 1), np.eye(n)[-1:], 0
    )


def resonances(frequencies, damping):
    """The mean of second-order systems of unit gain."""
    a = scipy.linalg.block_diag(*([[0, w], [-w, -2 * damping * w]] for w in frequencies))
    b = np.kron(frequencies, [0, 1])[:, None]
    return ct.ss(a, b, np.tile([1, 0], len(frequencies)) / len(frequencies), 0)


def random_poles(rng):
    """Up to nine poles that decay at rates from 0.2 to 5, some of them (nearly) repeated."""
    poles = []
    for _ in range(rng.integers(1, 4)):
        pole = -(5 ** rng.uniform(-1, 1)) + 1j * rng.uniform(0, 6) * rng.integers(2)
        for _ in range(rng.choice([1, 1, 2, 3])):
            poles += [pole, pole.conjugate()] if pole.imag else [pole]
            pole *= 1 + rng.choice([0, 1e-7, 1e-3])
    return np.array(poles[: 9 - (len(poles) > 9 and sum(p.imag for p in poles[:9]) != 0)])


def random_system(seed):
    """A continuous system with zeros anywhere, and perhaps feedthrough or negative gain."""
    rng = np.random.default_rng(seed)
    poles = random_poles(rng)
    zeros = rng.normal(0, 3, rng.integers(len(poles) + 1))
    transfer = ct.tf(rng.normal() * np.poly(zeros), np.poly(poles).real)
    return ct.ss(transfer, method="scipy")


def simulated_extremes(system, response, start, end, points=20_001):
    """The least and greatest value of a continuous response: a grid, refined with `expm`."""
    a, c, state, final = system.A, system.C[0], system.B[:, 0], 0.0
    if response == "step":
        state = np.linalg.solve(a, state)
        final = system.D[0, 0] - c @ state
    times, step = np.linspace(start, end, points, retstep=True)
    states, jump = (scipy.linalg.expm(a * start) @ state)[:, None], scipy.linalg.expm(a * step)
    while states.shape[1] < points:
        states, jump = np.hstack([states, jump @ states]), jump @ jump
    found = list(y := c @ states[:, :points])

    def slope(t):
        return c @ a @ scipy.linalg.expm(a * t) @ state

    for k in (y.argmin(), y.argmax()):
        before, after = times[max(k - 1, 0)], times[min(k + 1, points - 1)]
        if slope(before) * slope(after) < 0:
            found.append(c @ scipy.linalg.expm(a * brentq(slope, before, after)) @ state)
    return final + min(found), final + max(found)
