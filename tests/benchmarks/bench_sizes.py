"""Poles and peak gain over a grid of the numbers of states and of parameters."""

from itertools import product

from tests.benchmarks.whole_calls import Case


def run():
    for states, parameters in product((4, 10, 20, 40, 100, 300), (3, 20, 100)):
        # Beyond one parameter a state, those of the ladder would only repeat each other.
        for family in ["dense", *["ladder"] * (parameters <= states < 300)]:
            case = Case(family, states, parameters, effort=0.5)
            yield case.poles(2)
            yield case.gain(2)
