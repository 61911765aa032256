"""Systems built by a user's function, against M–Δ models and python-control."""

import pickle

import cloudpickle
import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.models import function_model
from control_robfunc.models.function_model import FunctionModel
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from control_robfunc.uncertainty.space import Space
from tests.cases import de_gaston_safonov


def model_of(build, *blocks):
    return FunctionModel(build, Space(blocks or [rf.RealScalar(name="q")]))


def systems_of(model, values):
    rows, systems = zip(*model.batch_of(values)[0].systems(), strict=True)
    assert rows == tuple(range(len(rows)))
    return systems


def loop(d1, d2, d3):
    den = np.poly([0, -4 - 0.2 * d2, -6 - 0.3 * d3, -10])
    return ct.feedback(ct.tf(800 * (1 + 0.1 * d1) * np.array([1, 2]), den))


@pytest.mark.parametrize("convert", [ct.tf, ct.ss])
def test_de_gaston_safonov_against_its_m_delta_form(convert):
    exact = as_model(de_gaston_safonov())
    model = FunctionModel(lambda **values: convert(loop(**values)), exact.space)
    assert (model.nstates, model.dt, model.loop) == (4, 0, None)
    points = 8 * exact.space.draw(np.random.default_rng(0), 150)[0]
    found, wanted = (bind(rf.Stable(), m, None).passes(m.batch(points)) for m in (model, exact))
    assert 0 < wanted.sum() < len(points)
    np.testing.assert_array_equal(found, wanted)
    pairs = zip(model.batch(points[:5]).systems(), exact.batch(points[:5]).systems(), strict=True)
    for (_, built), (_, closed) in pairs:
        assert built(3j) == pytest.approx(closed(3j), rel=1e-10)


def test_order_and_type_may_vary():
    def build(q):
        system = ct.tf(*ct.pade(1 + q, 1 + int(4 * abs(q))), inputs="r", outputs="y")
        return ct.ss(system) if q > 0.5 else system

    q = np.random.default_rng(0).uniform(-0.9, 0.9, 100)
    for value, system in zip(q, systems_of(model_of(build), {"q": q}), strict=True):
        assert system.nstates == 1 + int(4 * abs(value))
        assert system(2j) == pytest.approx(build(value)(2j))
        assert (system.input_labels, system.output_labels) == (["r"], ["y"])


def test_static_discrete_and_mimo_results():
    (gain,) = systems_of(model_of(lambda q: ct.tf(1 + q, 2)), {"q": 3})
    assert (gain.nstates, gain.D.item()) == (0, 2)
    model = model_of(lambda q: ct.c2d(ct.tf(1, [1, 1 + q]), 0.1))
    assert model.dt == 0.1
    assert systems_of(model, {"q": 1})[0].poles() == pytest.approx([np.exp(-0.2)])
    model = model_of(lambda q: ct.tf([[[1], [2]]], [[[1, q - 1], [1, q - 1]]]))
    assert systems_of(model, {"q": -1})[0].poles() == pytest.approx([2])


def test_a_function_may_refill_one_object():
    system = ct.ss(-1, 1, 1, 0)

    def build(q):
        system.A[0, 0] = q
        return system

    assert [s.A.item() for s in systems_of(model_of(build), {"q": [1, 2, 3]})] == [1, 2, 3]


def test_complex_and_integer_matrices_keep_their_values():
    inner = rf.UncertainSystem(ct.ss(-1, [[1, 1]], [[1], [1]], 0), [rf.ComplexScalar(name="c")])

    def build(q):
        system = inner.substitute({"c": q * 1j})
        system.B = np.array([[2]])
        return system

    systems = systems_of(model_of(build), {"q": [0, 3]})
    assert [(s.A.item(), s.B.item()) for s in systems] == [(-1, 2), (-1 + 3j, 2)]


def counting():
    calls = []

    def build(q):
        calls.append(q)
        return ct.tf(1, [1, q + 0.5])

    model = model_of(build)
    calls.clear()
    return model, calls


def test_each_sample_is_built_once_and_only_if_it_is_looked_at():
    model, calls = counting()
    q = np.linspace(-1, 1, 600)
    spec = (
        rf.Indicator(lambda values: values["q"] < 0.8, vectorized=True)
        & rf.Stable()
        & rf.PolesIn(rf.Disk(1.1))
        & rf.Predicate(lambda system: system.A.item() < -0.7)
    )
    passed = bind(spec, model, None).passes(model.batch(q[:, None]))
    np.testing.assert_array_equal(passed, (q > 0.2) & (q < 0.6))
    assert calls == q[q < 0.8].tolist()


