"""`rf.linearize`, against trims and Jacobians that were derived by hand."""

import math
import pickle

import cloudpickle
import control as ct
import numpy as np
import pytest

import control_robfunc as rf

P, s = rf.Parameter, ct.tf("s")
MASS, FORCE, COIL = P("m", 0.05, percent=30), P("k", 2e-4, percent=30), P("R", 4, percent=20)
TOLERANCES = {"m": MASS, "k": FORCE, "R": COIL}
GAP, INDUCTANCE, G = 0.01, 0.02, 9.81


def levitator(square=lambda x: x**2, units=(1, 1, 1), dt=0):
    """Gap, speed and current, each divided by its unit. The discrete one is Euler's step."""

    def rates(t, x, u, p):
        gap, speed, current = (x[k] * units[k] for k in range(3))
        pull = p["k"] * square(current / gap) / p["m"]
        own = [speed, G - pull, (u[0] - p["R"] * current) / INDUCTANCE]
        own = [rate / unit for rate, unit in zip(own, units, strict=True)]
        return [x[k] + dt * own[k] for k in range(3)] if dt else own

    return ct.nlsys(
        rates,
        lambda t, x, u, p: x[0] * units[0],
        states=["gap", "speed", "current"],
        inputs="volts",
        outputs="y",
        name="ball",
        dt=dt,
    )


def by_hand(m=0.05, k=2e-4, R=4, gap=GAP):
    current = gap * math.sqrt(m * G / k)
    a = [[0, 1, 0], [2 * G / gap, 0, -2 * G / current], [0, 0, -R / INDUCTANCE]]
    return ct.ss(a, [[0], [0], [1 / INDUCTANCE]], [[1, 0, 0]], 0)


def hovering(system=None, gap=GAP, **options):
    return rf.linearize(system or levitator(), [GAP, 0, 0.5], 2, gap, params=TOLERANCES, **options)


def each(values):
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]


def assert_same_matrices(found, wanted, rtol=1e-7):
    for name in "ABCD":
        np.testing.assert_allclose(getattr(found, name), getattr(wanted, name), rtol, atol=1e-12)


def with_math(x):
    return math.pow(x, 2)


def with_if(x):
    return x * x if x > 0 else -x * x


def with_a_norm(x):
    """On arrays this mixes the samples, and raises nothing."""
    return np.linalg.norm([x]) ** 2


def with_any(x):
    """On arrays this is wrong for the whole batch, once one sample is far from nominal."""
    return x * np.max(x) if np.any(x > 80) else x * x


@pytest.mark.parametrize("square", [lambda x: x**2, with_math, with_if, with_a_norm, with_any])
def test_the_matrices_of_a_levitator(square):
    plant = hovering(levitator(square))
    values = plant.uncertainty.sample(60, 2.5, sampling="ball", rng=0)
    for found, own in zip(plant.substitute(values), each(values), strict=True):
        assert_same_matrices(found, by_hand(**own))


@pytest.mark.parametrize("units", [(1e-6, 1e2, 1e4), (1e6, 1e-8, 1), (1e-10, 1e8, 1e-8)])
def test_states_that_differ_by_many_decades(units):
    guess = np.array([GAP, 0, 0.4]) / units
    plant = rf.linearize(levitator(units=units), guess, 2, GAP, params=TOLERANCES)
    values = plant.uncertainty.sample(20, 1.5, sampling="ball", rng=0)
    for found, own in zip(plant.substitute(values), each(values), strict=True):
        scales = np.array(units)
        a, b, c = found.A * scales[:, None] / scales, found.B * scales[:, None], found.C / scales
        assert_same_matrices(ct.ss(a, b, c, found.D), by_hand(**own))


@pytest.mark.parametrize("scale", [1e-8, 1e-4, 1, 1e4, 1e8])
@pytest.mark.parametrize(
    ("term", "slope"),
    [
        (np.tanh, 1),
        (lambda x: np.clip(x, -1, 1), 1),
        (lambda x: x - np.clip(x, -1, 1), 0),
        (lambda x: np.sqrt(1 + x) - 1, 0.5),
        (lambda x: np.sin(0.7 + x) - np.sin(0.7), np.cos(0.7)),
        (lambda x: x * abs(x), 0),
        (lambda x: x**3, 0),
    ],
)
def test_a_state_that_is_zero_shows_no_scale(term, slope, scale):
    system = ct.nlsys(
        lambda t, x, u, p: u - p["a"] * x - scale * term(x / scale), states=1, inputs=1, outputs=1
    )
    plant = rf.linearize(system, 0, 0, params={"a": P("a", 2, percent=50)})
    assert plant.poles({"a": 1.5}) == pytest.approx([-1.5 - slope], rel=1e-6)


