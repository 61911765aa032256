"""Families of stable models with any number of states and of real parameters.

Each has the input "r" and the outputs "y" and "e" = r - y, and a nominal DC gain of 1 from r to y.
A discrete model is the Tustin transform of the continuous one, so its I - ΔD is a full matrix.
"""

import control as ct
import numpy as np

import control_robfunc as rf

SAMPLING_PERIOD = 0.2


def ladder(states, parameters, discrete=False):
    """A lossy LC line under PI control; with an even number of states, also a lagging actuator.

    With 2n + 1 states and 2n parameters, each of the n inductors and capacitors is 1 ± 10%.
    """
    n, unit = (states - 1) // 2, np.eye(states + 1)
    r, y, integral = unit[states], unit[2 * n - 1], unit[2 * n]
    rates = np.zeros((states, states + 1))
    drive = 0.3 * (r - y) + 1.6 / max(n, 6) * integral
    rates[2 * n] = r - y
    if states % 2 == 0:
        rates[-1], drive = 10 * (drive - unit[states - 1]), unit[states - 1]
    for k in range(0, 2 * n, 2):
        rates[k] = (unit[k - 1] if k else drive) - unit[k + 1] - 0.15 * unit[k]
        rates[k + 1] = unit[k] - (unit[k + 2] if k + 2 < 2 * n else y)
    elements = [_inertia(rates, k) for k in range(2 * n)]
    return _uncertain(rates, y, elements, parameters, discrete)


def masses(states, parameters, discrete=False):
    """A chain of unit masses and springs, each ± 10%, with dampers, moved by its base.

    With an odd number of states, the base lags behind r.
    """
    n, unit = states // 2, np.eye(states + 1)
    rates, base = np.zeros((states, states + 1)), unit[2 * n]
    if states % 2:
        rates[-1] = 3 * (unit[states] - base)
    springs, forces = [], np.zeros((states, states + 1))
    for k in range(0, 2 * n, 2):
        stretch = unit[k] - (unit[k - 2] if k else base)
        speed = unit[k + 1] - (unit[k - 1] if k else 0)
        pull = -speed[:states]
        forces += np.outer(pull, stretch + 0.1 * speed)
        rates[k], rates[k + 1] = unit[k + 1], -1.5 / n * unit[k + 1]
        springs.append((pull, 0.1 * stretch, np.zeros(states)))
    rates += forces
    elements = [part for k in range(n) for part in (springs[k], _inertia(rates, 2 * k + 1))]
    return _uncertain(rates, unit[2 * n - 2], elements, parameters, discrete)


def dense(states, parameters, discrete=False):
    """A random matrix with its poles left of -0.3, and a random term of rank one a parameter."""
    rng = np.random.default_rng(states)
    a = rng.standard_normal((states, states)) / np.sqrt(states)
    a -= (np.linalg.eigvals(a).real.max() + 0.3) * np.eye(states)
    b = rng.standard_normal(states) / np.sqrt(states)
    settled = -np.linalg.solve(a, b)
    c = rng.standard_normal(states)
    y = np.append(c + (1 - c @ settled) * settled / (settled @ settled), 0)
    vectors = rng.standard_normal((parameters, 2, states)) / np.sqrt(states)
    size = 0.1 * np.sqrt(states / parameters)
    elements = [(u, size * np.append(v, 0), np.zeros(states)) for u, v in vectors]
    return _uncertain(np.column_stack([a, b]), y, elements, parameters, discrete)


FAMILIES = {"ladder": ladder, "masses": masses, "dense": dense}


def _inertia(rates, k):
    """The element that divides the rate of state k by 1 + δ/10."""
    state = np.eye(len(rates))[k]
    return -state, 0.1 * rates[k], 0.1 * state


def _uncertain(rates, y, elements, parameters, discrete):
    """The system ``x' = rates @ [x, r]``, with tolerances spread evenly over its `elements`.

    An element (u, v, g) adds ``u * δ * z`` to x', where z is ``v @ [x, r]`` plus ``g`` times all
    that the elements add. Where several parameters fall on one element, they share its tolerance.
    """
    n, picks = len(rates), np.arange(parameters) * len(elements) // parameters
    shares = 1 / np.bincount(picks)[picks, None]
    u, v, g = (np.array(part)[picks] for part in zip(*elements, strict=True))
    outputs = np.vstack([shares * v, y, np.eye(n + 1)[n] - y])
    through = np.vstack([shares * g @ u.T, np.zeros((2, parameters))])
    b, d = np.column_stack([u.T, rates[:, n]]), np.column_stack([through, outputs[:, n]])
    plant = ct.ss(rates[:, :n], b, outputs[:, :n], d)
    if discrete:
        plant = ct.c2d(plant, SAMPLING_PERIOD, "tustin")
    inputs, outputs = ([f"{name}{k}" for k in range(parameters)] for name in "wz")
    plant = ct.ss(plant, inputs=[*inputs, "r"], outputs=[*outputs, "y", "e"])
    return rf.UncertainSystem(plant, [rf.RealScalar(name=f"q{k}") for k in range(parameters)])
