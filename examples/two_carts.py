"""Choose between two controllers for the two-cart benchmark (ACC 1990).

A force on one cart must hold the position of another, to which a spring joins it. The masses and
the stiffness are known to 20%. One controller is the triple lead of MATLAB's Robust Control
Toolbox guide. The other is the same with less gain.
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt

import control_robfunc as rf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="directions (default: 26,492)")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the plots")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    s = ct.tf("s")
    k, m1, m2 = (rf.Parameter(name, 1, percent=20) for name in ("k", "m1", "m2"))
    plant = k / (s**2 * (m1 * m2 * s**2 + k * (m1 + m2)))
    controllers = {
        "gain 100": 100 * ((s + 1) / (0.001 * s + 1)) ** 3,
        "gain 50": 50 * ((s + 1) / (0.001 * s + 1)) ** 3,
    }
    loops = {label: rf.feedback(plant * each) for label, each in controllers.items()}

    # Both are stable far beyond the modelled range, so the step response decides.
    spec = rf.StepSpec(rise_time=0.1, overshoot=15)
    comparison = rf.compare(loops, spec, 3, samples=arguments.samples, rng=0)
    print(comparison)
    comparison.plot().figure.savefig(arguments.output / "two_carts.png")
    plt.close()

    best = max(comparison, key=lambda label: comparison[label].robustness()[-1])
    print(f"\nChoose {best}. What would make it better:\n\n{comparison[best].breakdown()}\n")
    for name, share in comparison[best].sensitivity().items():
        print(f"Knowing {name} exactly would cure {share:.0%} of its failures.")


if __name__ == "__main__":
    main()