def test_names_are_kept():
    plant = hovering()
    assert (plant.name, plant.input_labels, plant.output_labels) == (
        "ball$linearized",
        ["volts"],
        ["y"],
    )
    assert plant.nominal.state_labels == ["gap", "speed", "current"]
    assert hovering(name="G", inputs="u").input_labels == ["u"]


def test_a_discrete_system():
    found, wanted = hovering(levitator(dt=1e-3)).substitute({"m": 0.06}), by_hand(m=0.06)
    assert found.dt == 1e-3
    assert_same_matrices(found, ct.c2d(wanted, 1e-3, "euler"), rtol=1e-6)


def test_the_operating_point_may_be_uncertain_and_then_fixed():
    plant = hovering(gap=P("gap", GAP, percent=50))
    assert_same_matrices(plant.substitute({"gap": 0.013, "m": 0.04}), by_hand(0.04, gap=0.013))
    far = plant.fix(gap=0.03)
    assert [block.name for block in far.uncertainty.blocks] == ["m", "k", "R"]
    assert_same_matrices(far.substitute({"m": 0.04}), by_hand(0.04, gap=0.03))


def test_indices_rates_and_no_trim():
    held = rf.linearize(levitator(), [GAP, 0, 0.5], 2, params=TOLERANCES, state_indices=[0])
    assert_same_matrices(held.substitute({"k": 3e-4}), by_hand(k=3e-4))
    # Falling at half of g takes the current of half the mass.
    falling = hovering(derivs=[0, G / 2, 0]).nominal
    assert falling.A[1, 2] == pytest.approx(by_hand(m=0.025).A[1, 2] / 2)
    given = rf.linearize(levitator(), [0.02, 1, 3], 0, params=TOLERANCES, trim=False)
    assert given.substitute({"m": 0.04}).A[1, 2] == pytest.approx(-2 * 2e-4 * 3 / 0.02**2 / 0.04)


def test_a_state_that_no_equation_reads():
    car = ct.nlsys(
        lambda t, x, u, p: [x[1], u[0] - p["drag"] * x[1] ** 2], states=2, inputs=1, outputs=2
    )
    drag = {"drag": P("drag", 1, percent=50)}
    plant = rf.linearize(car, [0, 1], 4, params=drag, input_indices=[0], deriv_indices=[1], ix=[0])
    assert pytest.approx(np.array([[0, 1], [0, -2]])) == plant.substitute({"drag": 0.25}).A
    cart = ct.nlsys(
        lambda t, x, u, p: [x[1] - 1, x[2] - x[1], u[0] - p["drag"] * x[2] ** 2 - x[2] + x[1]],
        states=3,
        inputs=1,
        outputs=3,
    )
    plant = rf.linearize(cart, [0, 1, 1], 1, [0, 1, 0], params=drag, output_indices=[1])
    assert plant.substitute({"drag": 1.5}).A[2, 2] == pytest.approx(-4)


def test_quantities_and_arrays_as_parameters():
    system = ct.nlsys(
        lambda t, x, u, p: -p["A"] @ np.sin(x) * p["root"] + u,
        states=2,
        inputs=2,
        outputs=2,
        params={"root": np.sqrt(COIL)},
    )
    plant = rf.linearize(system, 0, 0, params={"A": [[MASS, 1], [0, 2 * MASS]]})
    found = plant.substitute({"m": [0.04, 0.06], "R": [9, 1]})
    assert pytest.approx(-3 * np.array([[0.04, 1], [0, 0.08]])) == found[0].A
    assert not rf.Stable().holds(plant, {"R": -1})


