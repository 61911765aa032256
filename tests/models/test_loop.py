"""Closing a constant Δ, against the textbook formula; and the checks of `UncertainSystem`."""

import control as ct
import numpy as np
import pytest
from scipy.linalg import block_diag

import control_robfunc as rf
from control_robfunc.models import loop
from control_robfunc.systems.system import as_model
from tests.cases import SYSTEMS

MIXES = {
    "real": [rf.RealScalar(2, name="a"), rf.RealBlock(1, 3, name="b"), rf.RealVector(2, name="c")],
    "complex": [
        rf.ComplexScalar(2, name="a"),
        rf.ComplexBlock(1, 3, name="b"),
        rf.RealVector(2, name="c"),
    ],
}


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("path", ["table", "no table", "feedthrough"])
@pytest.mark.parametrize("states", [0, 3])
def test_closed_loops_against_the_formula(mix, path, states, monkeypatch):
    monkeypatch.setattr(loop, "_STACK_ENTRIES", 50)
    if path == "no table":
        monkeypatch.setattr(loop, "_MAX_TABLE", 0)
    rng, n = np.random.default_rng(0), states
    a, b, c, d = (rng.normal(size=shape) for shape in [(n, n), (n, 7), (8, n), (8, 7)])
    d[:7, :5] *= path == "feedthrough"
    system = rf.UncertainSystem(ct.ss(a, b, c, d), MIXES[mix])
    values = system.uncertainty.sample(12, rng=1)
    batch = as_model(system).batch_of(values)[0]
    state_matrices = np.concatenate([stack for _, stack in batch.state_matrices()])
    for k, found in enumerate(system.substitute(values)):
        delta = block_diag(values["a"][k] * np.eye(2), values["b"][k], np.diag(values["c"][k]))
        gain = np.linalg.solve(np.eye(5) - delta @ d[:7, :5], delta)
        left, right = np.vstack([b[:, :5], d[7:, :5]]), np.hstack([c[:7], d[:7, 5:]])
        wanted = np.block([[a, b[:, 5:]], [c[7:], d[7:, 5:]]]) + left @ gain @ right
        packed = np.block([[found.A, found.B], [found.C, found.D]])
        np.testing.assert_allclose(packed, wanted, atol=1e-10)
        np.testing.assert_allclose(state_matrices[k], wanted[:n, :n], atol=1e-10)


def test_feedthrough_in_both_paths_against_published_response():
    case = SYSTEMS["feedthrough_in_both_paths"]
    forward, back = (ct.ss(*(case[k][x] for x in "ABCD")) for k in ("forward", "negative_feedback"))
    plant = np.ones((2, 1)) * forward * np.ones((1, 2))
    system = rf.UncertainSystem(plant, [rf.DynamicBlock(name="k")]).substitute({"k": -back})
    wanted = [complex(*pair) for pair in case["response_re_im"]]
    np.testing.assert_allclose(system(1j * np.array(case["omega"])), wanted, rtol=1e-12)


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_ill_posed_samples_fail_whatever_the_scaling_of_signals(scale):
    # det(I - δD) = (1 - 0.3 δ)(1 + 0.1 δ)
    d = [[0.1, 0.2 * scale], [0.2 / scale, 0.1]]
    system = rf.UncertainSystem(ct.ss([], [], [], d), [rf.RealScalar(2, name="q")])
    q = np.array([1 / 0.3, -10, 1 / 0.3 + 1e-9, 0, 1e6])
    np.testing.assert_array_equal(rf.Stable().holds(system, {"q": q}), [0, 0, 1, 1, 1])
    with pytest.raises(ValueError, match="ill-posed"):
        system.substitute({"q": -10})


def test_a_zero_pivot_is_not_ill_posed():
    sys = ct.ss(-1, [[1, 0]], [[1], [0]], [[1, 1], [1, 0]])
    system = rf.UncertainSystem(sys, [rf.RealScalar(2, name="q")])
    assert system.poles({"q": 1}) == pytest.approx([-2])


def test_the_system_is_copied_and_left_alone():
    sys = ct.ss(-1, 1, 1, 0)
    system = rf.UncertainSystem(sys, [rf.RealScalar(name="q")])
    system.nominal.A[0, 0] = 7
    assert sys.A.item() == -1
    sys.A[0, 0] = 5
    assert system.poles() == pytest.approx([-1])


