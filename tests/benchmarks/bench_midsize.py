"""Poles and peak gain with 15 to 80 states and as many parameters, as in a physical model."""

from itertools import product

from tests.benchmarks.families import FAMILIES
from tests.benchmarks.whole_calls import Case


def run():
    for states, family, discrete in product((15, 25, 45, 80), FAMILIES, (False, True)):
        case = Case(family, states, states - 1, discrete, effort=0.7)
        yield case.poles(5)
        yield case.gain(8)
