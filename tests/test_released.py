"""What release 0.1.0 wrote still opens, and its seeds keep their counts.

The files in ``tests/data`` named ``*_format_1.*`` must never be regenerated.
"""

import json
import pickle
import shutil

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import DATA, lag


def with_parameters():
    s = ct.tf("s")
    k, a = rf.Parameter("k", 4, percent=25), rf.Parameter("a", 2, bounds=(1.6, 2.5))
    spec = rf.StepSpec(overshoot=25, rise_time=2) & rf.PeakGain(1.4) & rf.PolesIn(rf.Damping(0.3))
    return rf.feedback(k / (s * (s + a))), spec


def with_every_block():
    blocks = [
        rf.ComplexScalar(),
        rf.RealVector(2, 3),
        rf.RealBlock(1, 2),
        rf.ComplexBlock(2, 1),
        rf.DynamicBlock(),
    ]
    return rf.UncertainSystem(ct.ss(-3, np.ones((1, 7)), np.ones((7, 1)), 0), blocks), rf.Stable()


def sampled_loop():
    z = ct.tf([1, 0], 1, 0.1)
    k, a = rf.Parameter("k", 0.5, percent=40), rf.Parameter("a", 0.6, spread=0.15)
    loop = rf.feedback(k / ((z - 1) * (z - a)) * (z - 0.7) / (z - 0.2))
    return loop, rf.PolesIn(rf.Disk(0.95)) & rf.StepSpec(overshoot=45)


def transfer_matrix():
    num = [[[1], [1, 2]], [[2], [-1]]]
    den = [[[1, 1], [1, 4, 3]], [[1, 1], [1, 3]]]
    return rf.UncertainSystem(ct.tf(num, den), [rf.RealScalar(), rf.ComplexScalar()]), None


def uncertain_transfer_matrix():
    a, k = rf.Parameter("a", 1, percent=60), rf.Parameter("k", 2, percent=50)
    plant = rf.tf([[[k], [1]], [[1], [2]]], [[[1, a], [1, 3]], [[1, a], [1, 2]]])
    return rf.feedback(plant * np.eye(2) / ct.tf("s"), np.eye(2)), rf.PeakGain(3)


#: The problems behind the files ``checkpoint_NAME_format_1.json``, and the options of each.
PINNED = {
    "lag": lambda: (lag(), None),
    "parameters": with_parameters,
    "blocks": with_every_block,
    "discrete": sampled_loop,
    "transfer_matrix": transfer_matrix,
    "uncertain_transfer_matrix": uncertain_transfer_matrix,
}
OPTIONS = {"max_radius": 2, "grid_error": 0.2, "samples": 6000, "rng": 1}


@pytest.fixture(scope="module")
def pickled():
    """The whole run of each problem in `PINNED`, and one of every other kind of result."""
    return pickle.loads((DATA / "results_format_1.pickle").read_bytes())


@pytest.mark.parametrize("name", PINNED)
def test_a_checkpoint_resumes_and_its_seed_keeps_its_counts(name, pickled, tmp_path):
    """Each file is this very call, stopped part of the way."""
    path = shutil.copy(DATA / f"checkpoint_{name}_format_1.json", tmp_path / "run.json")
    assert 0 < json.loads(path.read_text())["content"]["tally"]["directions"] < 6000
    for checkpoint in (path, None):
        result = rf.robustness_function(*PINNED[name](), checkpoint=checkpoint, **OPTIONS)
        np.testing.assert_array_equal(result.successes, pickled[name].successes)
    assert result.successes[-1] < 6000


def test_pickled_results_of_every_kind_open(pickled):
    assert "slow" in str(pickled["comparison"])
    assert pickled["comparison"].difference("fast", "slow").significant
    assert "stability" in repr(pickled["breakdown"])
    assert str(pickled["margin"]) == "1"
    assert pickled["margin"].values["k"] == pytest.approx(1)
    assert pickled["failure"].values["k"] > 1