@pytest.mark.parametrize(
    ("sys", "blocks", "error", "message"),
    [
        (ct.tf(1, [1, 1]), [rf.RealBlock(2, 3)], ValueError, "2x3.*1 inputs and 1 outputs"),
        (ct.tf(1, [1, 1]), [], ValueError, "empty"),
        (ct.tf(1, [1, 1]), [1.0], TypeError, r"blocks\[0\]"),
        (ct.ss([], [], [], np.eye(2)), [rf.RealScalar(name="a")] * 2, ValueError, "repeated"),
        (ct.ss(np.nan, 1, 1, 0), [rf.RealScalar()], ValueError, "NaN"),
        (ct.tf([1, 0], 1), [rf.RealScalar()], ValueError, "improper"),
        (ct.frd([1, 2], [1, 2]), [rf.RealScalar()], TypeError, "frequency-response data"),
        ([[1.0]], [rf.RealScalar()], TypeError, "got list"),
    ],
)
def test_bad_systems_and_blocks_are_refused(sys, blocks, error, message):
    with pytest.raises(error, match=message):
        rf.UncertainSystem(sys, blocks)


@pytest.mark.slow
@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("density", [0.02, 0.06, 0.2, 1])
def test_any_pattern_of_feedthrough_against_the_formula(mix, density):
    blocks = [*MIXES[mix], rf.RealBlock(3, 2), rf.RealScalar(13)]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, b, c, d = (rng.normal(size=shape) for shape in [(19, 19), (19, 21), (22, 19), (22, 21)])
        b, d = b * (rng.random(b.shape) < 0.3), d * (rng.random(d.shape) < density)
        model = as_model(rf.UncertainSystem(ct.ss(a, b, c, d), blocks))
        points = model.space.draw(rng, 3)[0]
        points[1, 0] = np.nan
        ((rows, found),) = model.batch(points).state_matrices()
        assert rows.tolist() == [0, 2]
        delta = model.space.matrices(points[rows])
        wanted = a + b @ np.linalg.solve(np.eye(21) - delta @ d, delta) @ c
        np.testing.assert_allclose(found, wanted, atol=1e-10 * abs(wanted).max())


def test_a_pivot_that_is_only_rounding_is_passed_over():
    # The first pivot is 1 - 49 / 49, and the other candidate is far smaller than its rounding.
    sys = ct.ss(-1, [[1, 0]], [[1], [0]], [[49, 1e30], [1e-30, 0]])
    system = rf.UncertainSystem(sys, [rf.RealScalar(2, name="q")])
    assert system.poles({"q": 1 / 49}) == pytest.approx([-50])


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("misfit", [0, 1e-11])
def test_parallel_signals_against_the_formula(mix, misfit):
    # Signals that are only nearly parallel must stay apart, or the error would be the misfit.
    blocks = [*MIXES[mix], *(rf.RealScalar(name=f"q{k}") for k in range(7))]
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, b, c, d = (rng.normal(size=(4, 4)) for _ in range(4))
        w, z = (np.eye(4)[rng.integers(4, size=n)] * rng.normal(size=(n, 1)) for n in (12, 14))
        w[seed] = 0
        b, c, d = b @ w.T, z @ c, z @ (0.05 * d * (d > 0)) @ w.T
        b *= 1 + misfit * rng.normal(size=b.shape)
        model = as_model(rf.UncertainSystem(ct.ss(a, b, c, d), blocks))
        points = model.space.draw(rng, 5)[0]
        ((_, found),) = model.batch(points).state_matrices()
        delta = model.space.matrices(points)
        wanted = a + b @ np.linalg.solve(np.eye(12) - delta @ d, delta) @ c
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-13 * abs(wanted).max())


def test_the_parts_of_a_mass_share_one_equation():
    parts = [rf.Parameter(f"m{k}", k, percent=10) for k in range(1, 9)]
    system = rf.ss(-1 / sum(parts), 1, 1, 0)
    assert len(as_model(system).loop._state_map.recipe.through) == 1
    values = system.uncertainty.sample(20, rng=0)
    np.testing.assert_allclose(system.poles(values)[:, 0], -1 / sum(values.values()), rtol=1e-14)
    weightless = {part.name: part.nominal for part in parts} | {"m8": -28}
    assert not rf.PolesIn(rf.Disk(1e300)).holds(system, weightless)
