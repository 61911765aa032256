"""CMA-ES (Hansen and Ostermeier, Evol. Comput. 9, 2001) on the unit cube, by the package cma."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._types import Array

#: The optimiser may go this far beyond the cube, so that it can come to rest on a bound.
_OVERHANG = 0.05


@contextmanager
def cma_verbosity_restored() -> Iterator[None]:
    """Every optimiser sets a global of `cma` to its own verbosity, which would silence a user's."""
    from cma.utilities import utils  # Only tuning pays for the import.

    verbosity = utils.global_verbosity
    try:
        yield
    finally:
        utils.global_verbosity = verbosity


def new_optimiser(start: Array, step: float, rng: np.random.Generator) -> Any:
    """One that is silent, and on our own stream. It needs two variables, so one is doubled."""
    import cma

    options = {
        "bounds": [-_OVERHANG, 1 + _OVERHANG],
        "randn": lambda *shape: rng.standard_normal(shape),
        "seed": math.nan,
        "verbose": -9,
        # More than the default, for there are ridges where two requirements meet.
        "popsize": 10 + int(3 * math.log(start.size)),
    }
    return cma.CMAEvolutionStrategy(np.resize(start, max(2, start.size)), step, options)
