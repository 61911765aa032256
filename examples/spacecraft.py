"""Sign off a flexible spacecraft: seven requirements at four angles of its solar array.

It has three axes, 32 states and 20 parameters, whose numbers are made up.

The motion is M q'' + C q' + K q = [torque; 0], with q = [three angles; four modes] and
M = [[J, L], [L', I]]. The coupling L turns with the angle of the solar array. Each torque passes
a hold, a delay and the lag of a wheel, and each axis has a filtered PID controller.
"""

import argparse
from pathlib import Path

import control as ct
import numpy as np

import control_robfunc as rf

PERIOD = 0.1
AXES = "xyz"
#: The nominal value and the spread of each parameter.
PARAMETERS = {
    "Jxx": (1800, 144),
    "Jyy": (900, 72),
    "Jzz": (2100, 168),
    "Jxy": (20, 40),
    "Jxz": (-30, 50),
    "Jyz": (0, 30),
    **{f"f{k}": (f, 0.15 * f) for k, f in enumerate((0.55, 1.1, 1.6, 2.9), 1)},
    **{f"z{k}": (0.005, 0.003) for k in range(1, 5)},
    **{f"l{k}": (1, 0.1) for k in range(1, 5)},
    "wheel": (0.08, 0.02),
    "lag": (0.1, 0.04),
}
COUPLING = np.array([[22.0, 0, 2, 8], [0, 6, 0, 1], [1, 0, 20, 0]])
ANGLES = 0, 30, 60, 90


def loop(angle=0, method="zoh"):
    """The closed loop with the array at `angle` degrees, and an analysis point for each axis.

    Its inputs are the references ``r_x``, ... and the disturbances ``d_x``, ...; its outputs are
    the angles ``angle_x``, ... and the commands ``u_x``, ... The plant is sampled by `method`.
    With None, the plant and the controllers stay continuous.
    """
    p = {name: rf.Parameter(name, x, spread=dx) for name, (x, dx) in PARAMETERS.items()}
    wheel = rf.delay(p["lag"], order=2) * rf.tf([1], [p["wheel"], 1])
    plant = _body(p, np.radians(angle)) * rf.append(wheel, wheel, wheel)
    controller = ct.append(*(ct.ss(_controller(PARAMETERS[f"J{a}{a}"][0])) for a in AXES))
    if method is not None:
        plant, controller = rf.c2d(plant, PERIOD, method), ct.c2d(controller, PERIOD, "tustin")
    points = rf.append(*(rf.AnalysisPoint(axis) for axis in AXES))
    sums = [
        ct.summing_junction(terms, total)
        for a in AXES
        for terms, total in (
            ([f"r_{a}", f"-angle_{a}"], f"e_{a}"),
            ([f"v_{a}", f"d_{a}"], f"t_{a}"),
        )
    ]
    return rf.interconnect(
        [
            rf.ss(plant, inputs=_signals("t"), outputs=_signals("angle")),
            ct.ss(controller, inputs=_signals("e"), outputs=_signals("u")),
            rf.ss(points, inputs=_signals("u"), outputs=_signals("v")),
            *sums,
        ],
        inputs=_signals("r") + _signals("d"),
        outputs=_signals("angle") + _signals("u"),
    )


def requirements():
    """The seven requirements, by name."""
    return {
        "stable": rf.Stable(),
        **{f"disk {axis}": rf.LoopMargins(disk=0.6, at=axis) for axis in AXES},
        "rms": rf.H2Norm(5.95e-3, input=_signals("d"), output=_signals("angle")),
        "torque": rf.ResponseBounds(-310, 310, input="r_z", output="u_z"),
        "settling": rf.StepSpec(settling_time=46, input="r_x", output="angle_x"),
    }


def _signals(prefix):
    return [f"{prefix}_{axis}" for axis in AXES]


def _controller(inertia):
    s, b = ct.tf("s"), 0.22
    return inertia * (b**3 / 42 + b**2 / 3.5 * s + b * s**2) * 1.69 / (s * (s**2 + 1.56 * s + 1.69))


def _body(p, angle):
    """From the three torques to the three angles."""
    cos, sin, modes = np.cos(angle), np.sin(angle), range(1, 5)
    turned = np.array([[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]) @ COUPLING
    mass = np.eye(7).astype(object)
    mass[:3, :3] = [[p["J" + "".join(sorted(a + b))] for b in AXES] for a in AXES]
    forces = np.zeros((7, 14), dtype=object)
    for k in modes:
        mass[:3, 2 + k] = mass[2 + k, :3] = [x * p[f"l{k}"] if x else 0 for x in turned[:, k - 1]]
        rate = 2 * np.pi * p[f"f{k}"]
        forces[2 + k, 2 + k], forces[2 + k, 9 + k] = rate**2, 2 * p[f"z{k}"] * rate
    integrators = ct.ss(np.eye(14, k=7), np.eye(14, 7, -7), np.eye(14), 0)
    motion = rf.feedback(integrators * _static(mass) ** -1, _static(forces))
    return np.eye(3, 14) * motion * np.eye(7, 3)


def _static(table):
    return rf.ss([], [], [], table.tolist())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--risk", type=float, default=2e-3, help="allowed, of each requirement")
    parser.add_argument("--angles", type=float, nargs="+", default=ANGLES, help="in degrees")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the page")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    loops = {f"{angle:g} deg": loop(angle) for angle in arguments.angles}
    report = rf.verify(loops, requirements(), risk=arguments.risk, rng=0)
    print(report)
    report.to_html(arguments.output / "spacecraft.html", title="Attitude control of a spacecraft")


if __name__ == "__main__":
    main()
