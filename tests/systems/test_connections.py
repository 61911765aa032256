import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from tests.cases import SYSTEMS
from tests.systems.helpers import assert_same, assert_same_poles, parameters, s, z

K, A = parameters(k=3, a=1).values()
VALUES = {"k": 2.5, "a": 1.2}


def random_system(seed, outputs, inputs, **names):
    rng = np.random.default_rng(seed)
    sizes = (3, 3), (3, inputs), (outputs, 3), (outputs, inputs)
    return ct.ss(*(rng.normal(size=size) for size in sizes), **names)


def assert_same_names(actual, expected):
    for attribute in ("input_labels", "output_labels", "dt"):
        assert getattr(actual, attribute) == getattr(expected, attribute)


def test_feedthrough_in_both_paths_against_the_reference():
    case = SYSTEMS["feedthrough_in_both_paths"]
    forward, backward = (
        rf.ss(*(case[path][key] for key in "ABC"), rf.Parameter(path, 0.4, spread=0.2))
        for path in ("forward", "negative_feedback")
    )
    loop = rf.feedback(forward, backward).substitute({"forward": 0.5, "negative_feedback": 0.5})
    assert_allclose(loop(1j * np.array(case["omega"])), np.array(case["response_re_im"]) @ [1, 1j])


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("library", [rf, ct])
def test_mimo_feedback_against_python_control(sign, library):
    plant, controller = random_system(0, 2, 3), random_system(1, 3, 2)
    names = {"inputs": ["p", "q", "r"], "name": "loop"}
    loop = library.feedback(K * plant, controller / A, sign, **names)
    expected = ct.feedback(2.5 * plant, controller / 1.2, sign, **names)
    assert_same(loop.substitute(VALUES), expected)
    assert_same_names(loop.nominal, expected)
    assert loop.name == "loop"


def test_feedback_takes_plain_systems_and_parameters_on_either_side():
    assert_same_poles(rf.feedback(1 / s, K).poles(), [-3])
    assert_same_poles(ct.feedback(K, 1 / s).poles(), [-3])
    assert_same_poles(rf.feedback(1, K / (z - 1)).poles(), [-2])
    plant = random_system(0, 2, 2)
    assert_same(rf.feedback(plant, K).nominal, ct.feedback(plant, 3 * np.eye(2)))


@pytest.mark.parametrize("name", ["series", "parallel", "append"])
@pytest.mark.parametrize("library", [rf, ct])
def test_connections_against_python_control(name, library):
    first, second, third = (random_system(seed, 2, 2, dt=0.1) for seed in range(3))
    system = getattr(library, name)(
        K * first, second, third * A, output_prefix="v", outputs=6 if name == "append" else 2
    )
    expected = getattr(ct, name)(2.5 * first, second, third * 1.2)
    assert_same(system.substitute(VALUES), expected)
    assert (system.dt, system.output_labels[1]) == (0.1, "v[1]")


@pytest.mark.parametrize("sizes", [{}, {"nu": 1, "ny": 1}, {"nu": 2, "ny": 1}])
def test_lft_against_python_control(sizes):
    plant, controller = random_system(0, 4, 3), random_system(1, 2, 2)
    system = (K * plant).lft(A * controller, **sizes)
    assert_same(system.substitute(VALUES), (2.5 * plant).lft(1.2 * controller, **sizes))


def test_lft_keeps_the_names_of_what_is_left():
    plant = rf.ss(K * random_system(0, 2, 2), inputs=["d", "u"], outputs=["e", "y"])
    closed = plant.lft(1 / (s + 1))
    assert (closed.input_labels, closed.output_labels) == (["d"], ["e"])


@pytest.mark.parametrize(
    "key", [(0, 1), ("b", "q"), (slice(None), ["r", "p"]), ([1, 0], slice(1, None))], ids=str
)
def test_indexing_against_python_control(key):
    names = {"inputs": list("pqr"), "outputs": list("ab"), "name": "plant"}
    plant = random_system(0, 2, 3)
    part, expected = rf.ss(K * plant, **names)[key], ct.ss(2.5 * plant, **names)[key]
    assert_same(part.substitute({"k": 2.5}), expected)
    assert_same_names(part, expected)
    assert part.name == expected.name


