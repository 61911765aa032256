"""Requirements share one diagonal form of a sample, and answer as the reference path does."""

import functools
import operator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.lti import diagonal
from control_robfunc.models.memo import Memo
from control_robfunc.screens import shared
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import Measurer, bind
from control_robfunc.systems.system import as_model
from tests import spacecraft
from tests.benchmarks.families import ladder

LONG = Workload(1.0, 10**6)
EVERYTHING = functools.reduce(operator.and_, spacecraft.requirements().values())


@pytest.fixture
def diagonalised(monkeypatch):
    """The lengths of the stacks that the QR kernel is given."""
    lengths, kernel = [], diagonal.schur_forms

    def counted(packed, *arguments):
        lengths.append(len(packed))
        return kernel(packed, *arguments)

    monkeypatch.setattr(diagonal, "schur_forms", counted)
    return lengths


def points_of(model, count, radius):
    return np.random.default_rng(0).uniform(-radius, radius, (count, model.space.width))


def one_by_one(spec, model, points):
    """The metrics on the reference path."""
    measurer = Measurer(spec, model, None)
    found = [measurer(model.batch(point[None])) for point in points]
    return {key: np.concatenate([own[key] for own in found]) for key in measurer.keys}


def test_separate_judges_diagonalise_each_sample_once(diagonalised):
    model = as_model(spacecraft.loop())
    judges = [bind(spec, model, LONG._replace(shared=True)) for spec in EVERYTHING.terms()]
    batch = model.batch(points_of(model, 64, 1))
    diagonalised.clear()
    for judge in judges:
        judge.passes(batch.take(np.arange(10, 64)))
        judge.passes(batch)
    assert diagonalised == [54, 10]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["zoh", None])
def test_verdicts_and_metrics_of_the_spacecraft_are_those_of_the_reference(method):
    # At this radius some samples are unstable, and each limit is met by some and missed by others.
    model = as_model(spacecraft.loop(30, method))
    points = points_of(model, 48, 2.2)
    expected, batch = one_by_one(EVERYTHING, model, points), model.batch(points)
    assert 0 < np.isnan(expected["disk"]).sum() < 40
    measurer = Measurer(EVERYTHING, model, LONG)
    for key, column in measurer(batch).items():
        np.testing.assert_allclose(column, expected[key], rtol=1e-6, err_msg=key)
    for key, limit in measurer.limits.items():
        finite = np.unique(expected[key][np.isfinite(expected[key])])
        middle = finite[finite.size // 2 - 1 :][:2].mean()
        side = "upper" if limit.lower is None else "lower"
        spec = EVERYTHING.limited(key, limit._replace(**{side: middle}))
        meets = expected[key] <= middle if side == "upper" else expected[key] >= middle
        np.testing.assert_array_equal(bind(spec, model, LONG).passes(batch), meets, key)


@pytest.mark.slow
def test_undefined_samples_and_pieces_keep_their_rows(monkeypatch, diagonalised):
    monkeypatch.setattr(shared, "_MOST_BYTES", 2e4)
    k = rf.Parameter("k", 1, percent=90)
    system = ladder(13, 4)[0, 0] * np.sqrt(k)
    spec = rf.Stable() & rf.H2Norm(1) & rf.PeakGain(1) & rf.StepSpec(rise_time=9)
    model = as_model(system)
    points = points_of(model, 90, 1.5)
    expected, measurer = one_by_one(spec, model, points), Measurer(spec, model, LONG)
    assert 0 < np.isnan(expected["abscissa"]).sum() < 45
    diagonalised.clear()
    for key, column in measurer(model.batch(points)).items():
        np.testing.assert_allclose(column, expected[key], rtol=1e-6, err_msg=key)
    assert 0 < max(diagonalised) <= 25


def test_threads_may_fill_views_of_one_memo():
    memo, views = Memo(50), [np.arange(k, 50, 1 + k % 3)[::-1] for k in range(12)]

    def read(rows):
        (table,), places = memo.take(rows).get("squares", lambda own: [rows[own] ** 2])
        return table[places]

    with ThreadPoolExecutor(4) as pool:
        for rows, found in zip(views, pool.map(read, views), strict=True):
            np.testing.assert_array_equal(found, rows**2)
    assert memo.knows("squares")
