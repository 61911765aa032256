"""Checkpoints, Ctrl-C and the progress bar, also with real processes."""

import json
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.cases import DATA, box, half_space, lag
from tests.study import reshaped

SCRIPT = """
import os, pathlib, signal, sys, time
import numpy as np
import control_robfunc as rf

signal.signal(signal.SIGINT, signal.default_int_handler)
folder, workers = pathlib.Path(sys.argv[1]), int(sys.argv[2])

def slow(values):
    (folder / f"{os.getpid()}.pid").touch()
    time.sleep(1e-3 * len(values["q"]))
    return values["q"][:, 0] < 1

box = rf.Uncertainty([rf.RealVector(2, np.inf, name="q")])
spec = rf.Indicator(slow, vectorized=True)
rf.robustness_function(
    box, spec, 2, samples=200_000, rng=0, workers=workers, checkpoint=folder / "run.json"
)
"""


def directions_saved(path):
    tally = json.loads(path.read_text())["content"]["tally"] if path.exists() else None
    return tally["directions"] if tally else 0


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def counting(edge=1.0, interrupt_after=np.inf):
    seen = []

    def passes(values):
        if sum(seen) > interrupt_after:
            raise KeyboardInterrupt
        seen.append(len(values["q"]))
        return values["q"][:, 0] < edge

    return rf.Indicator(passes, vectorized=True), seen


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_process_leaves_no_worker_and_is_resumed(tmp_path, stop):
    psutil, path = pytest.importorskip("psutil"), tmp_path / "run.json"
    command = [sys.executable, "-c", SCRIPT, str(tmp_path), "2"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: directions_saved(path) and len(list(tmp_path.glob("*.pid"))) == 2)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, stop))
        assert process.wait(60) != 0
    finally:
        process.kill()

    def is_gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(is_gone, children)))
    assert 0 < directions_saved(path) < 200_000
    spec, seen = counting()
    resumed = rf.robustness_function(box(2), spec, 2, samples=200_000, rng=0, checkpoint=path)
    whole = rf.robustness_function(box(2), half_space(), 2, samples=200_000, rng=0)
    np.testing.assert_array_equal(resumed.successes, whole.successes)
    np.testing.assert_array_equal(resumed.interval(measure="ball"), whole.interval(measure="ball"))
    assert sum(seen) < resumed.evaluations == whole.evaluations


