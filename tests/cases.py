"""Systems and reference values that tests and benchmarks share."""

import json
import os
from pathlib import Path

import control as ct
import numpy as np
import pytest

import control_robfunc as rf

DATA = Path(__file__).parent / "data"
PAPER, MARGINS, SYSTEMS = (
    json.loads((DATA / f"{name}.json").read_text()) for name in ("paper", "margins", "systems")
)
STABLE_PLANTS = [
    "l1011_aircraft",
    "drum_boiler",
    "ammonia_reactor",
    "j100_engine",
    "chemical_plant_discrete",
    "slow_fast_discrete",
    "building",
    "cable_mass",
    "cd_player",
    "iss",
]


def plant(name):
    """A plant from the folder ROBFUNC_PLANTS and its entry in the index; skips without it."""
    folder = Path(os.environ.get("ROBFUNC_PLANTS", ""))
    if not (folder / f"{name}.npz").is_file():
        pytest.skip("ROBFUNC_PLANTS does not name a folder of plants")
    with np.load(folder / f"{name}.npz") as data:
        sys = ct.ss(*(data[key] for key in "ABCD"), float(data["dt"]))
    return sys, json.loads((folder / "index.json").read_text())[name]


def qiu():
    """Example 2 of Qiu et al., as a plain system."""
    return ct.ss(*(PAPER["qiu_example_2"][key] for key in "ABC"), 0)


def de_gaston_safonov():
    """The loop from reference to output, with Δ = diag(d1, d2, d3) pulled out by hand."""
    # States: compensator, the lags at 4 and 6, the integrator. Inputs: w1, w2, w3, r.
    a = [[-10, 0, 0, -1], [-6400, -4, 0, -800], [0, 1, -6, 0], [0, 0, 1, 0]]
    b = [[0, 0, 0, 1], [80, -0.2, 0, 800], [0, 0, -0.3, 0], [0, 0, 0, 0]]
    c = [[-8, 0, 0, -1], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    d = np.zeros((4, 4))
    d[0, 3] = 1
    return rf.UncertainSystem(ct.ss(a, b, c, d), [rf.RealScalar(name=f"d{k}") for k in (1, 2, 3)])


def ones_matrix(k=10, blocks=None):
    """A = -10 I + Σ q_l sqrt(l) W, with W the k×k matrix of ones and k² parameters."""
    d = k * k
    b = np.ones((k, 1)) * np.sqrt(np.arange(1, d + 1))
    sys = ct.ss(-10 * np.eye(k), b, np.ones((d, k)), 0)
    return rf.UncertainSystem(sys, blocks or [rf.RealScalar() for _ in range(d)])


def lag(pole=1.0):
    """One real scalar "k" that moves the pole from -`pole` to k - `pole`."""
    return rf.UncertainSystem(ct.tf(1, [1, pole]), [rf.RealScalar(name="k")])


def lag_probability(r, pole=1.0):
    """The probability that `lag` is stable at radius r, in either measure."""
    return np.minimum(1, (1 + pole / np.asarray(r)) / 2)


def box(dimension):
    """A cube of perturbations "q" with no system."""
    return rf.Uncertainty([rf.RealVector(dimension, np.inf, name="q")])


def half_space(edge=1.0):
    """Fails where q[0] ≥ `edge`."""
    return rf.Indicator(lambda values: values["q"][:, 0] < edge, vectorized=True)


def half_space_probability(r, dimension, measure):
    """The probability that `half_space` holds in `box`, in closed form."""
    r = np.maximum(r, 1.0)
    if measure == "ball":
        return (1 + 1 / r) / 2
    # On the surface of size ρ, q[0] is ±ρ with chance 1/d and else uniform. Integrate over ρ.
    return 1 - ((r - 1) - (1 - 1 / dimension) * np.log(r)) / (2 * r)