@pytest.mark.parametrize("square", [lambda x: x**2, with_math])
def test_an_interconnected_system(square):
    lead = ct.ss(ct.tf([-40, -2000], [0.001, 1]), inputs="e", outputs="v")
    limit = ct.nlsys(None, lambda t, x, u, p: 50 * np.tanh(u / 50), inputs="v", outputs="volts")
    parts = [levitator(square), lead, limit, ct.summing_junction(["r", "-y"], "e")]
    diagram = ct.interconnect(parts, inputs="r", outputs=["y", "volts"])
    loop = rf.linearize(diagram, [GAP, 0, 0.5, 0], GAP, [GAP, 0], params=TOLERANCES, iy=[0])
    assert loop.output_labels == ["y", "volts"]
    values = loop.uncertainty.sample(5, rng=0)
    for found, own in zip(loop.substitute(values), each(values), strict=True):
        volts = own["R"] * GAP * math.sqrt(own["m"] * G / own["k"])
        wanted = ct.feedback(by_hand(**own) * (1 - (volts / 50) ** 2) * lead)
        assert found(30j)[0, 0] == pytest.approx(wanted(30j), rel=1e-7)


def test_the_result_takes_part_in_the_algebra():
    pid, lag = -(300 + 900 / s + 6 * s), P("lag", 4e-4, percent=50)
    plant, values = hovering(), {"m": 0.06, "R": 3.5, "lag": 5e-4}
    wanted = by_hand(m=0.06, R=3.5)
    loop = rf.feedback(plant * rf.AnalysisPoint("u") * pid * rf.delay(lag))
    plain = ct.tf(wanted) * pid * ct.tf(*ct.pade(5e-4, 3))
    assert loop(40j, values) == pytest.approx(ct.feedback(plain)(40j), rel=1e-6)
    phase = rf.LoopMargins(phase_deg=1).evaluate(loop, values)["phase_deg"]
    assert phase == pytest.approx(ct.stability_margins(plain)[1], rel=1e-5)
    sampled = rf.c2d(plant * rf.delay(lag, order=None), 5e-4)
    z = np.exp(0.1j)
    assert sampled(z, values) == pytest.approx(ct.c2d(wanted, 5e-4)(z) / z, rel=1e-6)
    twin = pickle.loads(cloudpickle.dumps(sampled))
    assert twin(z, values) == pytest.approx(sampled(z, values))
    gain = ct.tf(2, 1, inputs="y", outputs="out")
    wired = rf.interconnect([plant, gain], inputs="volts", outputs="out")
    assert wired(1j) == pytest.approx(2 * by_hand()(1j), rel=1e-7)


def test_a_state_that_moves_with_the_square_of_another_in_a_system_with_no_sizes():
    system = ct.nlsys(lambda t, x, u, p: [p["p"] - x[0], x[0] ** 2 - np.sinh(x[1]) + u[0]])
    plant = rf.linearize(system, [0, 0], [0], params={"p": P("p", 0, spread=1)})
    assert plant.substitute({"p": 2}).A[1] == pytest.approx([4, -math.sqrt(17)])


def scalar(rate, guess, parameter):
    system = ct.nlsys(lambda t, x, u, p: rate(x[0], p["p"]) + u, states=1, inputs=1, outputs=1)
    return rf.linearize(system, guess, 0, params={"p": parameter})


@pytest.mark.parametrize("cube", [lambda x: x**3, lambda x: math.pow(x, 3)])
def test_a_branch_ends_at_its_fold_although_another_goes_on(cube):
    plant = scalar(lambda x, p: p + x - cube(x), -1.3, P("p", -1, spread=1))
    fold = 2 / math.sqrt(27)
    p = np.r_[np.linspace(-6, 12, 61), fold - 1e-6, fold + 1e-6]
    np.testing.assert_array_equal(rf.Stable().holds(plant, {"p": p}), p < fold)
    roots = [min(r.real for r in np.roots([1, 0, -1, -x]) if r.imag == 0) for x in p[p < fold]]
    wanted = 1 - 3 * np.square(roots)
    assert plant.poles({"p": p[p < fold]})[:, 0] == pytest.approx(wanted, abs=1e-6, rel=1e-6)
    with pytest.raises(ValueError, match="no trim on the branch of the nominal one"):
        plant.substitute({"p": 1})
    with pytest.raises(ValueError, match="no trim on the branch"):
        plant.fix(p=1)


