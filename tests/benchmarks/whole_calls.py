"""Whole calls on a model of `families`, against LAPACK and SLICOT on ready-made systems.

The radii run from 4/e to 4, and each limit is set so that about a tenth of the samples fail. A
baseline is timed on a few systems, and scaled.
"""

import math
import time
from unittest import mock

import control as ct
import numpy as np

import control_robfunc as rf
from control_robfunc.lti.diagonal import DiagonalForms, Diagonaliser
from control_robfunc.lti.statespace import Matrices
from control_robfunc.specs.gain import GainJudge
from control_robfunc.specs.poles import PoleJudge
from control_robfunc.study.streams import radial_points
from control_robfunc.systems.system import as_model
from tests.benchmarks.families import FAMILIES
from tests.benchmarks.harness import Row

RADIUS = 4.0


class Case:
    """One model, with as many directions as take about `effort` times 0.3 s."""

    def __init__(self, family, states, parameters, discrete=False, effort=1.0):
        self.system = FAMILIES[family](states, parameters, discrete)
        self.label = f"{family}{', discrete' * discrete}, {states} states, {parameters} parameters"
        entries = states * max(states, parameters)
        self.directions = min(26_492, int(150 + effort * 4e6 / entries))
        self.discrete, self.output = discrete, "y" if family == "dense" else "e"
        model = as_model(self.system)
        batch = model.batch(radial_points(model.space, 30 + 4000 // states, RADIUS, 0))
        channels = rf.PeakGain(1, output=self.output).channels(model)
        stacks = [stack for _, stack in batch.channels(*channels)]
        stack = Matrices(*map(np.concatenate, zip(*stacks, strict=True)))
        forms = Diagonaliser(stack.A, discrete=discrete)(stack)
        found = np.isfinite(forms.conditions).all(axis=1)
        self.stack, self.forms = stack.take(found), DiagonalForms(*(x[found] for x in forms))

    def poles(self, target):
        poles, nominal = self.forms.poles, self.system.nominal.poles()
        measure, region = (np.abs, rf.Disk) if self.discrete else (np.real, rf.HalfPlane)
        limit = max(np.quantile(measure(poles).max(axis=1), 0.9), measure(nominal).max() + 1e-9)
        a = self.stack.A[: 1 + 40_000 // poles.shape[1] ** 2]
        spec, rival = rf.PolesIn(region(limit)), lambda: np.linalg.eigvals(a)
        return self._row("PolesIn", spec, PoleJudge, rival, len(a), target)

    def gain(self, target):
        poles, b, c, d = self.forms.poles, self.forms.B, self.forms.C, self.stack.D[:, 0]
        frequencies = np.append(0, np.geomspace(1e-3, 3 if self.discrete else 30, 600))
        points = np.exp(1j * frequencies) if self.discrete else 1j * frequencies
        modes = zip(poles, c[:, 0] * b[:, :, 0], d, strict=True)
        peaks = [abs(r @ (1 / (points - own[:, None])) + d).max() for own, r, d in modes]
        spec = rf.PeakGain(
            max(np.quantile(peaks, 0.9), 1.001 * np.median(peaks)), output=self.output
        )
        count = min(30, 1 + 4000 // poles.shape[1] ** 2)
        systems = [ct.ss(*self.stack.take(k), self.system.dt) for k in range(count)]
        rival = lambda: [ct.linfnorm(system) for system in systems]  # noqa: E731
        return self._row("PeakGain", spec, GainJudge, rival, count, target)

    def _row(self, name, spec, judge, rival, count, target):
        def analyse(samples):
            options = {"min_radius": RADIUS / math.e, "samples": samples, "progress": False}
            return rf.robustness_function(self.system, spec, RADIUS, rng=0, **options)

        def counted(own, batch):
            sent.append(len(batch))
            return reference(own, batch)

        reference, ours, theirs = judge._reference, [], []
        # A large model is timed once: the smaller ones before it have compiled the kernels.
        for _ in range(2 if self.directions > 500 else 1):
            sent, start = [], time.process_time()
            with mock.patch.object(judge, "_reference", counted):
                result = analyse(self.directions)
            middle = time.process_time()
            rival()
            ours.append((middle - start) / result.evaluations)
            theirs.append((time.process_time() - middle) / count)
        # The checks of the nominal system and of the smallest failure are no samples.
        share = max(0, sum(sent) - 2) / result.evaluations
        detail = (
            f"{min(ours) * 1e6:.3g} µs against {min(theirs) * 1e6:.3g} µs; {share:.2%} to the "
            f"reference path; {1 - result.successes[-1] / self.directions:.0%} fail"
        )
        ratio = min(theirs) / min(ours)
        return Row(f"{name}, {self.label}", ratio, "×", at_least=target, detail=detail)
