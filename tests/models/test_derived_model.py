"""Whole analyses of models with a quantity, a delay and a hold."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import cloudpickle
import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from control_robfunc.models import plant_model
from control_robfunc.systems.system import as_model
from tests.systems.helpers import s

K, LAG = rf.Parameter("k", 4, percent=40), rf.Parameter("lag", 0.1, percent=40)
RUN = {"max_radius": 3, "min_radius": 0.05, "samples": 60, "rng": 0}


def loop(gain=2.0, root=np.sqrt, period=0.1):
    plant = 1 / (s * (s + rf.derived(root, K))) * rf.delay(LAG, order=2)
    return rf.feedback(rf.c2d(plant, period) * rf.AnalysisPoint("u") * gain)


@cache  # One seed gives every specification the same samples.
def plain_loop(k, lag):
    if k < 0 or lag < 0:
        return ct.ss(2, 1, 1, 0, 0.1)  # Unstable, in place of ill-posed.
    plant = ct.ss(1 / (s * (s + np.sqrt(k)))) * ct.ss(ct.tf(*ct.pade(lag, 2)))
    return ct.feedback(2 * ct.c2d(plant, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        rf.Stable(),
        rf.PolesIn(rf.Disk(0.95)),
        rf.PeakGain(1.3),
        rf.H2Norm(0.35),
        rf.StepSpec(overshoot=20),
        rf.Predicate(lambda system: abs(system(1j)) < 0.0095),
    ],
    ids=lambda spec: type(spec).__name__,
)
def test_each_specification_counts_what_it_does_for_python_control(spec):
    plain = rf.UncertainSystem.from_function(plain_loop, [K, LAG])
    wanted = rf.robustness_function(plain, spec, **RUN, method="reference").probability()
    assert wanted[-1] < 1
    assert np.array_equal(rf.robustness_function(loop(), spec, **RUN).probability(), wanted)


def test_compare_matches_parameters_by_name_inside_the_hold():
    swapped = rf.feedback(rf.c2d(rf.delay(LAG, order=2) / (s * (s + K**0.5)), 0.1) * 2)
    designs = {"first": loop(), "swapped": swapped, "faster": loop(2.2)}
    results = rf.compare(designs, rf.PeakGain(1.3), **RUN)
    assert np.array_equal(results["first"].probability(), results["swapped"].probability())
    assert results["faster"].probability(3.0) < results["first"].probability(3.0)


def test_compare_shares_a_dynamic_block_that_is_sampled():
    plant = (1 + 0.5 * rf.DynamicBlock(name="d")) / (s + 1)
    designs = {str(gain): rf.feedback(gain * rf.c2d(plant, 0.1)) for gain in (2, 10)}
    results = rf.compare(designs, None, **RUN)
    assert results["10"].probability(3.0) < results["2"].probability(3.0)


def test_workers_and_files(tmp_path):
    system, options = loop(root=lambda k: k**0.5), RUN | {"samples": 3000}
    alone = rf.robustness_function(system, None, **options)
    with ThreadPoolExecutor(2) as pool:
        shared = rf.robustness_function(system, None, **options, workers=pool)
    sent = rf.robustness_function(cloudpickle.loads(cloudpickle.dumps(system)), None, **options)
    alone.save(tmp_path / "run.json")
    for other in (shared, sent, rf.load(tmp_path / "run.json")):
        assert np.array_equal(other.probability(), alone.probability())
    assert set(alone.sensitivity()) == {"k", "lag"}


def test_a_checkpoint_tells_another_function_or_period_apart(tmp_path):
    options = RUN | {"checkpoint": tmp_path / "run"}
    first, again = (rf.robustness_function(loop(), None, **options) for _ in range(2))
    assert np.array_equal(first.probability(), again.probability())
    for other in (loop(root=lambda k: np.sqrt(k) + 1e-3 * (k - 4)), loop(period=0.1001)):
        with pytest.raises(ValueError, match="system"):
            rf.robustness_function(other, None, **options)


def test_a_large_batch_is_worked_out_in_pieces(monkeypatch):
    monkeypatch.setattr(plant_model, "MOST_COORDINATES", 7)
    k = np.array([1, 4, -1, 9, 16, -4, 25, 36.0])
    model = as_model(K / (s + np.sqrt(K)))
    batch, _ = model.batch_of({"k": k})
    rows, poles = map(np.concatenate, zip(*batch.state_matrices(), strict=True))
    assert rows.tolist() == np.flatnonzero(k > 0).tolist()
    assert_allclose(poles.ravel(), -np.sqrt(k[k > 0]))
    assert np.array_equal(batch.well_posed(), k > 0)
