"""`verify`, against risks that are known in closed form."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from operator import itemgetter

import control as ct
import numpy as np
import pytest
from scipy import stats

import control_robfunc as rf
from control_robfunc.sampling.sequential import confidence_sequence
from control_robfunc.signoff.examinee import Examinee

CUBE = ct.tf(1, [1, 3, 3, 1])
LINE = rf.Uncertainty([rf.RealScalar(name="x")])
UNHURRIED = {"time_limit": np.inf, "rng": 0}


def loop(gain, percent=20, factor=1):
    """It is stable up to a gain of 8, and has 6 dB up to 8 / 10^0.3 = 4.0095."""
    k = rf.Parameter("k", gain, percent=percent)
    return rf.feedback(k * factor * CUBE * rf.AnalysisPoint("u"))


def failing_with(risk):
    return rf.Indicator(lambda values: values["x"] < 1 - 2 * risk, vectorized=True)


@pytest.fixture(scope="module")
def report():
    loops = {"low": loop(2), "high": loop(3.6), "unstable": loop(9)}
    loops["plain"] = rf.feedback(CUBE * rf.AnalysisPoint("u"))
    sheet = {"margin": rf.LoopMargins(gain_db=6), "step": rf.StepSpec(overshoot=60)}
    return rf.verify(loops, sheet, confidence=1 - 1e-6, risk=0.01, **UNHURRIED)


def test_verdicts_risks_and_worst_values_against_closed_forms(report):
    assert report["low", "margin"].passed
    assert report["low", "step"].verdict == "met"
    assert report["plain", "step"].verdict == "proved"
    cell = report["high", "margin"]
    assert cell.verdict == "not met"
    assert 0.01 < cell.risk.low < (4.32 - 8 / 10**0.3) / 1.44 < cell.risk.high
    assert cell.worst["gain_db"].value == pytest.approx(20 * np.log10(8 / 4.32))
    assert cell.risk.likeliest_failure.values["k"] > 8 / 10**0.3
    assert cell.risk.sensitivity() == {"k": 1.0}
    assert report["unstable", "step"].verdict == "not met"
    assert "nominal system fails" in report["unstable", "step"].remark


def test_a_failed_assertion_names_the_cells(report):
    with pytest.raises(AssertionError, match="not met: margin at high, margin at unstable"):
        assert report.passed
    assert not report


def test_a_report_survives_a_file_and_a_pickle(report, tmp_path):
    report.save(tmp_path / "report.json")
    for twin in (rf.load(tmp_path / "report.json"), pickle.loads(pickle.dumps(report))):
        assert str(twin) == str(report)
        assert twin.to_pandas().equals(report.to_pandas())
        twin.to_html(tmp_path / "report.html")
        assert "not saved with a report" in (tmp_path / "report.html").read_text("utf-8")
    assert report.to_pandas().loc[("high", "margin"), "verdict"] == "not met"
    words = [text.get_text() for text in report.plot().axes[0, 0].texts]
    assert words[::2] == [cell.verdict for cell in report.values()]


@pytest.mark.parametrize(("p", "threshold"), [(0.021, 0.02), (0.3, 0.001), (0.004, 0.05)])
def test_the_confidence_sequence_keeps_its_level_when_looked_at_after_every_sample(p, threshold):
    """The chance of ever leaving out p, by exact recursion over the counts that still cover it."""
    alive, fewest = np.ones(1), 0
    for n in range(1, 601):
        alive = np.convolve(alive, [1 - p, p])
        while confidence_sequence(fewest, n, 0.9, threshold)[1] < p:
            alive, fewest = alive[1:], fewest + 1
        while confidence_sequence(fewest + alive.size - 1, n, 0.9, threshold)[0] > p:
            alive = alive[:-1]
    assert 0 < 1 - alive.sum() <= 0.1


@pytest.mark.slow
def test_a_risk_just_above_the_allowed_one_is_seldom_passed():
    seeds, confidence = 60, 0.8
    reports = [
        rf.verify(
            LINE, failing_with(0.21), risk=0.2, confidence=confidence, **UNHURRIED | {"rng": k}
        )
        for k in range(seeds)
    ]
    assert sum(own.passed for own in reports) <= stats.binom.isf(1e-6, seeds, 1 - confidence)


def test_sampling_stops_once_the_verdict_is_decided():
    sheet = {"clear": failing_with(0), "close": failing_with(0.008), "bad": failing_with(0.5)}
    report = rf.verify(LINE, sheet, risk=0.01, confidence=1 - 1e-6, **UNHURRIED)
    assert [cell.verdict for cell in report.values()] == ["met", "met", "not met"]
    bad, clear, close = (report[name].risk.evaluations for name in ("bad", "clear", "close"))
    assert bad < clear < 3000 < close


@pytest.mark.parametrize(("allowed", "verdict"), [(1e-6, "met"), (1e-7, "not met"), (0, "not met")])
def test_a_risk_five_deviations_out(allowed, verdict):
    system = rf.feedback(rf.Parameter("k", 5.5, spread=1.5) * CUBE)
    cell = rf.verify(system, rf.Stable(), risk=allowed, distribution="normal", **UNHURRIED)[
        rf.Stable()
    ]
    assert cell.passed if verdict == "met" else cell.verdict == verdict
    assert cell.risk.low <= stats.norm.sf(5) <= cell.risk.high
    assert cell.risk.evaluations < 200_000


def test_with_no_failure_to_aim_at_plain_samples_decide_a_small_risk(monkeypatch):
    """With no failure in n samples, the bound is about 8 / n."""
    monkeypatch.setattr(Examinee, "is_rare", lambda *_: True)  # As if samples were slow.
    spec = rf.Metric("x", itemgetter("x"), upper=2, takes="values", vectorized=True)
    cell = rf.verify(LINE, spec, risk=1e-4, **UNHURRIED)[spec]
    assert cell.verdict == "met"
    assert cell.risk.evaluations < 10 / 1e-4


def test_only_a_proof_passes_a_risk_of_zero():
    sheet = {"margin": rf.LoopMargins(gain_db=6), "step": rf.StepSpec(overshoot=200)}
    report = rf.verify({"safe": loop(2), "edge": loop(4.0096 / 1.2)}, sheet, risk=0, **UNHURRIED)
    assert [cell.verdict for cell in report.values()] == [
        "proved",
        "undecided",
        "not met",
        "undecided",
    ]
    assert "needs a proof" in report["safe", "step"].remark


def test_a_worst_case_that_cannot_be_drawn_is_no_failure():
    narrow = {"k": stats.uniform(3, 0.5)}
    spec = rf.LoopMargins(gain_db=6)
    cell = rf.verify(loop(3.3, 50), spec, risk=0, distribution=narrow, **UNHURRIED)[spec]
    assert cell.verdict == "proved"
    assert cell.worst["gain_db"].value < 6


def test_a_condition_that_raises_does_not_lose_the_others():
    def build(k):
        if k > 2.2:
            raise RuntimeError("off the table")
        return ct.feedback(k * CUBE)

    broken = rf.UncertainSystem.from_function(build, [rf.Parameter("k", 2, percent=20)])
    with pytest.warns(UserWarning, match="in 'broken': .*off the table"):
        report = rf.verify({"broken": broken, "sound": loop(2)}, {"s": rf.Stable()}, **UNHURRIED)
    assert report["broken", "s"].verdict == "undecided"
    assert report["sound", "s"].passed
    assert not report.passed


def test_a_cell_that_raises_after_its_samples_does_not_pass():
    def value(values):
        if np.any(values["x"] == 1):  # Only the search for the worst value gets there.
            raise RuntimeError("off the table")
        return values["x"]

    spec = rf.Metric("x", value, upper=2, takes="values", vectorized=True)
    with pytest.warns(UserWarning, match="off the table"):
        assert rf.verify(LINE, spec, risk=0.01, **UNHURRIED)[spec].verdict == "undecided"


def test_the_worst_value_is_no_milder_than_a_failure_that_is_found_after_the_search():
    def spike(values):
        return 1.0 * (abs(values["x"] - 0.37) < 3e-5)

    spec = rf.Metric("spike", spike, upper=0.5, takes="values", vectorized=True)
    cell = rf.verify(LINE, spec, risk=1e-6, **UNHURRIED)[spec]
    assert cell.verdict == "not met"
    assert cell.worst["spike"].value == 1


def test_a_proof_that_cannot_be_had_is_not_waited_for():
    """Gains of up to 3.5 × 1.1 pass, but the box of the same size has 3.5 × 1.5."""
    system = loop(3.3, 50, rf.Parameter("g", 1, percent=10))
    laws = {"k": stats.uniform(3, 0.5)}
    spec = rf.LoopMargins(gain_db=6)
    cell = rf.verify(system, spec, risk=0, distribution=laws, **UNHURRIED)[spec]
    assert cell.verdict == "undecided"
    assert "needs a proof" in cell.remark


def test_a_radius_past_the_pole_of_a_parameter_that_it_does_not_scale():
    system = rf.feedback(rf.Parameter("k", 2, bounds=(1.5, 3.9)) * CUBE)
    options = {"distribution": {"k": stats.uniform(0.5, 6)}, "radius": 2, "risk": 0.01}
    cell = rf.verify(system, rf.Stable(), **options, **UNHURRIED)[rf.Stable()]
    assert cell.passed
    assert list(cell.worst) == ["abscissa"]


def test_a_checkpoint_knows_the_tails_and_the_data(tmp_path):
    def run(file, system, spec, **options):
        return rf.verify(
            system, spec, risk=0.01, checkpoint=tmp_path / file, **options, **UNHURRIED
        )

    run("tails", LINE, failing_with(-1), distribution={"x": stats.truncnorm(-6, 6, scale=0.1)})
    with pytest.raises(ValueError, match="differs in the distribution"):
        run("tails", LINE, failing_with(-1), distribution={"x": stats.norm(scale=0.1)})

    omega = np.geomspace(0.01, 100, 100)
    first, second = (loop(1, 20, rf.measured(ct.frd(ct.tf(g, 1), omega))) for g in (1, 1.1))
    run("data", first, rf.Stable())
    with pytest.raises(ValueError, match="differs in the measured data"):
        run("data", second, rf.Stable())


@pytest.mark.slow
def test_the_page_draws_a_failing_condition_with_no_uncertainty(tmp_path):
    system = rf.feedback(5 * CUBE * rf.AnalysisPoint("u"))
    rf.verify(system, rf.LoopMargins(gain_db=6)).to_html(tmp_path / "report.html")
    assert Page(tmp_path / "report.html").tags.count("img") == 1


def test_an_interrupt_keeps_what_is_decided_and_a_checkpoint_resumes(tmp_path):
    judged = {"samples": 0, "stop": 30_000}

    def indicator(values):
        judged["samples"] += len(values["x"])
        if judged["samples"] > judged["stop"]:
            judged["stop"] = np.inf
            raise KeyboardInterrupt
        return values["x"] < 1 - 2 * 0.0094

    sheet = {"easy": failing_with(0), "hard": rf.Indicator(indicator, vectorized=True)}
    options = {"risk": 0.01, "confidence": 1 - 1e-6, "checkpoint": tmp_path / "run.json"}
    with pytest.warns(UserWarning, match="interrupted"):
        first = rf.verify(LINE, sheet, **options, **UNHURRIED)
    assert [cell.verdict for cell in first.values()] == ["met", "undecided"]
    judged["samples"] = 0
    resumed = rf.verify(LINE, sheet, time_limit=np.inf, **options)
    assert judged["samples"] < resumed["hard"].risk.evaluations - 10_000
    assert str(resumed) == str(
        rf.verify(LINE, sheet, **options | {"checkpoint": None}, **UNHURRIED)
    )
    for change in ({"risk": 0.02}, {"rng": 1}, {"distribution": "normal"}):
        with pytest.raises(ValueError, match="different problem"):
            rf.verify(LINE, sheet, **options | change)
    with pytest.raises(ValueError, match="different problem"):
        rf.verify(LINE, sheet | {"easy": failing_with(0.3)}, **options)


@pytest.mark.slow
def test_workers_give_the_same_counts():
    loops, sheet = (
        {k: loop(k) for k in (2, 3.6, 3.8)},
        {"dc": rf.Metric("k", itemgetter("k"), upper=4.3, takes="values")},
    )
    alone = str(rf.verify(loops, sheet, **UNHURRIED))
    with ThreadPoolExecutor(2) as threads:
        for workers in (2, threads):
            assert str(rf.verify(loops, sheet, workers=workers, **UNHURRIED)) == alone


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_the_page_stands_alone_and_keeps_labels_as_text(tmp_path):
    label, name = "<script>alert(1)</script>", "$\\nope$ & </td>"
    k = rf.Parameter("<b>k", 3.6, percent=20)
    loops = {"mild": loop(2), label: rf.feedback(k * CUBE * rf.AnalysisPoint("u"))}
    report = rf.verify(loops, {name: rf.LoopMargins(gain_db=6)}, **UNHURRIED)
    report.to_html(tmp_path / "report.html")
    report.plot().figure.canvas.draw()
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert page.tags.count("img") == 2
    assert all(re.match("#|data:image/png", link) for link in page.links)
    for words in (name, f"Worst condition: {label}", "<b>k", "[2.88, 4.32]", np.__version__):
        assert words in page.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk": 1}, "risk must be 0, or a probability"),
        ({"risk": {"t": 0.1}}, "risk names 't'"),
        ({"risk": {}}, "no allowed risk for 's'"),
        ({"requirements": {"s": rf.LoopMargins(disk=1, at="v")}}, "unknown analysis point 'v'"),
        ({"requirements": {"s": rf.Stable}}, "requirement 's' must be a specification"),
        ({"systems": [loop(1)]}, "as a dict"),
        ({"systems": {"a": "loop"}}, "in the condition 'a'"),
        ({"distribution": {"q": stats.norm()}}, "unknown name 'q'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        rf.verify(**{"systems": loop(2), "requirements": {"s": rf.Stable()}, **options})
