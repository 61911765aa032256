"""`rf.linearize` against a loop of python-control's `find_operating_point` and `linearize`."""

import math
import time

import control as ct
import numpy as np

import control_robfunc as rf
from control_robfunc.systems.system import as_model
from tests.benchmarks.harness import Row


def aircraft(library):
    def rates(t, x, u, p):
        force = 14 * p["density"] * p["speed"] ** 2
        angle = 0.35 * library.sin(x[0] / 0.35)
        lift = p["CLa"] * angle + p["CLe"] * u[0]
        moment = p["Cma"] * angle + p["Cmq"] * x[1] * 1.75 / p["speed"] + p["Cme"] * u[0]
        climb = (force * lift / p["mass"] - p["g"]) / p["speed"]
        return [x[1] - climb, 3.5 * force * moment / p["inertia"]]

    nominal = {"mass": 9e3, "inertia": 7.5e4, "density": 1, "speed": 110, "g": 9.81, "CLa": 4.2}
    nominal |= {"CLe": 0.4, "Cma": -0.3, "Cmq": -5, "Cme": -0.6}
    system = ct.nlsys(rates, lambda t, x, u, p: x[1], states=2, inputs=1, outputs=1)
    return system, ([0.1, 0], [0], [0]), nominal


def levitator(library):
    def rates(t, x, u, p):
        pull = p["k"] * x[2] ** 2 * library.exp(-x[0] / p["reach"])
        return [x[1], 9.81 - pull / p["m"], (u[0] - p["R"] * x[2]) / p["L"]]

    nominal = {"k": 3, "reach": 0.006, "m": 0.05, "R": 4, "L": 0.02}
    system = ct.nlsys(rates, lambda t, x, u, p: x[0], states=3, inputs=1, outputs=1)
    return system, ([0.01, 0, 1], [4], [0.01]), nominal


def tanks(library, count=10):
    def rates(t, x, u, p):
        flows = [u[0], *(p[f"c{k}"] * library.sqrt(x[k]) for k in range(count))]
        return [flows[k] - flows[k + 1] for k in range(count)]

    system = ct.nlsys(rates, lambda t, x, u, p: x[-1], states=count, inputs=1, outputs=1)
    return system, ([1] * count, [1], [1]), {f"c{k}": 1 for k in range(count)}


def diagram(library):
    plant, _, nominal = aircraft(library)
    plant.update_names(inputs="elevator", outputs="q")
    servo = ct.ss(-20, 20, 1, 0, inputs="demand", outputs="elevator")
    system = ct.interconnect([plant, servo], inputs="demand", outputs="q")
    return system, ([0.1, 0, 0], [0], [0]), nominal


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def compared(system, point, nominal, samples):
    """The seconds a sample of both ways, and the largest difference of their poles."""
    params = {name: rf.Parameter(name, value, percent=15) for name, value in nominal.items()}
    model = as_model(rf.linearize(system, *point, params=params))
    rng, theirs = np.random.default_rng(0), []

    def loop():
        for values in model.space.decode_each(model.space.draw(rng, 50)[0]):
            trim = ct.find_operating_point(system, *point, params=values)
            theirs.append((values, ct.linearize(system, trim, params=values)))

    def batch():
        found = sum(
            rows.size for rows, _ in model.batch(model.space.draw(rng, samples)[0]).stacks()
        )
        assert found == samples

    times = np.min([[cpu_seconds(loop) / 50, cpu_seconds(batch) / samples] for _ in range(5)], 0)
    values, wanted = theirs[0]
    ((_, found),) = model.batch_of(values)[0].systems()
    return *times, np.abs(found.A - wanted.A).max() / np.abs(wanted.A).max()


def run():
    for library, samples, target in (np, 2000, 30), (math, 200, 2):
        for build in aircraft, levitator, diagram, tanks:
            system, point, nominal = build(library)
            theirs, ours, difference = compared(system, point, nominal, samples)
            yield Row(
                f"linearize, {build.__name__} of {system.nstates} states in {library.__name__}",
                theirs / ours,
                "×",
                at_least=target,
                detail=f"{1e6 * ours:.1f} µs against {1e6 * theirs:.0f}; A within {difference:.0e}",
            )