def test_memory_is_bounded_by_building_again(monkeypatch):
    monkeypatch.setattr(function_model, "MAX_KEPT", 512 * 4 * 8)
    model, calls = counting()
    batch = model.batch(np.linspace(0, 1, 600)[:, None])
    for _ in range(2):
        poles = np.empty(600)
        for rows, a in batch.state_matrices():
            poles[rows] = a[:, 0, 0]
        np.testing.assert_allclose(poles, -batch.points[:, 0] - 0.5)
    assert len(calls) == 600 + 88


def test_every_kind_of_block_is_an_argument():
    seen = []

    def build(c, m, v, lag):
        seen.append((c, m, v, lag))
        return ct.feedback(ct.ss(-100, 100, 1, 0) * (1 + lag), abs(c) + m[0, 1] + v[1])

    blocks = rf.ComplexScalar(name="c"), rf.RealBlock(1, 2, name="m"), rf.RealVector(2, name="v")
    model = model_of(build, *blocks, rf.DynamicBlock(name="lag"))
    assert model.nstates == 1
    points = model.space.draw(np.random.default_rng(0), 3)[0]
    assert [system.nstates for _, system in model.batch(points).systems()] == [4, 4, 4]
    c, m, v, lag = seen[-1]
    assert (type(c), m.shape, v.shape) == (complex, (1, 2), (2,))
    np.testing.assert_allclose(lag.poles(), -100)
    systems = systems_of(model, {"lag": [ct.tf(1, [1, 1, 1, 1, 1, 1]), 0.5]})
    assert [system.nstates for system in systems] == [6, 1]


def test_a_dynamic_block_takes_the_time_base_of_the_result_unless_it_has_its_own():
    plant = ct.ss(-2, 1, 1, 0)
    for build, block, dt in [
        (lambda d: ct.c2d(plant, 0.1) * (1 + d), rf.DynamicBlock(name="d"), 0.1),
        (lambda d: ct.c2d(plant * (1 + d), 0.1), rf.DynamicBlock(name="d", dt=0), 0),
    ]:
        model = model_of(build, block)
        points = model.space.draw(np.random.default_rng(0), 1)[0]
        assert model.space.decode(points)["d"][0].dt == dt
        ((_, system),) = model.batch(points).systems()
        np.testing.assert_allclose(system.poles(), np.exp(-0.2), rtol=1e-3)


def test_the_model_can_be_sent_to_a_worker():
    model = pickle.loads(cloudpickle.dumps(model_of(lambda q: ct.tf(1, [1, 2 + q]))))
    assert systems_of(model, {"q": 1})[0].poles() == pytest.approx([-3])


def test_exceptions_are_passed_on_with_the_sample():
    with pytest.raises(ZeroDivisionError, match=r"<lambda>\(q=1.0\)"):
        systems_of(model_of(lambda q: ct.tf(1, [1, 1 / (q - 1)])), {"q": 1})


@pytest.mark.parametrize(
    ("result", "error", "message"),
    [
        (ct.frd([1, 2], [1, 2]), TypeError, "not FrequencyResponseData"),
        (ct.ss(-1, [[1, 1]], 1, 0), ValueError, "is 1x2, but the nominal one is 1x1"),
        (ct.tf(1, [1, 1], 0.1), ValueError, "dt = 0.1, but the nominal one has dt = 0"),
        (ct.tf(1, [1, np.nan]), ValueError, "NaN"),
        (ct.ss(-1, 1, np.inf, 0), ValueError, "NaN or infinite"),
        (ct.tf([1, 0, 0], [1, 1]), ValueError, "improper"),
    ],
)
def test_bad_results_are_refused_with_their_values(result, error, message):
    model = model_of(lambda q: result if q == 0.25 else ct.tf(1, [1, 1]))
    with pytest.raises(error, match=rf"<lambda>\(q=0.25\): .*{message}"):
        systems_of(model, {"q": [0.1, 0.25, 0.3]})


def test_bad_functions_are_refused_at_once():
    with pytest.raises(TypeError, match=r"must be a function.*TransferFunction"):
        model_of(ct.tf(1, [1, 1]))
    with pytest.raises(TypeError, match=r"\(q=0.0\).*not float"):
        model_of(lambda q: q)
    with pytest.raises(TypeError, match="not NoneType"):
        model_of(lambda q: None)
    with pytest.raises(ValueError, match="improper"):
        model_of(lambda q: ct.tf("s"))
