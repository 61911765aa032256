"""Choosing signals by index and by name."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.specs.channels import select_channels
from control_robfunc.systems.system import as_model


def select(input=None, output=None, *, single=False, system=None):
    if system is None:
        plant = ct.ss(
            -1, np.ones((1, 3)), np.ones((4, 1)), 0, inputs=list("wrd"), outputs=list("zyeu")
        )
        system = rf.UncertainSystem(plant, [rf.RealScalar()])
    chosen = select_channels(as_model(system), input, output, purpose="Spec", single=single)
    return tuple(indices.tolist() for indices in chosen)


def test_indices_count_the_signals_outside_delta():
    assert select() == ([0, 1, 2], [0, 1])
    assert select("d", ["u", 0]) == ([2, 0], [1])
    assert select(np.int64(-1), "e", single=True) == ([1], [1])
    assert select(single=True, system=ct.tf(1, [1, 1])) == ([0], [0])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"single": True}, ValueError, "MIMO.*'r', 'd'.*'y', 'e', 'u'.*input= and output="),
        ({"single": True, "input": 0}, ValueError, "with output="),
        ({"input": "w"}, ValueError, "unknown input 'w'.*'r', 'd'"),
        ({"output": 3}, ValueError, "index 3 is out of range"),
        ({"output": [0, "y"]}, ValueError, "'y' is chosen twice"),
        ({"output": []}, ValueError, "empty list"),
        ({"input": 0.0}, TypeError, "an index, a signal name"),
        ({"input": True}, TypeError, "an index, a signal name"),
        ({"single": True, "input": [0], "output": 0}, TypeError, "one index or signal name"),
    ],
)
def test_bad_choices_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        select(**arguments)


def test_a_system_needs_signals_outside_delta():
    with pytest.raises(ValueError, match="no input and output left outside Delta"):
        select(system=rf.UncertainSystem(ct.tf(1, [1, 1]), [rf.RealScalar()]))
    with pytest.raises(ValueError, match="an Uncertainty has no system"):
        select(system=rf.Uncertainty([rf.RealScalar()]))
