"""Robust stability without robust performance: an inverse-based controller for a column.

The model is from Skogestad and Postlethwaite, Multivariable Feedback Control, section 8.11.3,
where the peaks of μ are 0.53 for stability and 5.8 for performance.
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_robfunc as rf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="directions (default: 26,492)")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the plots")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    s, identity = ct.tf("s"), np.eye(2)
    gains = np.array([[87.8, -86.4], [108.2, -109.6]])
    valves = rf.append(rf.ComplexScalar(name="reflux"), rf.ComplexScalar(name="boilup"))
    plant = rf.tf(1, [75, 1]) * gains * (identity + valves * ((s + 0.2) / (0.5 * s + 1)))
    controller = rf.tf(0.7 * (75 * s + 1) / (s + 1e-5)) * np.linalg.inv(gains)
    weighted = rf.feedback(identity, plant * controller) * (0.5 * (10 * s + 1) / (10 * s + 1e-5))

    omega = np.geomspace(1e-3, 100, 60)
    for performance in (False, True):
        mu = rf.mu_response(weighted, omega, performance=performance)
        print(mu, end="\n\n")
        figure = mu.plot().figure
    figure.savefig(arguments.output / "distillation.png")
    plt.close()

    print(rf.worst_case_gain(weighted), end="\n\n")
    # The worst case is no rarity here: most valve errors break the limit long before size 1.
    print(rf.robustness_function(weighted, rf.PeakGain(1), 1, samples=arguments.samples, rng=0))


if __name__ == "__main__":
    main()
