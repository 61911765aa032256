"""Seven requirements on the spacecraft, against LAPACK on ready-made stacks of its matrices."""

import functools
import operator

import numpy as np
import scipy.linalg

import control_robfunc as rf
from examples.spacecraft import _body
from tests import spacecraft
from tests.benchmarks.harness import Row, in_turns, python

#: The samples that SciPy and NumPy are timed on, and those that are measured in one batch.
PLAIN, MEASURED = 500, 2000
MEMORY = """
import functools, operator, sys
import control_robfunc as rf
from tests import spacecraft
from tests.benchmarks.harness import peak_megabytes
spec = functools.reduce(operator.and_, spacecraft.requirements().values())
rf.robustness_function(spacecraft.loop(), spec, grid=[0.5, 1], samples=int(sys.argv[1]), rng=0)
print(peak_megabytes())
"""


def run():
    loop = spacecraft.loop()
    spec = functools.reduce(operator.and_, spacecraft.requirements().values())
    held, closed = ready_made(loop)
    values = loop.uncertainty.sample(MEASURED, rng=0)

    def verdicts(spec, samples):
        return rf.robustness_function(loop, spec, grid=[0.9, 1], samples=samples, rng=0).evaluations

    cases = [
        ("seven verdicts", lambda: verdicts(spec, 4000), np.linalg.eig, 1.2),
        ("seven metrics", lambda: len(spec.evaluate(loop, values)["h2_norm"]), np.linalg.eig, 0.4),
        ("Stable", lambda: verdicts(rf.Stable(), 15_000), np.linalg.eigvals, 5),
    ]
    for name, ours, lapack, target in cases:
        count = ours()
        own, rival = in_turns([ours, lambda f=lapack: (scipy.linalg.expm(held), f(closed))], 3)
        own, rival = 1e6 * own / count, 1e6 * rival / PLAIN
        case = f"spacecraft, {name}, against expm and {lapack.__name__}"
        yield Row(
            case, rival / own, "×", target, None, f"{own:.0f} against {rival:.0f} µs a sample"
        )

    (small,), (large,) = (python(MEMORY, samples)[0] for samples in (6000, 60_000))
    yield Row("spacecraft, peak memory", large, "MB", None, 500)
    yield Row("spacecraft, peak memory at 10 times the samples", large / small, "×", None, 1.2)


def ready_made(loop):
    """The 26×26 matrices whose exponentials make the hold, and the closed-loop state matrices."""
    values = loop.uncertainty.sample(PLAIN, rng=0)
    p = {name: rf.Parameter(name, x, spread=dx) for name, (x, dx) in spacecraft.PARAMETERS.items()}
    wheel = rf.delay(p["lag"], order=2) * rf.tf([1], [p["wheel"], 1])
    plant = _body(p, 0.0) * rf.append(wheel, wheel, wheel)
    held = [np.block([[x.A, x.B], [np.zeros((3, 26))]]) for x in plant.substitute(values)]
    return spacecraft.PERIOD * np.array(held), np.array([x.A for x in loop.substitute(values)])
