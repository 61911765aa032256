"""The peak gain of plants with many states, against the reference path and closed forms."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import control_robfunc as rf
from control_robfunc.kernels.constants import FAIL, PASS, UNSURE
from control_robfunc.screens.gain_sweep import candidates
from control_robfunc.screens.screen import Workload
from control_robfunc.systems.system import as_model
from tests.cases import plant


def sweep(model, spec, radius):
    return next(candidates(model.loop, model.dt, spec.channels(model), spec.limit, radius))


def stable_samples(model, radius, count):
    rng = np.random.default_rng(0)
    points, sizes = model.space.draw(rng, count)
    batch = model.batch(model.space.stretch(points, radius * rng.random(count) / sizes))
    return batch.take(np.flatnonzero(rf.Stable().judge(model, None).passes(batch)))


def duplicated(system):
    """The system with a second copy of its inputs and outputs, to measure the gain on."""
    a, b, c, d = ct.ssdata(system)
    return ct.ss(a, np.hstack([b, b]), np.vstack([c, c]), np.tile(d, (2, 2)), system.dt)


@pytest.mark.parametrize("damping", [0.3, 1e-6])
def test_a_resonance_against_theory(damping):
    # Feedback δ around 2ζs / (s² + 2ζs + 1) gives the peak 1 / (1 - δ), which is 2 at δ = 1/2.
    system = duplicated(ct.tf2ss([2 * damping, 0], [1, 2 * damping, 1]))
    model = as_model(rf.UncertainSystem(system, [rf.RealScalar()]))
    points = np.array([[-0.9], [0.499], [0.5], [0.501], [0.9], [0.95]])
    verdicts, _ = sweep(model, rf.PeakGain(2), 0.9).follow(points)
    assert verdicts.tolist() == [PASS, PASS, UNSURE, FAIL, FAIL, UNSURE]


def test_a_peak_at_infinity_against_theory():
    system = duplicated(ct.tf2ss([1, 0], [1, 1]))
    model = as_model(rf.UncertainSystem(system, [rf.RealScalar()]))
    verdicts, _ = sweep(model, rf.PeakGain(2), 0.9).follow(np.array([[0.499], [0.501]]))
    assert verdicts.tolist() == [PASS, FAIL]


@pytest.mark.slow
@pytest.mark.parametrize("block", [rf.RealBlock, rf.ComplexBlock])
@pytest.mark.parametrize("name", ["j100_engine", "building", "cable_mass"])
def test_plants_against_the_reference(name, block):
    system, entry = plant(name)
    radius, spec = entry["complex_radius"], rf.PeakGain(1.1 / entry["complex_radius"])
    model = as_model(rf.UncertainSystem(duplicated(system), [block(*system.D.T.shape)]))
    judge, batch = spec.judge(model, Workload(radius, 10**5)), stable_samples(model, radius, 30)
    assert np.mean(judge.screens[0].verdicts(batch) == UNSURE) < 0.1
    expected = spec.judge(model, None).passes(batch)
    assert 0 < expected.sum() < len(batch)
    assert np.array_equal(judge.passes(batch), expected)


@given(
    st.integers(0, 2**32),
    st.sampled_from([[rf.RealScalar()] * 2, [rf.RealBlock(3, 2)], [rf.ComplexBlock(1, 2)]]),
    st.booleans(),
    st.booleans(),
)
def test_random_systems_against_the_reference(seed, blocks, discrete, feedthrough):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 8)
    a, b, c = rng.normal(size=(n, n)), rng.normal(size=(n, 5)), rng.normal(size=(5, n))
    poles = np.linalg.eigvals(a)
    a = 0.9 * a / np.abs(poles).max() if discrete else a - (poles.real.max() + 0.1) * np.eye(n)
    nominal = ct.ss(a, b, c, feedthrough * rng.normal(size=(5, 5)), discrete)
    system = rf.UncertainSystem(nominal, blocks)
    peak, radius = ct.linfnorm(system.nominal[[0, 2], 1:])[0], 2 / ct.linfnorm(nominal)[0]
    model = as_model(system)
    spec = rf.PeakGain(1.05 * peak, output=[2, 0], input=model.input_labels[1:])
    batch = stable_samples(model, radius, 40)
    verdicts = sweep(model, spec, radius).verdicts(batch)
    decided = verdicts != UNSURE
    assert decided.mean() > 0.9
    assert np.array_equal(
        (verdicts == PASS)[decided], spec.judge(model, None).passes(batch)[decided]
    )
