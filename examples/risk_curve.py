"""How conservative is the worst case? The risk of a flexible drive, from its margin up.

A motor turns a load through a shaft, under PI control of its speed. Each of eight quantities has
a tolerance. The worst case needs all of them at their ends at once, and that almost never happens.
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt

import control_robfunc as rf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="directions of the plain run (default: 26,492)")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the plots")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    s = ct.tf("s")
    torque = rf.Parameter("torque constant", 0.5, percent=10)
    sensor = rf.Parameter("sensor gain", 1, percent=8)
    amplifier = rf.Parameter("amplifier gain", 1, percent=10)
    inertia = rf.Parameter("inertia", 0.01, percent=12)
    current_lag = rf.Parameter("current lag", 2e-3, percent=25)
    filter_lag = rf.Parameter("filter lag", 2e-3, percent=25)
    resonance = rf.Parameter("resonance", 900, percent=15)
    damping = rf.Parameter("damping", 0.4, percent=30)
    shaft = 1 / ((s / resonance + 2 * damping) * s / resonance + 1)
    motor = amplifier * torque / (current_lag * s + 1) / (inertia * s)
    loop = rf.feedback(sensor / (filter_lag * s + 1) * shaft * motor * 5.2 * (1 + 20 / s))

    plain = rf.robustness_function(loop, samples=arguments.samples, rng=0)
    print(
        f"The smallest failure among plain samples has size {plain.smallest_failure.radius:.3g}.\n"
    )
    curve = rf.risk_curve(loop, rng=0)
    print(curve)
    figure = curve.plot(title="Risk of instability of a drive with eight tolerances").figure
    figure.savefig(arguments.output / "risk_curve.png")
    plt.close()


if __name__ == "__main__":
    main()
