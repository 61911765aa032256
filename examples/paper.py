"""Regenerate the numerical figures of Chen, Zhou and Aravena (2007), and print their numbers."""

import argparse
import math
import time
import warnings
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from stability import de_gaston_safonov, qiu_example_2

import control_robfunc as rf

# The figure on merging looks inside the algorithm. These three are not part of the public API.
from control_robfunc.sampling.sampler import Sampler
from control_robfunc.sampling.tables import Merger
from control_robfunc.uncertainty.space import Space

SAMPLE_SIZES = [rf.sample_size(error, 1 - error) for error in (0.05, 0.01, 0.005, 0.001)]
USUAL, LARGE = SAMPLE_SIZES[1:3]


def ones_matrix(k):
    """A = -10 I + Σ q_l sqrt(l) W, with W the k×k matrix of ones and d = k² parameters."""
    d = k * k
    b = np.ones((k, 1)) * np.sqrt(np.arange(1, d + 1))
    return rf.UncertainSystem(
        ct.ss(-10 * np.eye(k), b, np.ones((d, k)), 0), [rf.RealVector(d, np.inf)]
    )


def curves(title, system, samples, spec=None):
    """Draw both robustness functions, over the range that the paper's own rule gives."""
    result = rf.robustness_function(system, spec, samples=samples, rng=0)
    print(f"{result}\n")
    result.plot(title=title)


def layers(size):
    """Sizes in [0.5, 0.55) and from 0.9 up fail, in dimension 50."""

    def passes(values):
        norm = np.linalg.norm(values["q"], axis=1)
        return (norm < 0.5) | ((norm >= 0.55) & (norm < 0.9))

    uncertainty = rf.Uncertainty([rf.RealVector(50, name="q")])
    spec = rf.Indicator(passes, vectorized=True)
    result = rf.robustness_function(uncertainty, spec, 1, samples=size(LARGE), rng=0)
    ax = result.plot(title="The layered example, d = 50").axes[0, 0]
    for measure, d in (("radial", 1), ("ball", 50)):
        below = [np.minimum(edge / result.radius, 1) ** d for edge in (0.5, 0.55, 0.9)]
        exact = np.minimum.accumulate(below[0] - below[1] + below[2])
        ax.plot(result.radius, exact, "k", lw=0.6, label="closed forms" if d == 1 else None)
        print(f"{measure} at 1: {result.robustness(1, measure=measure):.4f}, exact {exact[-1]:.4f}")
    ax.legend()


def single_block(title, plant, block):
    return lambda size: curves(title, rf.UncertainSystem(plant, [block]), size(USUAL))


def stability(size):
    curves("de Gaston–Safonov: stability", de_gaston_safonov(), size(LARGE))


def time_domain(size):
    spec = rf.StepSpec(rise_time=0.25, settling_time=3.5, overshoot=70)
    curves("de Gaston–Safonov: step response", de_gaston_safonov(), size(USUAL), spec)


def dimension_100(size):
    curves("The ones matrix, d = 100", ones_matrix(10), size(LARGE))


def run_time(size):
    """The time of a run on [a/e, a], where a is a little beyond the margin at 5% risk."""
    orders = range(2, 11)
    systems = [ones_matrix(k) for k in orders]
    ends = [rf.robustness_function(system, samples=500, rng=0).radius[-1] for system in systems]
    for samples in map(size, SAMPLE_SIZES):
        seconds = []
        for system, a in zip(systems, ends, strict=True):
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                rf.robustness_function(
                    system, None, a, min_radius=a / math.e, samples=samples, rng=0
                )
            seconds.append(time.perf_counter() - start)
        plt.semilogy([k * k for k in orders], seconds, "o-", label=f"N = {samples:,}")
        print(f"N = {samples:,}: {seconds[0]:.3g} s at d = 4, {seconds[-1]:.3g} s at d = 100")
    finish("Run time on the ones matrix", "Dimension d", "Seconds")


