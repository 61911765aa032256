"""Does a scheduled pitch damper keep its margins at every speed, and cope with a slow elevator?

The short-period motion of an aircraft is nonlinear: its lift bends over towards a stall, and its
pitching moment weakens there. Each sample is trimmed in level flight and linearised. A digital PI
controller of the pitch rate has a gain that falls with the dynamic pressure. The numbers are made
up, and ten of them are uncertain.
"""

import argparse
from pathlib import Path

import control as ct
import numpy as np

import control_robfunc as rf

SPEEDS = (110, 170, 250)  # m/s
GRAVITY, AREA, CHORD, STALL = 9.81, 28.0, 3.5, 0.35
PERIOD, INTEGRAL_TIME = 0.02, 1.0
#: The pilot's step in rad/s, and the elevator's largest rate in rad/s.
COMMAND, RATE_LIMIT = np.radians(5), np.radians(25)

AIRFRAME = {
    "mass": rf.Parameter("mass", 9000, percent=15),
    "inertia": rf.Parameter("inertia", 75_000, percent=15),
    "density": rf.Parameter("density", 1.0, percent=10),
    "CL_alpha": rf.Parameter("CL_alpha", 4.2, percent=10),
    "CL_elevator": rf.Parameter("CL_elevator", 0.4, percent=20),
    "Cm_alpha": rf.Parameter("Cm_alpha", -0.3, percent=40),
    "Cm_q": rf.Parameter("Cm_q", -5.0, percent=30),
    "Cm_elevator": rf.Parameter("Cm_elevator", -0.6, percent=15),
}
SERVO_LAG = rf.Parameter("servo_lag", 0.05, percent=20)
LATENCY = rf.Parameter("latency", 0.02, percent=50)


def rates(t, x, u, p):
    """The angle of attack and the pitch rate, under the elevator. It works on arrays too."""
    alpha, q, elevator = x[0], x[1], u[0]
    force = 0.5 * p["density"] * p["speed"] ** 2 * AREA
    effective = STALL * np.sin(alpha / STALL)
    lift = p["CL_alpha"] * effective + p["CL_elevator"] * elevator
    damping = p["Cm_q"] * q * CHORD / (2 * p["speed"])
    moment = p["Cm_alpha"] * effective + damping + p["Cm_elevator"] * elevator
    climb = (force * lift / p["mass"] - GRAVITY) / p["speed"]
    return np.array([q - climb, force * CHORD * moment / p["inertia"]])


aircraft = ct.nlsys(
    rates, lambda t, x, u, p: x[1], states=["alpha", "q"], inputs="elevator", outputs="q"
)


def gains(speed):
    """The proportional and the integral gain."""
    proportional = -0.55 * (170 / speed) ** 2
    return proportional, proportional / INTEGRAL_TIME


def pitch_loop(speed):
    airframe = rf.linearize(aircraft, [0.05, 0], [0], [0], params={**AIRFRAME, "speed": speed})
    servo = rf.delay(LATENCY, order=None) / (SERVO_LAG * ct.tf("s") + 1)
    proportional, integral = gains(speed)
    controller = proportional + integral * PERIOD * ct.tf([1, 0], [1, -1], PERIOD)
    plant = rf.c2d(airframe * servo, PERIOD)
    return rf.feedback(plant * rf.AnalysisPoint("elevator") * controller)


def overshoot(values, speed=SPEEDS[0], rate_limit=RATE_LIMIT):
    """The overshoot in percent of the nonlinear loop, for a whole batch of values at once."""
    p, (proportional, integral) = {**values, "speed": speed}, gains(speed)
    # In level flight the moment vanishes, and the lift bears the weight.
    ratio = -p["Cm_alpha"] / p["Cm_elevator"]
    needed = p["mass"] * GRAVITY / (0.5 * p["density"] * speed**2 * AREA)
    effective = needed / (p["CL_alpha"] + p["CL_elevator"] * ratio)
    trim = ratio * effective
    state = np.array([STALL * np.arcsin(effective / STALL), 0 * trim, trim])

    def slopes(state, demand):
        servo = np.clip((demand - state[2]) / p["servo_lag"], -rate_limit, rate_limit)
        return np.vstack([rates(0, state[:2], state[2:], p), servo])

    # In each period the old demand acts until the late one arrives.
    shifts, rest = np.divmod(p["latency"], PERIOD)
    periods, each = round(2 / PERIOD), np.arange(len(trim))
    demands, total, peak = np.tile(trim, (periods + 1, 1)), 0, 0
    for k in range(1, periods + 1):
        error = COMMAND - state[1]
        total = total + PERIOD * error
        demands[k] += proportional * error + integral * total
        for span, age in (rest, shifts + 1), (PERIOD - rest, shifts):
            demand, step = demands[np.maximum(k - age.astype(int), 0), each], span / 2
            for _ in range(2):  # The midpoint rule.
                state = state + step * slopes(state + step / 2 * slopes(state, demand), demand)
                peak = np.maximum(peak, state[1])
    return 100 * (peak / COMMAND - 1)


def sign_off(risk=1e-3):
    """The margins at each speed, and the overshoot at the slowest, where the rate limit bites."""
    loops = {f"{speed} m/s": pitch_loop(speed) for speed in SPEEDS}
    margins = {"6 dB": rf.LoopMargins(gain_db=6), "45°": rf.LoopMargins(phase_deg=45)}
    limited = rf.Metric("overshoot", overshoot, upper=30, takes="values", vectorized=True)
    slowest = f"{SPEEDS[0]} m/s"
    return (
        rf.verify(loops, margins, risk=risk, rng=0),
        rf.verify({slowest: loops[slowest]}, {"rate limit": limited}, risk=risk, rng=0),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for reports")
    output = parser.parse_args().output
    output.mkdir(parents=True, exist_ok=True)
    for name, report in zip(("margins", "rate_limit"), sign_off(), strict=True):
        print(report, end="\n\n")
        report.to_html(output / f"aircraft_{name}.html")


if __name__ == "__main__":
    main()