@pytest.mark.parametrize("max_radius", [None, 30])
def test_an_interrupted_run_resumes_with_its_own_seed_and_range(tmp_path, max_radius):
    options = {"max_radius": max_radius, "samples": 100_000}
    path = tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        rf.robustness_function(box(2), counting(1, 80_000)[0], checkpoint=path, **options)
    assert 0 < directions_saved(path) < 100_000
    resumed = rf.robustness_function(box(2), half_space(), checkpoint=path, **options)
    whole = rf.robustness_function(box(2), half_space(), rng=resumed.seed, **options)
    np.testing.assert_array_equal(resumed.successes, whole.successes)
    assert resumed.smallest_failure.radius == whole.smallest_failure.radius

    spec, seen = counting()
    again = rf.robustness_function(box(2), spec, checkpoint=path, **options)
    np.testing.assert_array_equal(again.successes, whole.successes)
    assert sum(seen) < 200


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"system": lag(1 + 1e-12)}, "the system"),
        ({"spec": rf.Stable()}, "the specification"),
        ({"spec": rf.Indicator(lambda values: values["k"] < 1.001)}, "the verdicts"),
        ({"rng": 1}, "the seed"),
        ({"samples": 201}, "samples"),
        ({"max_radius": 2.5}, "max_radius"),
        ({"sampling": "ball"}, "sampling"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused_and_left_alone(tmp_path, change, difference):
    call = {
        "system": lag(),
        "spec": rf.Indicator(lambda values: values["k"] < 1),
        "max_radius": 2,
        "samples": 200,
        "rng": 0,
        "checkpoint": tmp_path / "run.json",
    }
    rf.robustness_function(**call)
    before = call["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=f"different problem: it differs in {difference}"):
        rf.robustness_function(**call | change)
    assert call["checkpoint"].read_bytes() == before


def test_a_later_release_resumes_the_same_model_in_other_states(tmp_path, monkeypatch):
    def run(pole, gain=1.0, states=1.0):
        plant = ct.ss(-pole, [[states, gain * states]], [[1 / states], [1 / states]], 0)
        system = rf.UncertainSystem(plant, [rf.RealScalar()])
        return rf.robustness_function(system, None, 0.5, samples=50, checkpoint=tmp_path / "run")

    first = run(1)
    monkeypatch.setattr("control_robfunc.study.fingerprint.__version__", "99")
    assert run(1, states=3.0).seed == first.seed
    for other in ({"pole": 1.0001}, {"pole": 1, "gain": 1.0001}):
        with pytest.raises(ValueError, match="differs in the system"):
            run(**other)


def test_a_changed_function_is_refused_even_if_no_test_sample_fails(tmp_path):
    def built(pole):
        blocks = [rf.RealScalar(name="k")]
        return rf.UncertainSystem.from_function(lambda k: ct.ss(k - pole, 1, 1, 0), blocks)

    options = {"max_radius": 0.5, "samples": 20, "checkpoint": tmp_path / "model"}
    rf.robustness_function(built(1), **options)
    with pytest.raises(ValueError, match="differs in the system"):
        rf.robustness_function(built(1.001), **options)

    def corner(edge):
        return rf.Indicator(lambda values: values["q"].sum(axis=1) < edge, vectorized=True)

    options = {"max_radius": 1, "samples": 50_000, "rng": 0, "checkpoint": tmp_path / "rare"}
    assert rf.robustness_function(box(4), corner(3.3), **options).smallest_failure
    with pytest.raises(ValueError, match="its smallest failure"):
        rf.robustness_function(box(4), corner(3.9), **options)


def test_exchanged_signal_names_make_another_problem(tmp_path):
    def run(outputs):
        plant = ct.ss(-1, [[1, 1]], [[1], [1], [2]], 0, outputs=["z", *outputs])
        system, spec = rf.UncertainSystem(plant, [rf.RealScalar()]), rf.PeakGain(9, output="a")
        rf.robustness_function(system, spec, 0.1, samples=20, checkpoint=tmp_path / "run")

    run("ab")
    with pytest.raises(ValueError, match="signal names"):
        run("ba")


@pytest.mark.parametrize("interrupt_after", [3000, 30_000])
def test_a_run_that_samples_the_ball_resumes_from_either_stage(tmp_path, interrupt_after):
    options = {"max_radius": 2, "samples": 20_000, "sampling": "ball", "rng": 0}
    whole = rf.robustness_function(box(2), half_space(), **options)
    options["checkpoint"] = tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt):
        rf.robustness_function(box(2), counting(1, interrupt_after)[0], **options)
    resumed = rf.robustness_function(box(2), half_space(), **options)
    assert resumed.to_pandas().equals(whole.to_pandas())


def test_a_foreign_file_or_a_missing_folder_is_refused(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("precious")
    with pytest.raises(ValueError, match="not a control_robfunc checkpoint"):
        rf.robustness_function(lag(), checkpoint=notes)
    assert notes.read_text() == "precious"
    with pytest.raises(FileNotFoundError, match="folder"):
        rf.robustness_function(lag(), checkpoint=tmp_path / "absent" / "run.json")


def test_the_bar_shows_when_asked_and_not_when_output_is_piped(capsys, monkeypatch):
    monkeypatch.setattr("control_robfunc.study.progress._DELAY", 0)
    rf.robustness_function(lag(), None, 2, samples=100)
    assert "directions" not in "".join(capsys.readouterr())
    rf.robustness_function(lag(), None, 2, samples=100, progress=True)
    assert "100/100" in capsys.readouterr().err
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    rf.robustness_function(lag(), None, 2, samples=100)
    assert "directions" in capsys.readouterr().err


def test_a_table_that_is_changed_in_part_of_its_range_is_another_problem(tmp_path):
    def run(last):
        table = partial(np.interp, xp=[0, 1.9, 2], fp=[1, 2, last])
        pole = rf.derived(table, rf.Parameter("speed", 1, spread=1), name="pole")
        options = {"samples": 50, "rng": 0, "checkpoint": tmp_path / "run.json"}
        return rf.robustness_function(1 / (ct.tf("s") + pole), None, 1, **options)

    assert run(2.0).samples == run(2.0).samples == 50
    with pytest.raises(ValueError, match="differs in the system"):
        run(2.5)


@pytest.mark.parametrize(("name", "release"), [("fewer_states", 1), ("fewer_copies", 2)])
def test_a_release_that_realised_the_model_otherwise_is_resumed(name, release, tmp_path):
    build, path = getattr(reshaped, name), tmp_path / "run.json"
    shutil.copy(DATA / f"checkpoint_{name}_release_{release}.json", path)
    with pytest.raises(ValueError, match="different problem"):
        reshaped.run(build(1.001), path)
    stored, fresh = reshaped.run(build(), path), reshaped.run(build(), None)
    np.testing.assert_array_equal(stored.successes, fresh.successes)
    assert fresh.successes[-1] < fresh.samples


def test_another_exact_delay_or_other_data_make_another_problem(tmp_path):
    gain, s = rf.Parameter("k", 0.5, percent=10), ct.tf("s")

    def run(part, name):
        loop = rf.feedback(gain * part / (s + 1))
        return rf.robustness_function(loop, None, 1, samples=20, checkpoint=tmp_path / name)

    def data(pole):
        return rf.measured(ct.frd(1 / (s + pole), np.geomspace(0.01, 100, 60)))

    for part, name in ((lambda time: rf.delay(time, order=None), "delays"), (data, "data")):
        assert run(part(1.0), name).seed == run(part(1.0), name).seed
        with pytest.raises(ValueError, match=f"differs in the (measured )?{name}"):
            run(part(1.001), name)
