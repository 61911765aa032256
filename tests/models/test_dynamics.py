"""Dynamic blocks in a loop, against python-control's `lft` and the small-gain theorem."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.lti.eigenvalues import depths
from control_robfunc.models.dynamics import own_poles_outside, share_dynamics
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model

s = ct.tf("s")
LOOPS = {
    "lag": 1 / (s + 1),
    "multiplicative": -(s + 0.2) / (0.5 * s + 1) * ct.feedback(4 / (s * (s + 2))),
    "resonant": 1 / (s**2 + 0.02 * s + 1),
    "resonant and fast": 1e6 * (s + 30) / ((s**2 + 20 * s + 1e6) * (s + 1e5)),
    "high pass": s / (s + 1),
    "sampled": ct.c2d(1 / (s**2 + 0.4 * s + 1), 0.02),
    "near nyquist": ct.tf(1, [1, 1.8, 0.9], True),
    "deadbeat": ct.tf([1, 0, -1], [1, 0, 0, 0], True),
}


def model_of(sys, **options):
    return as_model(rf.UncertainSystem(sys, [rf.DynamicBlock(name="d", **options)]))


def surface(model, n, radius):
    points, sizes = model.space.draw(np.random.default_rng(0), n)
    return model.space.stretch(points, radius / sizes)


def passes(spec, model, points):
    return bind(spec, model, None).passes(model.batch(points))


def random_plant(dt):
    rng = np.random.default_rng(3)
    a, b, c, d = (0.3 * rng.normal(size=shape) for shape in [(3, 3), (3, 7), (8, 3), (8, 7)])
    return ct.ss(a - (0 if dt else np.eye(3)), b, c, d, dt)


BLOCKS = [
    rf.DynamicBlock(1, 2, order=2, name="twice").repeated(2),
    rf.RealScalar(name="k"),
    rf.DynamicBlock(2, 1, name="once"),
]


def closed_by_python_control(plant, twice, k, once):
    delta = ct.append(twice, twice, ct.ss([], [], [], k), once)
    return delta.lft(plant, 6, 5)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_drawn_samples_against_lft(dt):
    plant = random_plant(dt)
    model = as_model(rf.UncertainSystem(plant, BLOCKS))
    assert model.space.shape == (5, 6)
    np.testing.assert_array_equal(model.plant.A, plant.A)
    points = surface(model, 4, 0.8)
    values = model.space.decode_each(points)
    again = model.batch_of(model.space.decode(points))[0]
    for batch in (model.batch(points), again):
        for row, system in batch.systems():
            wanted = closed_by_python_control(plant, **values[row])
            assert (system.nstates, system.dt) == (3 + 2 * 2 + 3, dt)
            np.testing.assert_allclose(system(0.4 + 1j), wanted(0.4 + 1j), rtol=1e-10)
            np.testing.assert_allclose(np.poly(system.A), np.poly(wanted.A), rtol=1e-8, atol=1e-12)


def test_given_values_bring_their_own_states_only():
    plant = random_plant(0)
    system = rf.UncertainSystem(plant, BLOCKS)
    assert system.nominal.nstates == 3
    np.testing.assert_allclose(np.poly(system.poles()), np.poly(plant.A))
    column = ct.tf([[[1]], [[2, 1]]], [[[1, 5, 10, 10, 5, 1]], [[1, 5, 10, 10, 5, 1]]])
    values = [column, [[0.1], [0.2]], column, 0]
    results = system.substitute({"once": values, "twice": [[0.3, 0.1]], "k": [0, 0.1, 0.2, 0.3]})
    assert [result.nstates for result in results] == [8, 3, 8, 3]
    wanted = closed_by_python_control(plant, ct.ss([], [], [], [[0.3, 0.1]]), 0.2, ct.ss(column))
    np.testing.assert_allclose(results[2](1j), wanted(1j), rtol=1e-9)


def test_holds_takes_batches_with_unstable_and_ill_posed_values():
    system = rf.UncertainSystem((s + 1) / (s + 2), [rf.DynamicBlock(name="d")])
    values = {"d": [0.5, 1, 0.1 / (s - 1), 0.5 / (s + 1) ** 2, 1.5]}
    np.testing.assert_array_equal(rf.Stable().holds(system, values), [1, 0, 0, 1, 0])
    small = rf.Indicator(lambda values: values["d"].nstates < 2)
    np.testing.assert_array_equal(small.holds(system, values), [1, 0, 1, 0, 1])


@pytest.mark.parametrize("name", LOOPS)
def test_samples_come_near_the_small_gain_margin_and_never_beat_it(name):
    model, margin = model_of(LOOPS[name]), 1 / ct.linfnorm(LOOPS[name])[0]
    assert passes(rf.Stable(), model, surface(model, 2000, 0.9999 * margin)).all()
    assert not passes(rf.Stable(), model, surface(model, 2000, 1.03 * margin)).all()


@pytest.mark.parametrize("name", LOOPS)
def test_fast_paths_agree_with_the_reference(name):
    model, radius = model_of(LOOPS[name]), 2 / ct.linfnorm(LOOPS[name])[0]
    points = model.space.stretch(surface(model, 500, radius), np.linspace(0, 1, 500))
    fast = bind(rf.Stable(), model, Workload(radius, 10**6)).passes(model.batch(points))
    np.testing.assert_array_equal(fast, passes(rf.Stable(), model, points))


@pytest.mark.parametrize("name", LOOPS)
def test_own_poles_lie_in_the_ordinary_regions_that_the_nominal_poles_do(name):
    sys = LOOPS[name]
    poles = sys.poles()
    turning = poles[poles != 0]
    turning = np.log(turning) if sys.dt else turning
    damping = np.min(-turning.real / np.abs(turning), initial=0.9)
    region = rf.Disk(1.001 * np.abs(poles).max() + 1e-3) & rf.Damping(0.999 * damping)
    if not sys.dt:
        region &= rf.HalfPlane(0.999 * poles.real.max())
    model = model_of(sys)
    assert passes(rf.PolesIn(region), model, surface(model, 200, 1e-30)).all()
    assert own_poles_outside(model, lambda p: depths(p, region.boundaries(sys.dt))) is None


def test_own_poles_outside_a_region_are_explained():
    model, region = model_of(1 / (s + 1), band=(0.1, 10)), rf.HalfPlane(-0.5)
    message = own_poles_outside(model, lambda poles: depths(poles, region.boundaries(0)))
    assert "between -10 and -0.1" in message
    # Three poles, log-uniform over two decades, must all be beyond 0.5.
    chance = (np.log(20) / np.log(100)) ** 3
    share = passes(rf.PolesIn(region), model, surface(model, 2000, 1e-9)).mean()
    assert share == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / 2000))


def test_rescaling_time_or_states_changes_no_verdict():
    sys = ct.ss(LOOPS["multiplicative"])
    verdicts = []
    for speed, scales in [(1, [1, 1, 1]), (3.7e4, [1, 1, 1]), (1e-3, [1e-5, 1, 1e4])]:
        t = np.array(scales)
        model = model_of(
            ct.ss(speed * sys.A * t / t[:, None], speed * sys.B / t[:, None], sys.C * t, sys.D)
        )
        verdicts.append(passes(rf.Stable(), model, surface(model, 500, 1.5)))
    assert 0 < verdicts[0].mean() < 1
    assert (verdicts == verdicts[0]).all()


def test_samples_of_a_system_are_tuned_to_it():
    system = rf.UncertainSystem(LOOPS["resonant and fast"], [rf.DynamicBlock(name="d")])
    poles = np.concatenate([d.poles() for d in system.uncertainty.sample(20, rng=0)["d"]])
    assert (np.abs(np.log(-poles.real / 1000)) < 1).all()
    system = rf.UncertainSystem(LOOPS["sampled"], system.uncertainty.blocks)
    assert system.uncertainty.sample(1)["d"][0].dt == 0.02


@pytest.mark.parametrize(
    "sys", [ct.tf(2, 1), 1 / s, 1 / (s - 3), ct.ss(-2, 0, 1, 0), ct.tf(1, [1, 1], 1)]
)
def test_systems_with_no_band_still_get_stable_samples(sys):
    model = model_of(sys)
    for sample in model.space.decode(surface(model, 5, 1))["d"]:
        assert rf.Stable().holds(sample)
        assert ct.linfnorm(sample)[0] == pytest.approx(1)


def test_a_complex_block_beside_a_dynamic_one():
    sys = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    system = rf.UncertainSystem(sys, [rf.ComplexScalar(name="c"), rf.DynamicBlock(name="d")])
    poles = system.poles({"c": 2j, "d": 3 / (s + 4)})
    np.testing.assert_allclose(np.poly(poles), np.polymul([1, 1 - 2j], [1, 4]) - [0, 0, 3])


def test_designs_share_their_samples():
    models = [model_of(1 / (s + 1)), model_of(100 / (s + 100))]
    static = as_model(rf.UncertainSystem(1 / (s + 1), [rf.RealScalar()]))
    *shared, same = share_dynamics([*models, static])
    assert same is static
    points = surface(shared[0], 50, 1)
    first, second = (model.space.decode(points)["d"] for model in shared)
    np.testing.assert_array_equal([d.A for d in first], [d.A for d in second])
    poles = np.concatenate([d.poles().real for d in first])
    assert poles.min() < -50
    assert poles.max() > -2
    ((_, system),) = shared[1].batch(points[:1]).systems()
    wanted = ct.feedback(first[0], 100 / (s + 100), sign=1)
    np.testing.assert_allclose(np.poly(system.A), np.poly(wanted.A), atol=1e-7)
    with pytest.raises(ValueError, match=r"'d' differs.*dt = 0.02"):
        share_dynamics([models[0], model_of(LOOPS["sampled"])])


def test_mixed_time_bases_are_refused():
    with pytest.raises(ValueError, match="mixed time bases"):
        model_of(1 / (s + 1), dt=0.1)
    with pytest.raises(ValueError, match="mixed time bases"):
        model_of(LOOPS["sampled"]).batch_of({"d": 1 / (s + 1)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "spec",
    [
        rf.Stable(),
        rf.PolesIn(rf.HalfPlane(-0.3) & rf.Damping(0.2)),
        rf.StepSpec(overshoot=40),
        rf.PeakGain(2),
    ],
    ids=repr,
)
def test_every_specification_judges_a_drawn_sample_as_it_does_the_plain_system(spec):
    plant, weight = ct.ss(4 / (s * (s + 2))), ct.ss((s + 0.2) / (0.5 * s + 1))
    model = as_model(rf.feedback(plant * (1 + weight * rf.DynamicBlock(name="d"))))
    points = model.space.stretch(surface(model, 30, 1), np.linspace(0.01, 2, 30))
    deltas = model.space.decode(points)["d"]
    wanted = [spec.holds(ct.feedback(plant * (1 + weight * delta))) for delta in deltas]
    assert 0 < sum(wanted) < 30
    found = bind(spec, model, Workload(2, 10**5)).passes(model.batch(points))
    np.testing.assert_array_equal(found, wanted)