def merging(size):
    """One table for each direction, on a grid so fine that their rows seldom coincide."""
    counts = [size(n) for n in (1000, 5000, 10_000, 50_000)]
    grid = np.geomspace(1 / math.e, 1, 1_000_000)
    sampler = Sampler(Space([rf.RealScalar()]), lambda q: [q[:, 0] < 0.6], grid, seed=0)
    tables = [sampler.tally(k, k + 1).counts[0].table for k in range(counts[-1])]
    for label, hierarchical in (("SSRA", False), ("HSRA", True)):
        merger, seconds, spent = Merger(hierarchical=hierarchical), [], 0
        for first, last in zip([0, *counts[:-1]], counts, strict=True):
            start = time.perf_counter()
            for table in tables[first:last]:
                merger.add(table)
            merger.total()
            spent += time.perf_counter() - start
            seconds.append(spent)
        plt.loglog(counts, seconds, "o-", label=label)
        print(label, ", ".join(f"{t:.3g} s at {n:,}" for n, t in zip(counts, seconds, strict=True)))
    finish("Merging one table for each direction", "Directions N", "Seconds")


def evaluations(size):
    """Evaluations for each of the N samples, on [a/e, a] with ε = 0.01."""
    dimensions = np.array([1, 2, 4, 9, 16, 36, 64, 100])
    # Without reuse each grid point costs one, and the ball measure needs this many points.
    direct = np.ceil(1 + 2 * (math.e - 1) * dimensions / 0.01)
    plt.loglog(dimensions, direct, "o-", label="direct Monte Carlo (formula)")
    always = rf.Indicator(lambda values: np.ones(len(values["q"]), bool), vectorized=True)
    for sampling in ("ball", "radial"):
        costs = []
        for d in dimensions:
            cube = rf.Uncertainty([rf.RealVector(d, np.inf, name="q")])
            result = rf.robustness_function(
                cube,
                always,
                grid=np.geomspace(1 / math.e, 1, 35_000),
                sampling=sampling,
                samples=size(2000),
                rng=0,
            )
            costs.append(result.evaluations / result.samples)
        plt.loglog(dimensions, costs, "o-", label=f"{sampling} reuse")
        print(f"{sampling} reuse: {costs[0]:.3g} at d = 1, {costs[-1]:.3g} at d = 100")
    finish("The cost of a curve", "Dimension d", "Evaluations / N")


def finish(title, xlabel, ylabel):
    plt.gca().set(title=title, xlabel=xlabel, ylabel=ylabel)
    plt.grid(alpha=0.3)
    plt.gcf().legend(loc="outside lower center", ncols=4, fontsize="x-small")


# The matrices of Qiu's discrete example 3 were not available, so example 2 is sampled instead.
SAMPLED = ct.c2d(qiu_example_2(), 0.1)
FIGURES = {
    "layers": layers,
    "qiu_real": single_block("Qiu's example 2: real", qiu_example_2(), rf.RealBlock(2, 2)),
    "qiu_complex": single_block("Qiu's example 2: complex", qiu_example_2(), rf.ComplexBlock(2, 2)),
    "discrete_real": single_block("Example 2 sampled at 0.1: real", SAMPLED, rf.RealBlock(2, 2)),
    "discrete_complex": single_block(
        "Example 2 sampled at 0.1: complex", SAMPLED, rf.ComplexBlock(2, 2)
    ),
    "stability": stability,
    "time_domain": time_domain,
    "dimension_100": dimension_100,
    "run_time": run_time,
    "merging": merging,
    "evaluations": evaluations,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, help="a cap on the paper's sample sizes")
    parser.add_argument("--output", type=Path, default=Path("figures"), help="folder for the plots")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    print("The paper's discrete example 3 is replaced by example 2, sampled at 0.1.")
    for name, draw in FIGURES.items():
        print(f"\n== {name} ==")
        plt.figure(figsize=(5.6, 4), layout="constrained")
        draw(lambda samples: min(samples, arguments.samples or samples))
        plt.savefig(arguments.output / f"paper_{name}.png")
        plt.close()


if __name__ == "__main__":
    main()
