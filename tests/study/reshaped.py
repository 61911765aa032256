"""Models whose realisation has changed since a release wrote a checkpoint of them.

The files ``tests/data/checkpoint_NAME_release_N.json`` are the call ``run(NAME(), path)``, made
by that release. They must never be regenerated.
"""

import control as ct

import control_robfunc as rf


def fewer_states(change=1.0):
    """Release 1 kept poles at z = 0 that top and bottom share."""
    z = ct.tf([1, 0], 1, 0.1)
    k, a = rf.Parameter("k", 0.5, percent=40), rf.Parameter("a", 0.3, percent=40)
    return (k + a * z**-1) / (1 - rf.Parameter("c", 0.5 * change, spread=0.4) * z**-1 + 0.1 * z**-2)


def fewer_copies(change=1.0):
    """Release 2 repeated the elements of a recurrence more often than they are used."""
    s, v, i = ct.tf("s"), 1, 1
    L, C = rf.Parameter("L", 1, percent=30), rf.Parameter("C", 1, percent=30)
    for _ in range(3):
        i = i + s * C * v
        v = v + (0.2 * change + s * L) * i
    return 2.2 * i / v


def run(system, path):
    options = {"grid_error": 0.2, "samples": 300, "rng": 1, "method": "reference"}
    return rf.robustness_function(system, rf.PeakGain(3), 2, checkpoint=path, **options)
