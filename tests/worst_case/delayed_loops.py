"""Seeded loops with exact delays, and their verdicts from the formula on a dense grid."""

from typing import NamedTuple

import control as ct
import numpy as np

import control_robfunc as rf

s = ct.tf("s")
GRID = 1j * np.geomspace(1e-4, 200, 12_000)
SPECS = (
    rf.Stable(),
    rf.PeakGain(3),
    rf.LoopMargins(peak_sensitivity=3),
    rf.LoopMargins(gain_db=3),
)


class DelayedLoop(NamedTuple):
    """A stable plant with a mode and two paths, and integral control."""

    gain: float
    mode: float
    damping: float
    lag: float
    echo: float
    #: The weight of a complex perturbation, or 0.
    weight: float

    @classmethod
    def drawn(cls, seed):
        rng = np.random.default_rng(seed)
        lag, mode, damping = 10 ** rng.uniform([-0.7, 0, -1.3], [0.5, 0.7, -0.2])
        gain = min(0.3 / lag, 0.6 * damping * mode) * rng.uniform(0.4, 1)
        return cls(gain, mode, damping, lag, rng.uniform(-0.3, 0.3), 0.1 * (seed % 3 == 0))

    def open_loop(self, x, delay, k, w, t, d):
        paths = delay(t) + self.echo * delay(2.5 * self.lag)
        return k / x * w**2 / (x**2 + 2 * self.damping * w * x + w**2) * paths * (1 + d)

    def system(self):
        k, w = rf.Parameter("k", self.gain, percent=20), rf.Parameter("w", self.mode, percent=10)
        t = rf.Parameter("t", self.lag, percent=15)
        d = self.weight * rf.ComplexScalar(name="d") if self.weight else 0
        loop = self.open_loop(s, lambda time: rf.delay(time, order=None), k, w, t, d)
        return rf.feedback(loop * rf.AnalysisPoint("u"))

    def passes(self, spec, values):
        """By the turn of 1 + L, which starts at -90°, for positive and negative frequencies."""
        d = self.weight * values.get("d", 0)
        real = [values[name] for name in "kwt"]
        loops = np.array(
            [self.open_loop(GRID, lambda t: np.exp(-t * GRID), *real, x) for x in (d, np.conj(d))]
        )
        factors = 10 ** (np.linspace(-3, 3, 5) / 20) if spec is SPECS[3] else [1]
        turns = [np.unwrap(np.angle(1 + x * loops))[:, -1].sum() for x in factors]
        peaks = {1: np.abs(loops / (1 + loops)).max(), 2: np.abs(1 / (1 + loops)).max()}
        is_stable = min(real) > 0 and np.abs(turns).max() < 1
        return is_stable and peaks.get(SPECS.index(spec), 0) <= 3

    def failures_within(self, spec, radius, count):
        """Among the vertices and other points of that size, with any phase of the complex block."""
        rng = np.random.default_rng(0)
        points = rng.uniform(-1, 1, (count, 3))
        points[: 3 * count // 4] = np.sign(points[: 3 * count // 4])
        real = [self.gain, self.mode, self.lag] * (1 + radius * points * [0.2, 0.1, 0.15])
        turns = radius * np.exp(2j * np.pi * rng.random(count))
        cases = [
            dict(zip("kwtd", (*own, d), strict=True)) for own, d in zip(real, turns, strict=True)
        ]
        return [case for case in cases if not self.passes(spec, case)]
