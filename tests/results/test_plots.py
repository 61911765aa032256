"""Plots and tables show the numbers of the result, and users' names literally."""

import re
import subprocess
import sys
from functools import partial

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.results.canvas import canvas, short_numbers
from control_robfunc.results.marks import mark_margin
from tests.cases import PAPER, de_gaston_safonov, lag, qiu

NASTY = r"_<b>$\nosuchcommand$"


@pytest.fixture(scope="module")
def result():
    system = rf.UncertainSystem(qiu(), [rf.RealBlock(2, 2)])
    return rf.robustness_function(system, None, 1, samples=3000, rng=0)


def by_label(plot):
    return {line.get_label(): line for line in plot.lines[0, 0]}


def test_the_plot_shows_both_curves_their_bands_and_the_margin(result):
    plot = result.plot()
    assert isinstance(plot, ct.ControlPlot)
    radial, ball, margin = plot.lines[0, 0]
    np.testing.assert_array_equal(radial.get_ydata(), result.robustness())
    np.testing.assert_array_equal(ball.get_ydata(), result.robustness(measure="ball"))
    np.testing.assert_allclose(margin.get_xdata(), PAPER["qiu_example_2"]["real_radius"])
    assert len(plot.axes[0, 0].collections) == 2


def test_the_log_plot_shows_the_risk(result):
    plot = result.plot(log=True, measure="radial", color="red")
    line = plot.lines[0, 0][0]
    assert (plot.axes[0, 0].get_yscale(), line.get_color()) == ("log", "red")
    assert line.get_ydata()[-1] == 1 - result.robustness()[-1]


def test_a_margin_far_beyond_the_range_leaves_the_axis_to_the_curves():
    plot = rf.robustness_function(lag(1e4), None, 1, samples=100, rng=0).plot()
    np.testing.assert_allclose(plot.lines[0, 0][-1].get_xdata(), 1e4)
    assert plot.axes[0, 0].get_xlim()[1] < 1.1
    assert plot.legend.get_texts()[-1].get_text().endswith("beyond the range")


def test_plots_of_one_kind_share_a_figure_and_others_do_not(result):
    first = result.plot(label="a")
    assert result.plot(label="b").figure is first.figure
    assert result.plot_poles().figure is not first.figure
    assert result.plot(first.axes, title="mine").axes[0, 0].get_title() == "mine"


def test_the_pole_cloud_marks_the_samples_that_leave_the_region():
    run = rf.robustness_function(lag(), rf.PolesIn(rf.HalfPlane(-0.5)), 2, samples=100, rng=0)
    lines = by_label(run.plot_poles())
    assert lines["passes"].get_xdata().max() < -0.5 <= lines["fails"].get_xdata().min()
    np.testing.assert_allclose(lines["boundary"].get_xdata(), -0.5)
    np.testing.assert_allclose(lines["nominal"].get_xydata(), [[-1, 0]])


def test_a_fast_pole_is_out_of_view_unless_it_is_at_fault():
    stiff = rf.UncertainSystem(ct.tf(1e4, [1, 10_001, 1e4]), [rf.RealScalar()])
    for spec, left in ((rf.Stable(), -3), (rf.PolesIn(rf.Disk(10_001)), -1e4)):
        run = rf.robustness_function(stiff, spec, 2, samples=20, rng=0)
        ax = run.plot_poles(plt.figure().add_subplot()).axes[0, 0]
        assert ax.get_xlim()[0] == pytest.approx(left, rel=0.1)
        assert ("faster poles" in ax.get_xlabel()) == (left == -3)


def test_the_step_plot_marks_the_responses_that_break_the_limit():
    spec = rf.StepSpec(overshoot=55)
    run = rf.robustness_function(de_gaston_safonov(), spec, 2, samples=100, rng=0)
    plot = run.plot_steps(samples=30)
    np.testing.assert_allclose(by_label(plot)["overshoot 55%"].get_ydata(), 1.55)
    peaks = {"tab:blue": [], "tab:red": []}
    for line in plot.lines[0, 0]:
        peaks.get(line.get_color(), []).append(np.max(line.get_ydata()))
    assert max(peaks["tab:blue"]) < 1.55 < min(peaks["tab:red"]) + 0.002


@pytest.mark.slow
def test_names_are_drawn_literally_and_escaped_in_html():
    def system(pole):
        return rf.UncertainSystem(ct.tf(1, [1, pole]), [rf.RealScalar(name=NASTY)])

    comparison = rf.compare({NASTY: system(1), "b": system(2)}, None, 3, samples=200, rng=0)
    for subject in (comparison, comparison["b"]):
        assert "_&lt;b&gt;$" in subject._repr_html_()
        assert NASTY not in subject._repr_html_()
    plot = comparison.plot(title=NASTY)
    plot.figure.canvas.draw()  # Mathtext would raise on the unknown command.
    assert NASTY in [text.get_text() for text in plot.legend.get_texts()]


