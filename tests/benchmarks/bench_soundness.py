"""Proofs against samples, on hundreds of random physical loops. It takes some ten minutes."""

from collections import Counter

from tests.benchmarks.harness import Row
from tests.bounding.random_loops import RandomLoop, contradictions

ON_REQUEST = True
LOOPS = 320


def run():
    found, tested = Counter(), Counter()
    for seed in range(LOOPS):
        for total, own in zip(
            (found, tested), contradictions(RandomLoop(seed), seconds=1), strict=True
        ):
            total.update(own)
    for kind, count in found.items():
        yield Row(f"{LOOPS} loops: {kind}", count, "times", at_most=0)
    for kind, count in tested.items():
        yield Row(f"{LOOPS} loops, a second each: {kind}", count, "", at_least=LOOPS / 4)
