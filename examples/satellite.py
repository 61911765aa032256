"""How much of its tolerances can the sampled attitude loop of a flexible satellite stand?

A reaction wheel turns a rigid body with four lightly damped modes. The sensor and the wheel each
have a lag, the command arrives late, and a filtered PID controller runs ten times a second.
The numbers are made up, and 18 of them are uncertain.
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt

import control_robfunc as rf

PERIOD = 0.1
#: The frequency, the damping ratio and the residue of each mode, with tolerances in percent.
MODES = [
    ((4, 15), (0.005, 40), (0.23, 15)),
    ((8, 15), (0.005, 40), (0.15, 20)),
    ((13, 20), (0.005, 40), (0.06, 25)),
    ((0.9, 20), (0.01, 40), (0.01, 30)),
]


def attitude_loop():
    def uncertain(name, nominal, percent):
        return rf.Parameter(name, nominal, percent=percent)

    s = ct.tf("s")
    body = 1 / s**2
    for number, mode in enumerate(MODES, 1):
        w, z, r = (uncertain(f"{x}{number}", *pair) for x, pair in zip("wzr", mode, strict=True))
        body += r / (s**2 + 2 * z * w * s + w**2)
    sensor = uncertain("ks", 1, 2) / (s / uncertain("ws", 20, 15) + 1)
    wheel = uncertain("kw", 1, 5) / (s / uncertain("ww", 30, 20) + 1)
    late = rf.delay(uncertain("tau", 0.1, 40), order=2)
    plant = sensor * body / uncertain("J", 1000, 10) * wheel * late

    pid = (30 * (1 + 0.02 / s) + 250 * s) * 4 / (s**2 + 2.8 * s + 4)
    controller = ct.c2d(pid, PERIOD, "tustin")
    return rf.feedback(rf.c2d(plant, PERIOD) * rf.AnalysisPoint("torque") * controller)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="directions (default: 26,492)")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the plots")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    loop, margins = attitude_loop(), rf.LoopMargins(gain_db=6, phase_deg=30)
    nominal = margins.evaluate(loop)
    print(f"Nominal margins: {nominal['gain_db']:.1f} dB and {nominal['phase_deg']:.1f} degrees")

    for name, spec in {"stability": rf.Stable(), "margins": margins}.items():
        result = rf.robustness_function(loop, spec, 2, samples=arguments.samples, rng=0)
        print(f"\n{result}")
        result.plot().figure.savefig(arguments.output / f"satellite_{name}.png")
        plt.close()

    print()
    for name, share in list(result.sensitivity().items())[:3]:
        print(f"Knowing {name} exactly would cure {share:.0%} of the failures of the margins.")


if __name__ == "__main__":
    main()
