"""What it costs to write a model by algebra, and not by hand."""

import control_robfunc as rf
from tests import cases
from tests.benchmarks.harness import Row, in_turns, seconds
from tests.systems import helpers


def run():
    limits = cases.PAPER["de_gaston_safonov"]["step_limits"]
    for label, spec, radius, samples in (
        ("stability", rf.Stable(), 9, 200_000),
        ("step response", rf.StepSpec(**limits), 3, 10_000),
    ):
        algebra, by_hand = _times(spec, radius, samples)
        yield Row(
            f"de Gaston–Safonov {label}: algebraic model against hand-made",
            algebra / by_hand,
            "×",
            at_most=1.2,
            detail=f"{algebra * 1e3:.0f} ms against {by_hand * 1e3:.0f} ms",
        )
    yield Row(
        "Building the de Gaston–Safonov loop",
        1e3 * seconds(lambda: helpers.de_gaston_safonov().lft_data()),
        "ms",
    )
    for label, build in (
        ("entry by entry", lambda *given: helpers.chain_by_entries(rf.ss, *given)),
        ("from its matrices", helpers.chain_by_matrices),
    ):
        yield _chain(label, build)


def _times(spec, radius, samples):
    """The best time of the algebraic model, and of the hand-made one."""
    options = {"min_radius": radius / 100, "samples": samples, "rng": 0, "progress": False}
    runs = [
        lambda system=system: rf.robustness_function(system, spec, radius, **options)
        for system in (helpers.de_gaston_safonov(), cases.de_gaston_safonov())
    ]
    return in_turns(runs, 8)


def _chain(label, build):
    def blocks():
        return build(10, helpers.parameters(**helpers.chain_values(10))).lft_data()[1]

    side = sum(block.repeat for block in blocks())
    return Row(
        f"Building a chain of 10 masses with 29 parameters, {label}",
        seconds(blocks, repeat=3),
        "s",
        at_most=2,
        detail=f"Δ is {side}×{side}",
    )
