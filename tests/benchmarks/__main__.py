"""Run the benchmarks: ``python -m tests.benchmarks [topic ...]``."""

import sys
import warnings
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_limits


def main():
    known = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
    topics = sys.argv[1:] or known
    if unknown := set(topics) - set(known):
        sys.exit(f"unknown topic {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    # The range of radii is part of each case, wherever its failures begin.
    warnings.filterwarnings("ignore", "samples already fail at the first radius")
    print("| Case | Measured | Target | Detail |\n|---|---|---|---|")
    missed = 0
    for topic in topics:
        module = import_module(f"tests.benchmarks.bench_{topic}")
        if getattr(module, "ON_REQUEST", False) and not sys.argv[1:]:
            continue
        with threadpool_limits(1):
            for row in module.run():
                print(row, flush=True)
                missed += not row.met
    sys.exit(f"{missed} targets missed" if missed else 0)


if __name__ == "__main__":
    main()
