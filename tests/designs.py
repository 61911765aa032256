"""Design problems that tests and benchmarks share."""

import control as ct

import control_robfunc as rf

s = ct.tf("s")

#: The nominal value and the tolerance in percent of each parameter of the satellite.
SATELLITE = {
    **{"J": (1000, 10), "kw": (1, 5), "ww": (30, 20), "ks": (1, 2), "ws": (20, 15)},
    **{"tau": (0.1, 40), "w1": (4, 15), "z1": (0.005, 40), "r1": (0.23, 15)},
    **{"w2": (8, 15), "z2": (0.005, 40), "r2": (0.15, 20)},
    **{"w3": (13, 20), "z3": (0.005, 40), "r3": (0.06, 25)},
    **{"w4": (0.9, 20), "z4": (0.01, 40), "r4": (0.01, 30)},
}
#: Of the nominal loop, computed with NumPy, SciPy and python-control alone.
SATELLITE_NOMINAL = {
    "gain_db": 9.8792,
    "phase_deg": 50.6808,
    "delay": 3.32535,
    "disk": 0.921025,
    "h2_norm": 0.15589,
}
PERIOD = 0.1


def satellite_controller():
    """A filtered PID controller, in discrete time."""
    return ct.c2d((30 * (1 + 0.02 / s) + 250 * s) * 4 / (s**2 + 2.8 * s + 4), PERIOD, "tustin")


def satellite_plant():
    """From the wheel's command to the sensed angle: four flexible modes and a delay, 14 states."""
    p = {name: rf.Parameter(name, x, percent=percent) for name, (x, percent) in SATELLITE.items()}
    modes = [(p[f"r{i}"], p[f"z{i}"], p[f"w{i}"]) for i in range(1, 5)]
    body = 1 / s**2 + sum(r / (s**2 + 2 * z * w * s + w**2) for r, z, w in modes)
    sensor, wheel = p["ks"] / (s / p["ws"] + 1), p["kw"] / (s / p["ww"] + 1)
    return sensor * body / p["J"] * wheel * rf.delay(p["tau"], order=2)


def satellite():
    """The sampled attitude loop, with 17 states, 18 parameters and the analysis point "u"."""
    return rf.feedback(
        rf.c2d(satellite_plant(), PERIOD) * rf.AnalysisPoint("u") * satellite_controller()
    )


def plain_satellite(values):
    """The loop gain of the satellite at a dict of numbers, by python-control alone."""
    p = {name: values.get(name, nominal) for name, (nominal, _) in SATELLITE.items()}
    body = ct.ss(1 / s**2)
    for i in range(1, 5):
        body += ct.ss(ct.tf(p[f"r{i}"], [1, 2 * p[f"z{i}"] * p[f"w{i}"], p[f"w{i}"] ** 2]))
    sensor, wheel = (ct.ss(ct.tf(p[f"k{x}"], [1 / p[f"w{x}"], 1])) for x in "sw")
    plant = sensor * body * (1 / p["J"]) * wheel * ct.ss(ct.tf(*ct.pade(p["tau"], 2)))
    return ct.c2d(plant, PERIOD) * ct.ss(satellite_controller())
