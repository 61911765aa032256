"""`failure_probability` and `risk_curve`, against exact answers."""

import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import control_robfunc as rf
from control_robfunc.screens.screen import Workload
from control_robfunc.specs.specification import bind
from control_robfunc.systems.system import as_model
from tests.cases import box, de_gaston_safonov, lag
from tests.rare_cases import CASES, DE_GASTON_SAFONOV, RareCase, corner, fails_where, normals, s

#: At this level a few dozen intervals all hold, for all but one set of seeds in some hundreds.
SURE = {"confidence": 0.9999, "time_limit": math.inf}
sf = stats.norm.sf


def edge_and_corner():
    """The edge fails first when the box is widened, and hides the corner."""
    spec = fails_where(lambda q: (q[:, 0] < -1 + 2e-12) | (q.sum(axis=1) > 13))
    return RareCase(box(15), spec, 1e-12 + corner(15, 2))


def nominal_alone_fails():
    k = rf.Parameter("k", 0, spread=1)
    return RareCase(1 / (s + k**2 - 1e-16), None, 1e-8)


def off_centre():
    k = rf.Parameter("k", 1, bounds=(-1e-7, 5))
    return RareCase(1 / (s + k), None, 1e-7 / 5)


def any_of_twelve():
    return normals(6, lambda q: abs(q).max(axis=1) > 6, 12 * sf(6))


RELATIVES = {
    f.__name__: f for f in (edge_and_corner, nominal_alone_fails, off_centre, any_of_twelve)
}


@pytest.mark.slow
@pytest.mark.parametrize("name", {**CASES, **RELATIVES})
def test_the_interval_holds_the_exact_risk(name):
    case = {**CASES, **RELATIVES}[name]()
    risk = case.run(1000, **SURE)
    assert risk.converged
    assert 0.75 * risk.estimate <= risk.low <= case.exact <= risk.high <= 1.25 * risk.estimate
    spec = rf.Stable() if case.spec is None else case.spec
    assert not spec.holds(case.system, risk.likeliest_failure.values)


def test_the_interval_of_a_common_risk_covers_as_often_as_it_says():
    case = RareCase(box(1), fails_where(lambda q: q[:, 0] > 0.96), 0.02)
    risks = [case.run(seed, confidence=0.9) for seed in range(200)]
    assert sum(r.low <= 0.02 <= r.high for r in risks) >= stats.binom.ppf(0.002, 200, 0.9)
    assert all(risk.converged and "plain" in risk.method for risk in risks)


def test_a_risk_of_one():
    risk = rf.failure_probability(lag(-2), rng=0)
    assert (risk.estimate, risk.high, risk.converged) == (1, 1, True)
    assert risk.low == pytest.approx(0.005 ** (1 / 1000))


@pytest.mark.parametrize("pole", [1e-30, 1e30])
def test_the_size_of_the_radius_does_not_matter(pole):
    risk = rf.failure_probability(lag(pole), radius=pole * (1 + 2e-7), rng=0, **SURE)
    assert risk.low <= 1e-7 <= risk.high <= 2 * risk.low


def test_a_dynamic_block_agrees_with_plain_samples():
    system = rf.UncertainSystem(1 / (s**2 + 0.4 * s + 1), [rf.DynamicBlock(order=2)])
    model, rng, failures = as_model(system), np.random.default_rng(0), 0
    judge = bind(rf.Stable(), model, Workload(0.4, 500_000))
    for _ in range(25):
        points = model.space.stretch(model.space.draw(rng, 20_000)[0], 0.4)
        failures += (~judge.passes(model.batch(points))).sum()
    plain = stats.binomtest(int(failures), 500_000).proportion_ci(0.9999)
    risk = rf.failure_probability(system, radius=0.4, rng=0, **SURE)
    assert risk.low < plain.high < 4 * plain.low < 4 * risk.high


def test_zero_is_given_only_with_a_proof():
    proved = rf.failure_probability(de_gaston_safonov(), radius=3.41, rng=0)
    assert (proved.high, proved.converged, proved.likeliest_failure) == (0, True, None)
    assert rf.failure_probability(lag(), distribution={"k": stats.beta(2, 2, -0.9, 1.8)}).high == 0
    assert rf.failure_probability(lag(), distribution={"k": stats.norm(0, 0.1)}, rng=0).high > 0
    unseen = rf.failure_probability(lag(), rf.Indicator(lambda values: True), rng=0)
    assert (unseen.estimate, unseen.converged) == (0, False)
    assert 0 < unseen.high < 1e-4
    assert "below" in str(unseen)
    with pytest.raises(ValueError, match="no failure"):
        unseen.sensitivity()


def slowly(edge, seconds):
    def passes(values):
        time.sleep(seconds * len(values["q"]))
        return values["q"][:, 0] < edge

    return rf.Indicator(passes, vectorized=True)


