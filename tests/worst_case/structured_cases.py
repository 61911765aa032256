"""Systems with known structured margins, in M–Δ form by hand, and seeded random ones."""

import control as ct
import numpy as np
from scipy.linalg import block_diag

import control_robfunc as rf
from tests.cases import MARGINS, PAPER, de_gaston_safonov


def scalars(*names):
    return [rf.RealScalar(name=name) for name in names]


def closed(plant, controller, blocks):
    """Negative feedback from the last output, which has no feedthrough, to the last input."""
    drive, through, measure = plant.B[:, -1:], plant.D[:-1, -1:], plant.C[-1:]
    command = -np.hstack([controller.D @ measure, controller.C])
    a = block_diag(plant.A, controller.A)
    a[: plant.nstates] += drive @ command
    a[plant.nstates :, : plant.nstates] = controller.B @ measure
    b = np.pad(plant.B[:, :-1], ((0, controller.nstates), (0, 0)))
    c = np.pad(plant.C[:-1], ((0, 0), (0, controller.nstates))) + through @ command
    return rf.UncertainSystem(ct.ss(a, b, c, plant.D[:-1, :-1]), blocks)


def pid_mixed(block=None):
    """18/(s² + 1.8s + k) (1 + 0.5 D) with k = 10 ± 4, under PID control."""
    b, c = [[0, 0, 0], [-4, 9, 18]], [[1, 0], [0, 0], [1, 0]]
    plant = ct.ss([[0, 1], [-10, -1.8]], b, c, [[0, 0, 0], [0, 0, 1], [0, 0, 0]])
    pid = ct.ss([[0, 0], [0, -1000]], [[1], [1000]], [[3, -380]], [[382.3]])
    return closed(plant, pid, [*scalars("k"), block or rf.ComplexScalar(name="D")])


def two_carts():
    """Two masses and a spring, each 1 ± 0.2, under a triple lead."""
    # States: x1, v1, x2, v2. Inputs: w_k, w_m1, w_m2, u. Outputs: x1 - x2, a1, a2, x2.
    a = np.array([[0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1], [1, 0, -1, 0]])
    b = np.array([[0, 0, 0, 0], [-0.2, -0.2, 0, 1], [0, 0, 0, 0], [0.2, 0, -0.2, 0]])
    c, d = [[1, 0, -1, 0], a[1], a[3], [0, 0, 1, 0]], [np.zeros(4), b[1], b[3], np.zeros(4)]
    lead = ct.ss(-1000, 1000, -999, 1000)
    return closed(ct.ss(a, b, c, d), 100 * lead * lead * lead, scalars("k", "m1", "m2"))


def real_mu_spike():
    """1/(s² + cs + 1) with c = 1 ± 1."""
    return rf.UncertainSystem(ct.ss([[0, 1], [-1, -1]], [[0], [-1]], [[0, 1]], 0), scalars("c"))


def ackermann_island():
    """s³ + (q1+q2+1)s² + (q1+q2+3)s + 1.01 + 6q1 + 6q2 + 2q1q2, for q1 = 1.4±1.1, q2 = .85±.85."""
    q1, q2 = 1.4, 0.85
    last = [-(1.01 + 6 * q1 + 6 * q2 + 2 * q1 * q2), -(q1 + q2 + 3), -(q1 + q2 + 1)]
    a, b = [[0, 1, 0], [0, 0, 1], last], [[0, 0, 0], [0, 0, 0], [-1.1, -0.85, 0]]
    # The third channel is q2 times the first state, which the first channel multiplies by q1.
    c, d = [[6 + 2 * q2, 1, 1], [6 + 2 * q1, 1, 1], [1, 0, 0]], np.zeros((3, 3))
    d[0, 2] = 2 * 0.85
    blocks = [rf.RealScalar(name="q1"), rf.RealScalar(repeat=2, name="q2")]
    return rf.UncertainSystem(ct.ss(a, b, c, d), blocks)


#: Each case, its margin, and the relative precision to which that is known.
REFERENCE = {
    "de Gaston–Safonov": (de_gaston_safonov, PAPER["de_gaston_safonov"]["margin"], 1e-9),
    "pid_mixed": (pid_mixed, MARGINS["pid_mixed"]["margin"], 1e-5),
    "two_carts": (two_carts, MARGINS["two_carts"]["smallest_failure_known"], 1e-5),
    "real_mu_spike": (real_mu_spike, MARGINS["real_mu_spike"]["margin"], 1e-12),
    "ackermann_island": (ackermann_island, MARGINS["ackermann_island"]["margin"], 1e-12),
}


def random_system(rng, blocks, *, states=4, dt=0, through=0.0, outer=0):
    """A stable M around `blocks`, with `outer` more inputs and outputs."""
    rows, cols = (sum(block.shape[k] for block in blocks) + outer for k in (0, 1))
    a = rng.standard_normal((states, states))
    poles = np.linalg.eigvals(a)
    if dt:
        a *= rng.uniform(0.5, 0.95) / np.abs(poles).max()
    else:
        a -= (poles.real.max() + rng.uniform(0.1, 1)) * np.eye(states)
    b, c = rng.standard_normal((states, rows)), rng.standard_normal((cols, states))
    d = through * rng.standard_normal((cols, rows))
    return rf.UncertainSystem(ct.ss(a, b, c, d, dt), blocks)
