"""Ten made-up control loops in SI units, written as an engineer would write them.

``MODELS[name].build()`` is the uncertain system, which is nominally stable.
"""

from collections.abc import Callable
from dataclasses import dataclass

import control as ct

import control_robfunc as rf


@dataclass(frozen=True)
class PhysicalModel:
    #: A function of `s`, `feedback` and the parameters, so that any arithmetic can evaluate it.
    formula: Callable
    #: The nominal value and the tolerance in percent of each parameter.
    parameters: dict
    #: The degree of the exact characteristic polynomial.
    poles: int
    #: The least size at which a root of that polynomial fails, over the vertices and 1,500 other
    #: rays. It bounds the margin from above.
    smallest_failure_known: float

    def build(self):
        parameters = {
            name: rf.Parameter(name, nominal, percent=percent)
            for name, (nominal, percent) in self.parameters.items()
        }
        return self.formula(ct.tf("s"), rf.feedback, **parameters)


MODELS = {}


def model(poles, failure, **parameters):
    def register(formula):
        MODELS[formula.__name__] = PhysicalModel(formula, parameters, poles, failure)
        return formula

    return register


@model(4, 3.33333, m=(1e-9, 5), k1=(10, 3), k2=(10.2, 3), c=(1e-8, 30), kc=(1e-3, 50))
def mems_gyro(s, feedback, m, k1, k2, c, kc):
    return kc / ((m * s**2 + c * s + k1) * (m * s**2 + c * s + k2) - kc**2)


@model(3, 1.7325, L=(22e-6, 20), C=(1e-4, 20), D=(0.5, 20), R=(10, 50), V=(12, 10))
def boost_converter(s, feedback, L, C, D, R, V):
    zero = 1 - s * L / (R * (1 - D) ** 2)
    resonance = 1 + s * L / (R * (1 - D) ** 2) + s**2 * L * C / (1 - D) ** 2
    return feedback(V / (1 - D) ** 2 * zero / resonance * 3 / s)


@model(
    3,
    0.982475,
    be=(1e9, 40),
    V=(1e-4, 20),
    A=(1e-3, 2),
    Ct=(1e-12, 80),
    m=(100, 30),
    b=(2e3, 50),
    Kq=(1e-3, 20),
)
def hydraulic_servo(s, feedback, be, V, A, Ct, m, b, Kq):
    pressure = feedback(4 * be / V / s, Ct)
    speed = feedback(pressure * A * (1 / (m * s + b)), A)
    return feedback(10 * Kq * speed / s)


@model(8, 2.02788, J=(3e4, 10), w1=(0.8, 15), w2=(3.1, 15), z=(0.003, 50), a=(0.3, 20))
def spacecraft(s, feedback, J, w1, w2, z, a):
    G = (
        1 / (J * s**2)
        + a / J / (s**2 + 2 * z * w1 * s + w1**2)
        + 0.1 / J / (s**2 + 2 * z * w2 * s + w2**2)
    )
    return feedback(G * (75 + 0.3 / s + 2100 * s / (s + 1)))


@model(
    6,
    1.66667,
    L1=(1e-3, 10),
    L2=(3e-4, 10),
    Lg=(5e-4, 90),
    C=(1e-5, 10),
    Rd=(2, 10),
    r=(0.05, 50),
)
def lcl_inverter(s, feedback, L1, L2, Lg, C, Rd, r):
    Z1 = s * L1 + r
    Z2 = s * (L2 + Lg) + r
    Zc = Rd + 1 / (s * C)
    G = Zc / (Z1 * Z2 + Z1 * Zc + Z2 * Zc)
    return feedback(
        G * (4 + 600 * s / (s**2 + 6 * s + 314**2)) * (1 - 7.5e-5 * s) / (1 + 7.5e-5 * s)
    )


@model(3, 3.33333, R1=(1e4, 1), R2=(1e4, 1), C1=(2e-9, 5), C2=(1e-9, 5), wt=(6e7, 30))
def sallen_key(s, feedback, R1, R2, C1, C2, wt):
    K = 1 / (1 + s / wt)
    return K / (R1 * R2 * C1 * C2 * s**2 + (R1 * C2 + R2 * C2 + R1 * C1 * (1 - K)) * s + 1)


@model(
    4,
    3.33333,
    Icp=(1e-4, 20),
    Kv=(6e8, 30),
    R=(8e3, 10),
    C1=(2e-10, 10),
    C2=(1.5e-11, 10),
    C3=(2e-12, 10),
    R3=(5e3, 10),
)
def phase_locked_loop(s, feedback, Icp, Kv, R, C1, C2, C3, R3):
    """The denominator 1 + s R3 C3 is in Y too, scaled, and is no pole of the loop."""
    Y = s * C2 + 1 / (R + 1 / (s * C1)) + 1 / (R3 + 1 / (s * C3))
    return feedback(Icp / 6.28 / Y / (1 + s * R3 * C3) * Kv / s / 100)


@model(
    5,
    2.0,
    R=(1, 20),
    L=(1e-4, 20),
    Kt=(0.02, 10),
    J=(1e-6, 20),
    b=(1e-7, 80),
    Jl=(1e-4, 50),
    k=(50, 30),
    c=(1e-4, 50),
)
def flexible_drive(s, feedback, R, L, Kt, J, b, Jl, k, c):
    Z = c * s + k
    Zm = J * s + b + Jl * s * Z / (Jl * s**2 + Z)
    G = Kt / ((L * s + R) * Zm + Kt**2)
    return feedback(G * (0.1 + 1 / s))


@model(4, 1.53134, m=(0.01, 10), k=(1e7, 10), c=(20, 50), d=(1e-8, 20), Cp=(1e-6, 20), R=(50, 10))
def piezo_stage(s, feedback, m, k, c, d, Cp, R):
    return feedback(d * k / (m * s**2 + c * s + k) / (1 + s * R * Cp) * 5e10 / s)


@model(4, 5.0, C1=(0.01, 20), C2=(500, 20), C3=(1e6, 20), R1=(0.5, 20), R2=(0.2, 20), R3=(0.01, 20))
def thermal_chain(s, feedback, C1, C2, C3, R1, R2, R3):
    Z = 1 / (s * C1 + 1 / (R1 + 1 / (s * C2 + 1 / (R2 + 1 / (s * C3 + 1 / R3)))))
    return feedback(Z * (3 + 0.1 / s))
