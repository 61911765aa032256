"""Poles and peak gain over a grid of the numbers of states and of parameters."""

from itertools import product

from tests.benchmarks.whole_calls import Case


def run():
    for states, parameters in product((4, 10, 20, 40, 100, 300), (3, 20, 100)):
        # The ladder's parameters divide, so with many more than states, closing it costs the most.
        for family in ["dense", "ladder"] if states < 300 else ["dense"]:
            case = Case(family, states, parameters, effort=0.5)
            yield case.poles(2)
            yield case.gain(2)
