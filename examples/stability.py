"""Robust stability of two examples of the paper: print each table and save each plot."""

import argparse
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt

import control_robfunc as rf


def qiu_example_2():
    """The plant of example 2 of Qiu et al., Automatica 31 (1995)."""
    a = [[79, 20, -30, -20], [-41, -12, 17, 13], [167, 40, -60, -38], [33.5, 9, -14.5, -11]]
    b = [[0.219, 0.9347], [0.047, 0.3835], [0.6789, 0.5194], [0.6793, 0.831]]
    c = [[0.0346, 0.5297, 0.0077, 0.0668], [0.0535, 0.6711, 0.3834, 0.4175]]
    return ct.ss(a, b, c, 0)


def de_gaston_safonov():
    """A lead compensator around a plant with an uncertain gain and two uncertain poles."""
    s = ct.tf("s")
    k = rf.Parameter("k", 800, percent=10)
    a = rf.Parameter("a", 4, spread=0.2)
    b = rf.Parameter("b", 6, spread=0.3)
    return rf.feedback(k / (s * (s + a) * (s + b)) * (s + 2) / (s + 10))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="directions (default: 26,492)")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the plots")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)

    plant = qiu_example_2()
    cases = [
        (
            "qiu_real",
            "Qiu's example 2, real block",
            rf.UncertainSystem(plant, [rf.RealBlock(2, 2)]),
        ),
        (
            "qiu_complex",
            "Qiu's example 2, complex block",
            rf.UncertainSystem(plant, [rf.ComplexBlock(2, 2)]),
        ),
        ("de_gaston_safonov", "The de Gaston–Safonov loop", de_gaston_safonov()),
    ]
    for name, title, system in cases:
        result = rf.robustness_function(system, rf.Stable(), samples=arguments.samples, rng=0)
        path = arguments.output / f"{name}.png"
        result.plot(title=title).figure.savefig(path)
        plt.close()
        print(f"== {title} ==\n{result}\n\nSaved {path}\n")


if __name__ == "__main__":
    main()
