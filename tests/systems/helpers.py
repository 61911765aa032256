"""Models written by algebra, and comparisons with the same models built from plain numbers."""

import control as ct
import numpy as np
from numpy.testing import assert_allclose

import control_robfunc as rf

s, z = ct.tf("s"), ct.tf("z")
POINTS = [0.3 + 1j, 0.1 + 0.2j, 1 + 4j]


def parameters(**nominal):
    return {name: rf.Parameter(name, value, percent=20) for name, value in nominal.items()}


def substitute(system, values):
    """The system at those of `values` that it uses."""
    return system.substitute({b.name: values[b.name] for b in system.lft_data()[1]})


def repeats(system):
    return {block.name: block.repeat for block in system.uncertainty.blocks}


def is_affine(system):
    plant, blocks = system.lft_data()
    rows, cols = np.sum([block.shape for block in blocks], axis=0)
    return not plant.D[:cols, :rows].any()


def assert_same(actual, expected, points=POINTS, rtol=1e-9):
    """The same response and the same number of poles."""
    assert actual.nstates == len(expected.poles())
    for point in points:
        wanted = expected(point, squeeze=False)
        assert_allclose(actual(point, squeeze=False), wanted, rtol=0, atol=rtol * abs(wanted).max())


def assert_same_poles(actual, expected, rtol=1e-9):
    assert len(actual) == len(expected)
    assert_allclose(np.poly(actual), np.poly(expected), rtol=rtol, atol=1e-12)


def de_gaston_safonov():
    k = rf.Parameter("k", 800, percent=10)
    a, b = rf.Parameter("a", 4, spread=0.2), rf.Parameter("b", 6, spread=0.3)
    return rf.feedback(k / (s * (s + a) * (s + b)) * (s + 2) / (s + 10))


def chain_values(masses):
    """A mass, and but for the last a damper, beside each spring: 3 masses - 1 names."""
    values = {f"m{i}": 1 + i / 10 for i in range(masses)}
    values |= {f"k{i}": 5.0 + i for i in range(masses)}
    return values | {f"c{i}": 0.2 for i in range(masses - 1)}


def chain_by_entries(ss, masses, values):
    """Masses in a row, the last one sprung to a wall, filled in entry by entry."""
    n = masses
    a, b = np.zeros((2 * n, 2 * n), dtype=object), np.zeros((2 * n, 1), dtype=object)
    a[:n, n:], b[n, 0] = np.eye(n), 1 / values["m0"]
    for i in range(n):
        ends = range(i, min(i + 2, n))
        for link, offset in ((values[f"k{i}"], 0), (values.get(f"c{i}", 0), n)):
            for row in ends:
                for col in ends:
                    a[n + row, offset + col] += (-link if row == col else link) / values[f"m{row}"]
    return ss(a.tolist(), b.tolist(), np.eye(1, 2 * n, n - 1), 0)


def chain_by_matrices(masses, values):
    """The same chain, from its uncertain mass, stiffness and damping matrices."""
    n, eye = masses, np.eye(masses)
    links = [np.outer(row, row) for row in eye - np.eye(n, k=1)]
    stiffness = sum(values[f"k{i}"] * links[i] for i in range(n))
    damping = sum(values[f"c{i}"] * links[i] for i in range(n - 1))
    inverse = rf.append(*(values[f"m{i}"] for i in range(n))) ** -1
    a = np.block([[0 * eye, eye], [-inverse @ stiffness, -inverse @ damping]])
    return rf.ss(a, np.eye(2 * n, 1, -n) / values["m0"], np.eye(1, 2 * n, n - 1), 0)