def test_a_bad_option_opens_no_figure(result):
    with pytest.raises(ValueError, match="measure must be one of"):
        result.plot(measure="both of them")
    assert not plt.get_fignums()


@pytest.mark.slow
def test_pandas_is_not_imported_until_it_is_used():
    script = (
        "import sys, control as ct, control_robfunc as rf\n"
        "system = rf.UncertainSystem(ct.tf(1, [1, 1]), [rf.RealScalar()])\n"
        "result = rf.robustness_function(system, samples=100); str(result)\n"
        "assert 'pandas' not in sys.modules\n"
        "print(*result.to_pandas())"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split()[:3] == ["successes", "radial", "radial_low"], done.stderr


def legend(plot):
    return [text.get_text() for text in plot.legend.get_texts()]


@pytest.mark.parametrize(("radius", "in_view"), [(2, True), (9, True), (0.6, True), (0.05, False)])
def test_size_1_is_marked_once_on_each_plot_against_the_size(radius, in_view):
    options = {"max_radius": radius, "samples": 50, "rng": 0}
    comparison = rf.compare({"a": lag(radius), "b": lag(2 * radius)}, **options)
    run = comparison["a"]
    for draw in run.plot, partial(run.plot, log=True), run.breakdown().plot, comparison.plot:
        ax = plt.figure().add_subplot()
        draw(ax)
        (label,) = (text for text in legend(draw(ax)) if "as modelled" in text)
        (mark,) = (line for line in ax.lines if line.get_label() == label)
        assert list(mark.get_xdata()) == [1, 1]
        assert (ax.get_xlim()[0] < 1 < ax.get_xlim()[1]) == in_view == ("range" not in label)


def test_a_lower_bound_of_0_is_not_drawn_as_a_margin(result):
    def marks(**bounds):
        with canvas(plt.figure().add_subplot(), "test") as sheet:
            mark_margin(sheet, rf.Margin(lower=0.0, **bounds), last=1)
        return [(line.get_xdata()[0], line.get_label()) for line in sheet.lines]

    assert marks(upper=np.inf, converged=False) == []
    assert marks(upper=0.5, converged=False) == [(0.5, "a failure at 0.5; nothing is proved")]
    assert marks(upper=0.0) == [(0, "deterministic margin 0")]


def test_the_log_plot_shades_nothing_where_no_sample_failed(result):
    ax = result.plot(log=True).axes[0, 0]
    for band in ax.collections:
        corners = np.concatenate([path.vertices for path in band.get_paths()])
        assert corners[:, 0].min() >= result.smallest_failure.radius
    (bound,) = (line for line in ax.lines if line.get_label().startswith("upper bound"))
    assert bound.get_ydata()[0] == pytest.approx(1 - 0.005 ** (1 / result.samples))


def test_only_the_pole_at_fault_is_marked():
    s = ct.tf("s")
    system = 1 / (s + rf.Parameter("a", 1, percent=100)) / (s + 5)
    lines = by_label(rf.robustness_function(system, None, 2, samples=50, rng=0).plot_poles())
    assert lines["fails"].get_xdata().min() >= 0
    innocent = lines["of a failing sample, not at fault"].get_xdata()
    np.testing.assert_allclose(innocent, np.full(lines["fails"].get_xdata().size, -5))


def test_a_title_is_in_words_and_has_the_digits_that_matter():
    system = rf.UncertainSystem(ct.tf(0.1, [1, -0.5], 0.1), [rf.RealScalar()])
    spec = rf.Stable() & rf.PolesIn(rf.Disk(np.exp(-1e-5 / 3)) & rf.Damping(1 / 7))
    plot = rf.robustness_function(system, spec, 1, samples=20, rng=0).plot()
    title = plot.axes[0, 0].get_title()
    assert "stability" in title
    assert {"0.99999667", "0.1429"} <= set(re.findall(r"[\d.]+", title))
    assert (
        short_numbers("'y1.23456789' x2.345678 2.345678e-07") == "'y1.23456789' x2.345678 2.346e-07"
    )


def test_a_plot_leaves_matplotlib_s_settings_alone(result):
    before = dict(plt.rcParams)
    result.plot()
    assert dict(plt.rcParams) == before


@pytest.mark.parametrize("response", ["step", "impulse"])
def test_a_quickly_sampled_response_is_drawn_until_it_rests(response):
    lag = ct.c2d(ct.ss(-10, 10, 1, 0), 1e-6) * rf.Parameter("k", 1, percent=10)
    result = rf.robustness_function(lag, rf.Stable(), 1, samples=20, rng=0)
    ax = result.plot_steps(samples=2, response=response).axes.flat[0]
    time, values = next(line for line in ax.lines if line.get_label() == "nominal").get_data()
    decay = np.exp(-10 * time[1:])
    assert 0.5 < time[-1] < 1
    assert np.allclose(values[1:], 1 - decay if response == "step" else 10 * decay, rtol=1e-4)