def test_a_hot_reactor_does_not_jump_to_its_cold_branch():
    def rates(t, x, u, p):
        reaction = p["k"] * np.exp(-p["E"] / x[1]) * x[0]
        return [1 - x[0] - reaction, 350 - x[1] + 209.2 * reaction + 2.092 * (u[0] - x[1])]

    params = {"k": P("k", 7.2e10, percent=30), "E": P("E", 8750, percent=1)}
    reactor = ct.nlsys(rates, states=2, inputs=1, outputs=2)
    plant = rf.linearize(reactor, [0.2, 370], 300, params=params)
    values = plant.uncertainty.sample(500, 2, sampling="ball", rng=0)
    # The hot trim exists while the reaction can give more heat than is taken away.
    hot = np.linspace(350, 400, 2001)[:, None]
    rate = values["k"] * np.exp(-values["E"] / hot)
    surplus = (350 - hot + 209.2 * rate / (1 + rate) + 2.092 * (300 - hot)).max(axis=0)
    np.testing.assert_array_equal(rf.Indicator(lambda _: True).holds(plant, values), surplus > 0)


def test_a_periodic_function_stays_in_its_period():
    plant = scalar(lambda x, p: p - np.sin(x) - 0.05 * x * np.sin(x), 0, P("p", 0, spread=1))
    p = np.linspace(-0.9, 3, 40)
    x = np.linspace(-1.5, 1.61, 200_001)
    curve = np.sin(x) * (1 + 0.05 * x)
    np.testing.assert_array_equal(rf.Stable().holds(plant, {"p": p}), p < curve.max())


def test_a_branch_goes_on_across_kinks_and_through_a_change_of_stability():
    table = [-9, 1, 2, 9], [-9, 1, 1.1, 71.1]
    plant = scalar(lambda x, p: p - np.interp(x, *table), 0.5, P("p", 0.5, spread=1))
    p = [0.2, 1 - 1e-6, 1 + 1e-6, 1.05, 1.2, 30]
    assert plant.poles({"p": p})[:, 0] == pytest.approx([-1, -1, -0.1, -0.1, -10, -10])
    pendulum = scalar(lambda x, p: np.sin(x) - p * x, 0, P("p", 2, spread=1))
    assert pendulum.poles({"p": [1.5, 1, 0.2]})[:, 0] == pytest.approx([-0.5, 0, 0.8], abs=1e-8)


@pytest.mark.slow
def test_a_sample_with_no_trim_fails_with_that_reason():
    plant = scalar(lambda x, p: p - np.sin(x), 0, P("p", 0.5, spread=1))
    result = rf.robustness_function(plant, rf.Stable(), 1, samples=400, rng=0)
    assert "no trim" in result.smallest_failure.reason
    assert result.smallest_failure.values["p"] > 1


def test_errors_and_warnings():
    with pytest.raises(ValueError, match="no trim near x0 and u0, at the nominal"):
        scalar(lambda x, p: p - np.sin(x), 0, P("p", 2, spread=1))
    with pytest.raises(KeyError, match="R"):
        rf.linearize(levitator(), [GAP, 0, 0.5], 2, GAP, params={"m": MASS, "k": FORCE})
    with pytest.raises(ValueError, match="x0 must have 3 entries, got 2"):
        rf.linearize(levitator(), [GAP, 1], 2, params=TOLERANCES)
    with pytest.raises(ValueError, match="4 free states and inputs for 3 conditions"):
        rf.linearize(levitator(), [GAP, 0, 1], 2, params=TOLERANCES, input_indices=[])
    with pytest.raises(ValueError, match="output_indices must hold integers from 0 to 0"):
        hovering(output_indices=[1])
    with pytest.raises(TypeError, match=r"unknown keywords \['eps'\]"):
        hovering(eps=1)
    with pytest.raises(TypeError, match="NonlinearIOSystem, got TransferFunction"):
        rf.linearize(1 / s, 0, 0)
    with pytest.raises(TypeError, match="real scalars"):
        scalar(lambda x, p: p - x, 0, rf.ComplexScalar())
    with pytest.warns(UserWarning, match="does not read the uncertain 'mass'"):
        rf.linearize(levitator(), [GAP, 0, 0.5], 2, GAP, params={**TOLERANCES, "mass": MASS})
    for rough in (abs, np.sign):
        with pytest.warns(UserWarning, match=r"kink or a jump in 'x\[0\]'"):
            scalar(lambda x, p, rough=rough: -p * x - rough(x), 0, COIL)