def loop_parts(library, k, a):
    return [
        library.tf([k], [1, a, 0], inputs="u", outputs="y", name="plant"),
        ct.tf([2, 1], [1, 10], inputs="e", outputs="v", name="lead"),
        ct.summing_junction(["r", "-y"], "e", name="error"),
        ct.summing_junction(["v", "d"], "u", name="load"),
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"inputs": ["r", "d"], "outputs": ["y", "u"]},
        {"inplist": ["r", "d"], "outlist": ["-y", "lead.e"], "outputs": ["p", "q"]},
        {"inputs": ["r"], "outputs": ["y"], "add_unused": True},
        {
            "connections": [["plant.u", ("lead", "v", 2)], ["lead.e", "-plant.y"]],
            "inplist": ["lead.e"],
            "outlist": [["plant.y", "lead.v"]],
            "check_unused": False,
        },
    ],
)
def test_interconnect_against_python_control(options):
    before = repr(options)
    system = rf.interconnect(loop_parts(rf, K, A), name="loop", **options)
    assert repr(options) == before
    expected = ct.interconnect(loop_parts(ct, 2.5, 1.2), **options)
    assert_same(system.substitute(VALUES), expected, rtol=1e-7)
    assert_same_names(system, expected)
    assert system.name == "loop"


def test_interconnect_solves_algebraic_loops_and_keeps_cancelled_poles():
    gain = rf.ss(K, inputs="e", outputs="u")
    plant = ct.tf([1, -1], [1, -1], 0.5, inputs="u", outputs="y")
    error = ct.summing_junction(["r", "-y"], "e")
    loop = rf.interconnect([gain, plant, error], inputs="r", outputs="y")
    assert loop.nominal.D.item() == pytest.approx(3 / 4)
    assert loop.dt == 0.5
    assert_same_poles(loop.poles(), [1])


def test_two_hand_made_systems_from_one_plant_are_told_apart():
    plant = ct.ss(-1, [[1, 1]], [[1], [1]], 0)
    first, second = (rf.UncertainSystem(plant, [rf.RealScalar()]) for _ in range(2))
    first.update_names(inputs="r", outputs="v")
    second.update_names(inputs="v", outputs="y")
    chain = rf.interconnect([first, second], inputs="r", outputs="y")
    assert chain.substitute({"delta[0]": 0.5, "delta[1]": -3}).dcgain() == pytest.approx(2 / 4)


WIDE = K * random_system(0, 2, 3)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: rf.feedback(WIDE), ValueError, "must be 3x2"),
        (lambda: ct.feedback(WIDE, np.eye(2)), ValueError, "must be 3x2"),
        (lambda: rf.feedback(K / 3, 1, 1), ValueError, "ill-posed"),
        (lambda: rf.feedback(K / s, 1 / z), ValueError, "time bases"),
        (lambda: rf.feedback(K / s, "x"), TypeError, "got str"),
        (lambda: rf.feedback(K / s, 1, "+"), TypeError, "sign"),
        (lambda: rf.series(), ValueError, "at least one"),
        (lambda: WIDE.lft(1, nu=2), ValueError, "nu"),
        (lambda: WIDE[0], TypeError, "outputs, inputs"),
        (lambda: WIDE[2, 0], IndexError, "2 outputs"),
        (lambda: WIDE[0, 3:], IndexError, "no input"),
        (lambda: WIDE["x", 0], ValueError, r"unknown signal name 'x'.*y\[0\]"),
        (lambda: rf.interconnect(WIDE), TypeError, "list"),
        (lambda: rf.interconnect([K / s], inputs="r", outputs="y"), ValueError, "signal r"),
        (lambda: rf.interconnect([K * s], inputs="u[0]", outputs="y[0]"), ValueError, "improper"),
        (lambda: rf.interconnect([K / s, 1 / z]), ValueError, "time bases"),
    ],
)
def test_bad_connections(build, error, message):
    with pytest.raises(error, match=message):
        build()