def test_workers_change_nothing():
    options = {"system": box(2), "spec": slowly(0.99, 5e-6), "rng": 3, "time_limit": math.inf}
    alone = rf.failure_probability(**options)
    with ThreadPoolExecutor(3) as executor:
        shared = rf.failure_probability(**options, workers=executor)
    assert str(shared) == str(alone)


def test_a_function_may_refuse_values_that_cannot_be_drawn():
    def passes(values):
        if abs(values["q"]).max() > 1:
            raise ValueError("outside the table")
        return values["q"].sum(axis=1) < 1.999

    spec = rf.Indicator(passes, vectorized=True)
    risk = rf.failure_probability(box(2), spec, rng=0, **SURE)
    assert risk.converged
    assert risk.low <= corner(2, 1e-3) <= risk.high
    with pytest.raises(ValueError, match="outside the table"):
        rf.failure_probability(box(2), spec, radius=1.1, rng=0)


def test_ctrl_c_stops_a_search():
    def passes(values):
        if abs(values["q"]).max() > 1:
            raise KeyboardInterrupt
        return np.ones(len(values["q"]), dtype=bool)

    with pytest.raises(KeyboardInterrupt):
        rf.failure_probability(box(2), rf.Indicator(passes, vectorized=True), rng=0)


def test_the_likeliest_failure_and_its_causes(capsys):
    a, b, c = (rf.Parameter(name, 0, spread=3) for name in ("a", "<b>", "c"))
    system = 1 / (s + 25 - 3 * a - 4 * b) / (s + 100 + c)
    risk = rf.failure_probability(system, distribution="normal", rng=0, progress=True)
    assert risk.likeliest_failure.values == pytest.approx({"a": 3, "<b>": 4, "c": 0}, abs=0.15)
    assert risk.sensitivity() == pytest.approx({"a": 1, "<b>": 1, "c": 0}, abs=0.01)
    assert "evaluations" in capsys.readouterr().err
    assert "&lt;b&gt;" in risk._repr_html_()
    assert str(pickle.loads(pickle.dumps(risk))) == str(risk)


@pytest.mark.parametrize(
    "option",
    [{"radius": 0}, {"radius": None}, {"rtol": 0}, {"confidence": 99}, {"time_limit": 0}],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        rf.failure_probability(lag(), **option)


def test_the_curve_of_de_gaston_and_safonov():
    curve = rf.risk_curve(de_gaston_safonov(), None, 4, down_to=1e-10, rng=0, **SURE)
    low, high = curve.interval(list(DE_GASTON_SAFONOV))
    exact = np.array(list(DE_GASTON_SAFONOV.values()))
    assert curve.converged
    assert ((low <= exact) & (exact <= high) & (high < 1.7 * low)).all()
    assert curve.deterministic_margin.upper == pytest.approx(3.41739553)
    assert curve.interval(3.41) == (0, 0)
    assert 0 < curve.risk(3.418) < 1e-10
    assert 3.435 < curve.probabilistic_margin(exact[1]) < 3.44
    assert curve.to_pandas()["risk"].tolist() == curve.risk().tolist()
    assert curve.plot().axes[0, 0].get_yscale() == "log"
    plt.close("all")
    with pytest.raises(ValueError, match="Lower down_to"):
        curve.probabilistic_margin(1e-13)
    with pytest.raises(ValueError, match="outside the range"):
        curve.risk(4.1)


def test_a_normal_curve_has_no_proof_of_zero():
    curve = rf.risk_curve(lag(), distribution="normal", down_to=1e-7, rng=0, **SURE)
    radii = np.linspace(curve.radius[0], curve.radius[-1], 30)
    low, high = curve.interval(radii)
    assert ((low <= sf(3 / radii)) & (sf(3 / radii) <= high)).all()
    assert curve.interval(0.3)[1] > 0


@pytest.mark.slow
def test_a_curve_keeps_an_island_when_the_wide_region_has_gone():
    curve = rf.risk_curve(
        CASES["an island in front of a wide region"]().system, None, 1.3, rng=0, **SURE
    )
    radii = np.array([0.31, 0.5, 0.9])
    low, high = curve.interval(radii)
    assert ((low <= np.pi * 1e-8 / 4 / radii**2) & (np.pi * 1e-8 / 4 / radii**2 <= high)).all()
    assert curve.risk(0.29) == 0


def test_curves_with_nothing_to_follow():
    assert rf.risk_curve(lag(), None, 0.5, rng=0).interval([0.1, 0.5])[1].tolist() == [0, 0]
    failing = rf.risk_curve(lag(-0.1), rng=0)
    assert failing.risk(0.05) == pytest.approx(1, rel=0.25)
    assert "Deterministic margin  0" in str(failing)
    with pytest.raises(ValueError, match="scales nothing"):
        rf.risk_curve(lag(), distribution={"k": stats.norm()})
