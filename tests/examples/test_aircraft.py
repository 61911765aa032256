"""The figures of examples/aircraft.py, against a trim and a Jacobian that were derived by hand."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import control_robfunc as rf

example = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples/aircraft.py")))
BLOCKS = [*example.AIRFRAME.values(), example.SERVO_LAG, example.LATENCY]
NOMINAL = {block.name: block.nominal for block in BLOCKS}
H = example.PERIOD


def trim(p, speed):
    """The angle of attack and the elevator at which the moment and the climb vanish."""
    force = 0.5 * p["density"] * speed**2 * 28
    slopes = [[p["CL_alpha"], p["CL_elevator"]], [p["Cm_alpha"], p["Cm_elevator"]]]
    effective, elevator = np.linalg.solve(slopes, [p["mass"] * 9.81 / force, 0])
    return 0.35 * np.arcsin(effective / 0.35), elevator


def margins_by_hand(values, speed):
    p = NOMINAL | values
    force, bend = 0.5 * p["density"] * speed**2 * 28, np.cos(trim(p, speed)[0] / 0.35)
    lift, moment = force / p["mass"] / speed, force * 3.5 / p["inertia"]
    # The angle, the rate, the elevator, and the held demand.
    rates = np.zeros((4, 4))
    rates[0, :3] = -lift * p["CL_alpha"] * bend, 1, -lift * p["CL_elevator"]
    rates[1, :3] = moment * np.array(
        [p["Cm_alpha"] * bend, p["Cm_q"] * 1.75 / speed, p["Cm_elevator"]]
    )
    rates[2, 2:] = np.array([-1, 1]) / p["servo_lag"]
    shifts, rest = divmod(p["latency"], H)
    whole, early = expm(rates * H), expm(rates * (H - rest))[:3, 3]
    proportional, integral = example.gains(speed)

    def loop(omega):
        z = np.exp(1j * omega * H)
        fed = (early + (whole[:3, 3] - early) / z) / z**shifts
        plant = np.linalg.solve(z * np.eye(3) - whole[:3, :3], fed)[1]
        return plant * (proportional + integral * H * z / (z - 1))

    half_turn = brentq(lambda omega: loop(omega).imag, 12, 45)
    crossover = brentq(lambda omega: abs(loop(omega)) - 1, 4.5, half_turn)
    return -20 * np.log10(abs(loop(half_turn))), np.angle(-loop(crossover), deg=True)


@pytest.mark.slow
def test_the_report():
    margins, rate_limit = example.sign_off(risk=0.02)
    assert margins.passed
    assert rate_limit.passed
    for speed in example.SPEEDS:
        gain = margins[f"{speed} m/s", "6 dB"].worst["gain_db"]
        phase = margins[f"{speed} m/s", "45°"].worst["phase_deg"]
        assert (gain.nominal, phase.nominal) == pytest.approx(margins_by_hand({}, speed), rel=1e-6)
        assert gain.value == pytest.approx(margins_by_hand(gain.values, speed)[0], rel=1e-6)
        assert phase.value == pytest.approx(margins_by_hand(phase.values, speed)[1], rel=1e-6)
        # The worst case misses what nearly every aircraft meets.
        assert phase.value < 45 < phase.nominal


def overshoot_by_scipy(p, speed=110):
    (alpha, elevator), (proportional, integral) = trim(p, speed), example.gains(speed)
    state, demands, total, peak = [alpha, 0, elevator], [elevator] * 3, 0, 0
    shifts, rest = divmod(p["latency"], H)

    def slopes(t, x, demand):
        servo = np.clip((demand - x[2]) / p["servo_lag"], -example.RATE_LIMIT, example.RATE_LIMIT)
        return [*example.rates(t, x[:2], x[2:], {**p, "speed": speed}), servo]

    for _ in range(100):
        total += H * (error := example.COMMAND - state[1])
        demands.append(elevator + proportional * error + integral * total)
        for span, age in (rest, 2), (H - rest, 1):
            demand = demands[-age - int(shifts)]
            state = solve_ivp(slopes, (0, span), state, args=[demand], rtol=1e-8).y[:, -1]
            peak = max(peak, state[1])
    return 100 * (peak / example.COMMAND - 1)


def test_the_simulation_and_that_its_rate_limit_bites():
    values = rf.Uncertainty(BLOCKS).sample(2, sampling="ball", rng=0)
    found = example.overshoot(values)
    wanted = [overshoot_by_scipy({name: x[k] for name, x in values.items()}) for k in range(2)]
    assert found == pytest.approx(wanted, abs=0.05)
    assert (found > example.overshoot(values, rate_limit=np.inf) + 1).all()
