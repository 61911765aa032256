"""Saving and loading results."""

import copy
import json
import os
import pickle

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import DATA, PAPER, box, half_space, lag, qiu

SYSTEMS = {
    "complex block": lambda: rf.UncertainSystem(qiu(), [rf.ComplexBlock(2, 2, name="real")]),
    "dynamic block": lambda: rf.UncertainSystem(ct.tf(1, [1, -0.5], 0.1), [rf.DynamicBlock()]),
    "cannot fail": lambda: rf.UncertainSystem(ct.ss(-1, 1, 0, 0), [rf.RealScalar()]),
}


def assert_equal_values(loaded, original):
    assert (loaded is None) == (original is None)
    assert list(loaded or ()) == list(original or ())
    for name, value in (original or {}).items():
        if isinstance(value, ct.StateSpace):
            assert loaded[name].dt == value.dt
            np.testing.assert_array_equal(loaded[name](0.3j), value(0.3j))
        else:
            np.testing.assert_array_equal(loaded[name], value)


@pytest.fixture
def saved(tmp_path):
    rf.robustness_function(lag(), None, 2, samples=200, rng=0).save(tmp_path / "result.json")
    return tmp_path / "result.json"


@pytest.mark.parametrize("case", SYSTEMS)
def test_a_loaded_result_equals_the_saved_one(case, tmp_path):
    result = rf.robustness_function(SYSTEMS[case](), None, 1.5, samples=1000, rng=2**100)
    result.save(tmp_path / "result")
    for loaded in (rf.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        assert str(loaded) == str(result)
        assert loaded.seed == 2**100
        assert loaded.to_pandas().equals(result.to_pandas())
        ours, theirs = loaded.deterministic_margin, result.deterministic_margin
        assert (ours.lower, ours.upper, ours.pole) == (theirs.lower, theirs.upper, theirs.pole)
        np.testing.assert_array_equal(ours.perturbation, theirs.perturbation)
        assert_equal_values(ours.values, theirs.values)
        if result.smallest_failure is not None:
            assert_equal_values(loaded.smallest_failure.values, result.smallest_failure.values)
    assert os.listdir(tmp_path) == ["result"]


def test_a_file_of_format_1_opens_whole():
    """The file is Qiu's example 2 with a complex block. It must never be regenerated."""
    result, known = rf.load(DATA / "result_format_1.json"), PAPER["qiu_example_2"]
    assert (result.samples, result.dimension, result.seed) == (26492, 8, 1)
    curve = known["complex_2x2_block"]
    for measure in ("radial", "ball"):
        low, high = result.interval(curve["radius"], measure=measure, confidence=1 - 1e-5)
        assert np.all((low <= curve[measure]) & (curve[measure] <= high) & (high - low < 0.1))
    margin, failure = result.deterministic_margin, result.smallest_failure
    assert float(margin) == pytest.approx(known["complex_radius"], abs=1e-7)
    assert abs(margin.pole) == pytest.approx(known["complex_frequency"], rel=1e-4)
    assert np.linalg.norm(margin.perturbation, 2) == pytest.approx(margin.upper)
    system = rf.UncertainSystem(qiu(), [rf.ComplexBlock(2, 2)])
    assert system.uncertainty.norm(failure.values) == pytest.approx(failure.radius)
    assert not rf.Stable().holds(system, failure.values)
    assert 0.7 < result.probabilistic_margin() < 0.9
    assert failure.reason in str(result)
    assert len(result.plot().lines[0, 0]) == 3


def test_what_needs_the_model_says_so(saved):
    loaded = rf.load(saved)
    features = loaded.sensitivity, loaded.breakdown, loaded.plot_poles, lambda: loaded.extend(1)
    for feature in (*features, loaded.smallest_failure.refine):
        with pytest.raises(ValueError, match="needs the model"):
            feature()


def test_a_copy_keeps_the_model():
    result = rf.robustness_function(lag(), None, 2, samples=20, rng=0)
    assert copy.deepcopy(result).extend(5).samples == copy.copy(result).extend(5).samples == 25


def test_the_counts_are_saved_even_if_the_margin_cannot_be_found(tmp_path, monkeypatch):
    def broken(*arguments, **options):
        raise np.linalg.LinAlgError("no convergence")

    monkeypatch.setattr("control_robfunc.study.completed_run.margin_of", broken)
    result = rf.robustness_function(lag(), None, 2, samples=20, rng=0)
    with pytest.warns(UserWarning, match="left out: no convergence"):
        result.save(tmp_path / "result")
    np.testing.assert_array_equal(rf.load(tmp_path / "result").successes, result.successes)
    with pytest.raises(np.linalg.LinAlgError):
        float(result.deterministic_margin)


def test_a_folder_is_not_replaced(saved):
    with pytest.raises(IsADirectoryError, match="not a file"):
        rf.load(saved).save(saved.parent)


def edited(change):
    def edit(data):
        document = json.loads(data)
        change(document)
        return json.dumps(document).encode()

    return edit


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[:5], "truncated"),
        (lambda data: b"", "empty"),
        (lambda data: b'{"radius": [1]}', "not a control_robfunc result"),
        (lambda data: pickle.dumps([1]), "not a control_robfunc result"),
        (edited(lambda d: d.update(format="control_robfunc checkpoint")), "it is a .* checkpoint"),
        (edited(lambda d: d.update(format_version=2)), "version 2, which is newer"),
        (edited(lambda d: d["content"].update(samples=201)), "checksum"),
        (edited(lambda d: d.pop("content")), "'content' is missing"),
    ],
)
def test_a_bad_file_is_named(saved, damage, message):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(ValueError, match=message):
        rf.load(saved)


def test_a_reformatted_file_still_opens(saved):
    expected = str(rf.load(saved))
    text = json.dumps(json.loads(saved.read_text()), indent=2, sort_keys=True)
    saved.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert str(rf.load(saved)) == expected


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        rf.robustness_function(box(1), half_space(), 2, samples=10).save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == [saved.name]
