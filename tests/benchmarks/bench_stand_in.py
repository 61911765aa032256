"""How often a model is wrong without a warning, and how often it warns, against high precision."""

from functools import partial

from tests.algebra import field
from tests.benchmarks.harness import Row

#: It takes about a quarter of an hour.
ON_REQUEST = True
COUNT = 3000


def run():
    yield from _rows("Physical models", partial(field.judged, field.physical), most_warned=1)
    yield from _rows("Expressions over twelve decades", field.twelve_decades, most_warned=5)


def _rows(label, judge, most_warned):
    outcomes = [judge(seed) for seed in range(COUNT)]
    wrong = [seed for seed, outcome in enumerate(outcomes) if outcome.is_silently_wrong]
    detail = f"seeds {wrong}" if wrong else ""
    yield Row(f"{label}: off by over 1e-4 in silence", len(wrong), f"of {COUNT}", None, 0, detail)
    warned = [outcome for outcome in outcomes if outcome.warnings]
    needed = sum(max(outcome.errors.values()) > 1e-4 for outcome in warned)
    detail = f"{needed} of the {len(warned)} are off by over 1e-4"
    yield Row(f"{label}: with a warning", 100 * len(warned) / COUNT, "%", None, most_warned, detail)
