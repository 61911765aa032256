"""`monte_carlo`, against closed forms and the binomial distribution."""

import control as ct
import numpy as np
import pytest
from scipy import stats

import control_robfunc as rf
from control_robfunc.results.monte_carlo import _ranks, samples_to_bound

s = ct.tf("s")
CUBE = ct.tf(1, [1, 3, 3, 1])


def test_metrics_and_verdicts_follow_the_closed_form_of_each_sample():
    k = rf.Parameter("k", 6, spread=4)
    table = rf.monte_carlo(
        rf.feedback(k * CUBE * rf.AnalysisPoint("u")), rf.LoopMargins(gain_db=6), 2000, rng=1
    )
    gains = table.values["k"]
    margins = np.where(gains < 8, 20 * np.log10(8 / gains), np.nan)
    np.testing.assert_allclose(table.metrics["gain_db"], margins, rtol=1e-5, atol=1e-6)
    assert (table.passed == (margins >= 6)).all()
    frame = table.to_pandas()
    assert len(frame) == 2000
    assert (frame["k"] == gains).all()
    assert {"gain_db", "phase_deg", "passed"} <= set(frame)


def test_an_unstable_sample_counts_as_worst():
    """A quarter of the samples is unstable, and the median gain of all of them is 6."""
    k = rf.Parameter("k", 6, spread=4)
    loop = rf.feedback(k * CUBE * rf.AnalysisPoint("u"))
    spec = rf.LoopMargins(gain_db=6) & rf.PeakGain(2)
    table = rf.monte_carlo(loop, spec, 4000, confidence=1 - 1e-6, rng=2)
    _, low, high = table.quantile("gain_db", 0.5)
    assert low < 20 * np.log10(8 / 6) < high < 20 * np.log10(8 / 5)
    assert table.quantile("gain_db", 0.1) == (-np.inf,) * 3
    assert table.quantile("peak_gain", 0.9) == (np.inf,) * 3
    assert table.quantile("disk", 0.1)[0] == -np.inf < table.quantile("disk", 0.9)[0] < np.inf
    assert "count them as worst" in str(table)


def test_values_are_uniform_in_physical_units():
    z = rf.Parameter("z", 0.005, bounds=(0.002, 0.02))
    values = rf.monte_carlo(1 / (s**2 + 2 * z * s + 1), samples=3000, rng=3).values["z"]
    assert stats.kstest(values, stats.uniform(0.002, 0.018).cdf).pvalue > 1e-6


@pytest.mark.parametrize("n", [600, 1000, 12345])
@pytest.mark.parametrize("q", [0.01, 0.3, 0.5, 0.99])
def test_the_ranks_are_the_innermost_that_keep_each_tail(n, q):
    """X_(r) of n uniform samples is Beta(r, n + 1 - r)."""

    def below(rank):
        return stats.beta.cdf(q, rank, n + 1 - rank)

    _, low, high = _ranks(n, q, 0.99)
    assert 1 - below(low) <= 0.005 < 1 - below(low + 1)
    assert below(high) <= 0.005 < below(high - 1)


def test_a_quantile_that_cannot_be_bounded_says_how_many_samples_it_needs():
    needed = samples_to_bound(0.999, 0.99)
    assert 0.999**needed <= 0.005 < 0.999 ** (needed - 1)
    uncertainty = rf.Uncertainty([rf.RealScalar(name="x")])
    with pytest.raises(ValueError, match=f"samples={needed}"):
        rf.monte_carlo(uncertainty, samples=needed - 1, rng=0).quantile("x", 0.999)
    table = rf.monte_carlo(uncertainty, samples=needed, rng=0)
    assert table.quantile("x", 0.999)[2] == table.values["x"].max()


def test_the_plots_show_the_limit_and_every_failure():
    a, b = rf.Parameter("a", 2, percent=50), rf.Parameter("$b$", 1, percent=10)
    table = rf.monte_carlo(b / (s + a), rf.PeakGain(0.8), 500, rng=4)
    (limit,) = table.plot().lines[0, 0]
    assert list(limit.get_xdata()) == [0.8, 0.8]
    _, crosses = table.plot_scatter("a", "$b$").lines[0, 0]
    x, y = crosses.get_data()
    assert len(x) == np.count_nonzero(table.values["$b$"] / table.values["a"] > 0.8) > 0
    assert (y / x > 0.8).all()
    with pytest.raises(ValueError, match="'c' is no metric"):
        table.plot_scatter("a", "c")


def test_workers_and_a_file_keep_the_table(tmp_path):
    system = 1 / (s + rf.Parameter("a", 2, percent=50) + 0.1 * rf.DynamicBlock(name="d"))
    table = rf.monte_carlo(system, rf.PeakGain(0.8), 200, rng=5)
    shared = rf.monte_carlo(system, rf.PeakGain(0.8), 200, rng=5, workers=2)
    np.testing.assert_allclose(shared.metrics["peak_gain"], table.metrics["peak_gain"], rtol=1e-5)
    table.save(tmp_path / "table.json")
    assert str(rf.load(tmp_path / "table.json")) == str(table)
