"""Ten more made-up loops in SI units, from other fields than those of `tests.physical`.

Four have a delay and three are sampled. ``MODELS[name]()`` is the uncertain system.
"""

from functools import partial

import control as ct

import control_robfunc as rf

s = ct.tf("s")
sampled = partial(rf.c2d, method="bilinear")
MODELS = {}


def model(**tolerances):
    def register(formula):
        MODELS[formula.__name__] = lambda: formula(
            **{
                name: rf.Parameter(name, nominal, percent=percent)
                for name, (nominal, percent) in tolerances.items()
            }
        )
        return formula

    return register


@model(ms=(300, 25), mu=(40, 10), ks=(1.6e4, 15), kt=(1.9e5, 20), c=(1e3, 30), wa=(60, 20))
def active_suspension(ms, mu, ks, kt, c, wa):
    strut, wheel = c * s + ks, mu * s**2 + kt
    body = 1 / (ms * s**2 + strut * (1 + ms * s**2 / wheel))
    return rf.feedback(body * 3000 * s * wa / (s + wa))


@model(m=(0.068, 10), Km=(6.5e-5, 15), gap=(6e-3, 15), L=(0.41, 10), R=(11, 15), i=(0.86, 5))
def magnetic_levitation(m, Km, gap, L, R, i):
    coil = rf.feedback(400 / (L * s + R))
    ball = Km * i / gap**2 / (m * s**2 - Km * i**2 / gap**3)
    return rf.feedback(coil * ball * (350 + 500 / s + 5 * s / (5e-4 * s + 1)))


@model(Za=(1.2, 20), Ma=(4, 40), Mq=(1.5, 25), Md=(9, 20), wa=(25, 15), tau=(0.04, 30))
def pitch_autopilot(Za, Ma, Mq, Md, wa, tau):
    rate = Md * (s + Za) / ((s + Za) * (s + Mq) + Ma)
    servo = wa**2 / (s**2 + 1.4 * wa * s + wa**2)
    return rf.feedback(rate * servo * rf.delay(tau, order=2) * (0.5 + 1.2 / s))


@model(UA=(4e3, 25), Cw=(2e5, 15), Cf=(8e5, 10), F=(2.5e3, 20), Ts=(12, 30), tau=(40, 25))
def heat_exchanger(UA, Cw, Cf, F, Ts, tau):
    outlet = UA / ((Cw * s + UA) * (Cf * s + F + UA) - UA**2)
    return rf.feedback(outlet / (Ts * s + 1) * rf.delay(tau, order=3) * 5e3 * (1 + 1 / (400 * s)))


@model(m=(1500, 15), Iz=(2600, 15), Cf=(8e4, 25), Cr=(9e4, 25), v=(25, 20))
def lane_keeping(m, Iz, Cf, Cr, v):
    a, b = 1.2, 1.5
    coupling = (b * Cr - a * Cf) / v
    A = [
        [-(Cf + Cr) / (m * v), coupling / m - v, 0, 0],
        [coupling / Iz, -(a**2 * Cf + b**2 * Cr) / (Iz * v), 0, 0],
        [1, 0, 0, v],
        [0, 1, 0, 0],
    ]
    car = rf.ss(A, [[Cf / m], [a * Cf / Iz], [0], [0]], [[0, 0, 1, 15]], 0)
    return rf.feedback(car * 0.03 / (0.08 * s + 1))


@model(Tw=(1.5, 25), H=(4, 15), D=(1, 50), Tg=(0.3, 20), Tp=(0.05, 20), At=(1.1, 10), Tr=(8, 5))
def hydro_governor(Tw, H, D, Tg, Tp, At, Tr):
    turbine = At * (1 - Tw * s) / (1 + 0.5 * Tw * s)
    gate = 1 / (Tg * s + 1) / (Tp * s + 1)
    return rf.feedback(20 * (1 + Tr * s) / (1 + 10 * Tr * s) * gate * turbine / (2 * H * s + D))


@model(N=(60, 30), C=(3750, 10), R=(0.246, 20))
def congestion_control(N, C, R):
    queue = C**2 / (2 * N) / (s + 2 * N / (R**2 * C)) / (s + 1 / R)
    return rf.feedback(queue * rf.delay(R, order=2) * 9.6e-6 * (s / 0.53 + 1) / s)


@model(L=(4.7e-6, 20), C=(2.2e-4, 20), esr=(0.01, 50), R=(1, 50), r=(0.02, 30), V=(12, 10))
def digital_buck(L, C, esr, R, r, V):
    load = 1 / (1 / R + 1 / (esr + 1 / (s * C)))
    stage = V * rf.feedback(load / (s * L + r))
    law = sampled(4e3 / s * (s / 2.5e4 + 1) ** 2 / (s / 5e5 + 1) ** 2, 2e-6)
    return rf.feedback(sampled(stage, 2e-6) * law * ct.tf(1, [1, 0], 2e-6))


@model(Kt=(0.08, 10), J=(4e-6, 8), w=(2.6e4, 6), z=(0.02, 40), wp=(300, 40), tau=(1.5e-5, 30))
def disk_drive(Kt, J, w, z, wp, tau):
    arm = Kt / J / (s**2 + wp * s + wp**2) * w**2 / (s**2 + 2 * z * w * s + w**2)
    notch = (s**2 + 3e3 * s + 2.6e4**2) / (s**2 + 3e4 * s + 2.6e4**2)
    law = sampled(300 * (s / 1.4e3 + 1) / (s / 1.4e4 + 1) * notch, 2e-5)
    return rf.feedback(sampled(arm * rf.delay(tau, order=1), 2e-5) * law)


@model(M=(2e3, 10), m=(5e3, 40), rope=(12, 30), b=(800, 50), Tm=(0.15, 30), Kd=(1, 10))
def gantry_crane(M, m, rope, b, Tm, Kd):
    trolley = 1 / (s * (M * s + b + m * 9.81 * s / (rope * s**2 + 9.81)))
    law = sampled(600 + 4e3 * s / (0.1 * s + 1), 0.05)
    return rf.feedback(sampled(Kd * trolley / (Tm * s + 1), 0.05) * law * ct.tf(1, [1, 0], 0.05))
