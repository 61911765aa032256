"""Closed loops that are written as fractions."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from tests.systems.helpers import assert_same, assert_same_poles, parameters, repeats, s

K, A = parameters(k=3, a=1).values()
VALUES = {"k": 2.5, "a": 1.2}
SENSOR = 20 / (s + 20)


@pytest.mark.parametrize(
    ("fraction", "forward", "backward"),
    [
        ("G*C / (1 + G*C)", "G*C", "1"),
        ("C*G / (G*C + 1)", "G*C", "1"),
        ("G*C * (1 / (1 + G*C))", "G*C", "1"),
        ("(1 + C*G)**-1 * G * C", "G*C", "1"),
        ("G*C / (1 - G*C)", "G*C", "-1"),
        ("1 - 1 / (1 + G*C)", "G*C", "1"),
        ("1 / (1 + 1 / (G*C))", "G*C", "1"),
        ("G / (1 + G*C)", "G", "C"),
        ("C*G / (1 + C*H*G)", "G*C", "H"),
        ("(G + C*H) / (1 + (G + C*H))", "G + C*H", "1"),
        ("H*(G / (1 + G*C)) / (1 + H*(G / (1 + G*C)))", "H * feedback(G, C)", "1"),
    ],
)
@pytest.mark.parametrize("controller", [2 + 1 / s, 2 + 1 / s + 0.5 * s], ids=["PI", "PID"])
def test_fractions_have_the_poles_of_feedback(fraction, forward, backward, controller):
    names = {"C": controller, "H": SENSOR, "feedback": ct.feedback}
    system = eval(fraction, {"G": K / (s * (s - A)), **names})
    names["G"] = 2.5 / (s * (s - 1.2))
    expected = ct.feedback(eval(forward, names), eval(backward, names))
    assert_same(system.substitute(VALUES), expected)
    assert_same_poles(system.poles(VALUES), expected.poles())


def test_a_fraction_repeats_no_parameter():
    loop = K / (s * (s + A)) * (s + 2) / (s + 10)
    assert repeats(loop / (1 + loop)) == {"k": 1, "a": 1}


def test_a_fraction_of_state_space_models():
    plant = rf.ss([[0, 1], [0, A]], [0, K], [1, 0], 0)
    assert_same((plant / (1 + plant)).nominal, ct.feedback(plant.nominal))


def test_a_weight_that_meets_a_pole_only_at_the_nominal_value_keeps_its_own():
    weighted = K / (s + 1) / (1 + K / (s + A))
    assert_same_poles(weighted.poles(VALUES), [-1, -3.7])


def test_what_cannot_be_untangled_points_to_feedback():
    plant = K / (s * (s + A))
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        (2 * plant + SENSOR * plant) / (1 + plant)
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        plant**2 / (1 + plant)
    loop = K * ct.ss(-np.eye(2), np.eye(2), [[1, 2], [3, 4]], 0)
    assert ((np.eye(2) + loop) ** -1).nstates == 2
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        loop / (np.eye(2) + loop)
    with pytest.raises(ValueError, match=r"rf\.feedback"):
        2 * (np.eye(2) + loop) ** -1 * loop
