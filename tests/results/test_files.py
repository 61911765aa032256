"""Saving and loading results."""

import copy
import errno
import json
import os
import pickle
import re

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import DATA, PAPER, box, half_space, lag, qiu
from tests.test_released import OPTIONS, PINNED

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
        (lambda data: b"// my run\n" + data, "other text before"),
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


def as_jq_writes(path):
    """The text of a file with each whole number as an integer, and each other in 17 digits."""
    text = json.dumps(json.loads(path.read_text()), indent=2)
    number = r"(?m)(?<= )-?\d+\.\d+(e[-+]\d+)?(?=,?$)"
    changed = re.sub(number, lambda match: f"{float(match[0]):.17g}", text)
    assert re.search(r" 0\.0,", text)
    assert not re.search(r" 0\.0,", changed)
    return changed


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_opens_with_its_numbers_spelt_otherwise_and_in_any_unicode(saved, encoding):
    for original in saved, DATA / "result_format_1.json":
        other = saved.with_name("other.json")
        other.write_text(as_jq_writes(original), encoding)
        assert str(rf.load(other)) == str(rf.load(original))
        assert rf.load(other).to_pandas().equals(rf.load(original).to_pandas())
        other.write_bytes(other.read_bytes()[:1001])
        with pytest.raises(ValueError, match="truncated"):
            rf.load(other)


@pytest.mark.parametrize("name", ["lag", "blocks"])
def test_so_does_a_checkpoint_of_format_1(name, tmp_path):
    path = tmp_path / "run.json"
    path.write_text(as_jq_writes(DATA / f"checkpoint_{name}_format_1.json"), "utf-16")
    resumed = rf.robustness_function(*PINNED[name](), checkpoint=path, **OPTIONS)
    whole = rf.robustness_function(*PINNED[name](), **OPTIONS)
    np.testing.assert_array_equal(resumed.successes, whole.successes)


def test_a_file_that_is_in_use_for_a_moment_is_still_replaced(saved, monkeypatch):
    replace, refusals = os.replace, [PermissionError(errno.EACCES, "Access is denied")] * 2

    def busy(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", busy)
    rf.robustness_function(box(1), half_space(), 2, samples=10).save(saved)
    assert (rf.load(saved).samples, refusals) == (10, [])


def test_a_bad_checkpoint_path_is_named_before_any_search(tmp_path, monkeypatch):
    def read_only(path, *arguments, **options):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    sizes = []
    spec = rf.Indicator(lambda values: sizes.append(abs(values["q"]).max()) or True)
    with pytest.raises(FileNotFoundError, match=r"the folder .*nowhere does not exist"):
        rf.robustness_function(box(1), spec, checkpoint=tmp_path / "nowhere" / "run.json")
    monkeypatch.setattr(type(tmp_path), "touch", read_only)
    with pytest.raises(PermissionError) as caught:
        rf.robustness_function(box(1), spec, checkpoint=tmp_path / "run.json")
    assert caught.value.filename == str(tmp_path / "run.json")
    assert max(sizes) == 0
