"""Poles and peak gain over a grid of the numbers of states and of parameters."""

from itertools import product

from tests.benchmarks.whole_calls import Case


def run():
    for states, parameters in product((4, 10, 20, 40, 100, 300), (3, 20, 100)):
        for family in ("dense", "ladder"):
            case = Case(family, states, parameters, effort=0.5)
            yield case.poles(2)
            yield case.gain(2)
