"""Robustness of a step response: the time-domain example of Chen, Zhou and Aravena (2007).

The loop is de Gaston and Safonov's. It stays stable for perturbations up to 3.4 times the
modelled size, but its settling time can break the limit at a small fraction of that size.
"""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np

import control_robfunc as rf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=26492, help="number of directions")
    parser.add_argument("--output", type=Path, default=Path(), metavar="DIR", help="for the figure")
    options = parser.parse_args()

    s = ct.tf("s")
    k = rf.Parameter("k", 800, percent=10)
    a = rf.Parameter("a", 4, spread=0.2)
    b = rf.Parameter("b", 6, spread=0.3)
    loop = rf.feedback(k / (s * (s + a) * (s + b)) * (s + 2) / (s + 10))
    spec = rf.StepSpec(rise_time=0.25, settling_time=3.5, overshoot=70)

    nominal = rf.step_info(loop)
    print(
        "Nominal: rise time {RiseTime:.4f} s, settling time {SettlingTime:.4f} s, "
        "overshoot {Overshoot:.2f}%\n".format(**nominal)
    )
    result = rf.robustness_function(loop, spec, 3, min_radius=0.05, samples=options.samples, rng=0)
    print(result)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    result.plot(ax=left)
    systems = {"nominal": loop.nominal}
    if failure := result.smallest_failure:
        systems[f"smallest failure, radius {failure.radius:.3f}"] = loop.substitute(failure.values)
    for label, system in systems.items():
        response = ct.step_response(system, np.linspace(0, 5, 1001))
        right.plot(response.time, response.outputs, label=label)
    right.fill_between([spec.settling_time, 5], 0.98, 1.02, color="0.9", label="required band")
    right.set(xlim=(2, 5), ylim=(0.9, 1.1), xlabel="time [s]", title="Tail of the step response")
    right.legend()

    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(path := options.output / "step_response.png", dpi=150)
    print(f"\nSaved {path}")


if __name__ == "__main__":
    main()
