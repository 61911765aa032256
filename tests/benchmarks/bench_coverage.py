"""How often the interval of a small risk holds the exact value.

The default is a short look. A full study, as in docs/risk.md, takes more seeds:
``ROBFUNC_SEEDS=200 python -m tests.benchmarks coverage``.
"""

import os
from functools import cache
from unittest import mock

import numpy as np
from scipy import stats

from control_robfunc.study import risk_run
from control_robfunc.worst_case.deterministic import margin_of
from tests.benchmarks.harness import Row
from tests.rare_cases import CASES

CONFIDENCE = 0.99


@cache
def worst_case(model, spec, threshold):
    """It does not depend on the seed, so once is enough."""
    return margin_of(model, spec, rtol=1e-3, time_limit=np.inf, threshold=threshold)


def risks(case, seeds):
    def remembered(model, spec, *, threshold, **_):
        return worst_case(model, spec, threshold)

    with mock.patch.object(risk_run, "margin_of", remembered):
        return [case.run(seed, confidence=CONFIDENCE, time_limit=600) for seed in seeds]


def row(name, exact, found):
    seeds, ratios = len(found), np.array([risk.estimate for risk in found]) / exact
    covered = sum(risk.low <= exact <= risk.high for risk in found)
    claimed = np.mean([(risk.high - risk.low) / 2 / exact for risk in found])
    detail = (
        f"of {seeds}; exact {exact:.2e}, mean ratio {ratios.mean():.3f}, "
        f"spread {ratios.std():.1%}, half-width {claimed:.1%}, "
        f"{sum(not risk.converged for risk in found)} not converged"
    )
    least = stats.binom.ppf(0.002, seeds, CONFIDENCE)
    return Row(f"coverage, {name}", covered, "seeds", at_least=least, detail=detail)


def run():
    seeds = range(int(os.environ.get("ROBFUNC_SEEDS", 5)))
    for name, make in CASES.items():
        case = make()
        yield row(name, case.exact, risks(case, seeds))
