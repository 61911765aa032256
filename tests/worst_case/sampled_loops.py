"""Digital loops whose plants are behind a hold."""

import control as ct

import control_robfunc as rf

s = ct.tf("s")
CLASSICAL = rf.LoopMargins(gain_db=6, phase_deg=45)


def motor(order=2):
    """The speed loop of the tutorial: six parameters, of which one is a delay."""
    J, b = rf.Parameter("J", 2e-4, percent=30), rf.Parameter("b", 1e-4, percent=50)
    K, R = rf.Parameter("K", 0.05, percent=10), rf.Parameter("R", 1.2, percent=20)
    L, lag = rf.Parameter("L", 4e-3, percent=15), rf.Parameter("lag", 8e-3, percent=40)
    plant = rf.c2d(K / ((J * s + b) * (L * s + R) + K**2) * rf.delay(lag, order=order), 0.005)
    controller = ct.c2d(0.16 + 2.2 / s, 0.005, "tustin")
    return rf.feedback(plant * rf.AnalysisPoint("voltage") * controller)


def buck():
    """A buck converter with five parameters, a PID controller at 200 kHz, and one sample's lag."""
    L, C = rf.Parameter("L", 22e-6, percent=20), rf.Parameter("C", 100e-6, percent=20)
    R, esr = rf.Parameter("R", 2, percent=40), rf.Parameter("esr", 0.03, percent=40)
    V, period = rf.Parameter("V", 12, percent=10), 5e-6
    load = 1 / (1 / R + 1 / (esr + 1 / (s * C)))
    plant = rf.c2d(V * rf.feedback(load / (s * L)), period)
    controller = ct.c2d(700 * (1 + s / 1.2e4) ** 2 / (s * (1 + s / 3e5)), period, "tustin")
    return rf.feedback(plant * rf.AnalysisPoint("duty") * controller * ct.tf(1, [1, 0], period))
