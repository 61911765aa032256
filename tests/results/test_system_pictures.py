"""Pictures of a system before any analysis, against closed forms; python-control's conventions."""

import io

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import control_robfunc as rf

s = ct.tf("s")
K = rf.Parameter("k", 2, bounds=(1.5, 5))
PLOTS = "plot_bode", "plot_nyquist", "plot_nichols", "plot_steps", "plot_poles"


def data(plot, label, row=0):
    """The line with a label, or the one that stands for it in a lower row."""
    (position,) = (k for k, line in enumerate(plot.lines[0, 0]) if line.get_label() == label)
    return plot.lines[row, 0][position].get_data()


def coloured(plot, colour):
    return [line.get_data() for line in plot.lines[0, 0] if line.get_color() == colour]


def third_order(gain=K):
    return rf.feedback(gain / (s * (s + 1) * (s + 2)) * rf.AnalysisPoint("u"))


@pytest.mark.parametrize("order", [None, 8])
def test_bode_shows_the_gain_and_phase_of_the_nominal_and_of_a_chosen_case(order):
    plot = (K / (s + 1) * rf.delay(0.1, order=order)).plot_bode(samples=3, highlight={"k": 4})
    for label, gain in ("nominal", 2), ("highlighted case", 4):
        omega, magnitude = data(plot, label)
        np.testing.assert_allclose(magnitude, gain / np.hypot(1, omega), rtol=1e-9)
        lag = np.degrees(np.arctan(omega) + 0.1 * omega)
        np.testing.assert_allclose(data(plot, label, row=1)[1], -lag, rtol=1e-6)
        assert omega[-1] == pytest.approx(30)


@pytest.mark.slow
def test_the_band_lies_between_percentiles_of_the_physical_values():
    """k is uniform on [1.5, 5]. The standard error of these quantiles of 400 samples is 0.038."""
    band = (K / (s + 1)).plot_steps(samples=400).axes[0, 0].collections[0].get_paths()[0].vertices
    end = band[:, 0].max()
    final = np.unique(band[band[:, 0] == end, 1]) / (1 - np.exp(-end))
    np.testing.assert_allclose(final, [1.675, 4.825], atol=4 * 0.038)


def test_the_radius_and_the_distribution_choose_the_samples():
    lag = 1 / (s + rf.Parameter("a", 10, spread=3))
    poles = data(lag.plot_poles(ax=Figure(), radius=2), "stable")[0]
    assert -16 < poles.min() < -15.5 < -4.5 < poles.max() < -4
    plot = lag.plot_poles(ax=Figure(), distribution="normal")
    assert np.std(data(plot, "stable")[0]) == pytest.approx(1, abs=4 / np.sqrt(1000))
    assert "normal" in plot.axes[0, 0].get_title()


@pytest.mark.slow
@pytest.mark.parametrize("name", PLOTS)
def test_a_design_whose_nominal_is_unstable_is_drawn_without_pyplot(name):
    loop = third_order(rf.Parameter("k", 7, percent=50))
    spec, figure = rf.LoopMargins(phase_deg=3) & rf.StepSpec(overshoot=99), Figure()
    plot = getattr(loop, name)(spec, ax=figure, samples=20, highlight={"k": 10})
    figure.savefig(io.BytesIO(), dpi=20)
    assert plot.figure is figure
    assert not plt.get_fignums()
    labels = {text.get_text() for text in plot.legend.get_texts()}
    assert {"nominal", "passes", "highlighted case"} <= labels


def test_a_system_without_a_point_is_its_own_loop_gain():
    plot = (K / (s * (s + 1))).plot_nyquist(samples=2)
    x, y = data(plot, "nominal")
    omega = np.sqrt(-2 / x - 1)
    np.testing.assert_allclose(y, x / omega, rtol=1e-6)
    assert len(coloured(plot, "tab:blue")) == 2


def test_the_limits_of_a_mask_and_of_a_bandwidth_are_drawn_on_their_bands():
    spec = rf.Bandwidth(0.8) & rf.GainBounds(upper=0.05, start=100) & rf.GainBounds(1.9, end=0.1)
    plot = (K / (s + 1)).plot_bode(spec, samples=30)
    bandwidth, upper, lower = (x for x in plot.lines[0, 0] if x.get_linestyle() == "--")
    assert bandwidth.get_xydata()[1] == pytest.approx([0.8, 2 * 10 ** (-3 / 20)], rel=1e-4)
    assert upper.get_xydata()[0] == pytest.approx([100, 0.05])
    assert lower.get_xydata()[1] == pytest.approx([0.1, 1.9])
    passing, failing = ([y[0] for _, y in coloured(plot, c)] for c in ("tab:blue", "tab:red"))
    assert max(failing) < 1.9 * np.hypot(1, 0.1) < min(passing)


def test_a_lower_limit_brings_in_the_least_singular_value():
    plot = (K * ct.ss(-np.eye(2), np.eye(2), np.diag([3, 1]), 0)).plot_bode(rf.GainBounds(1, end=1))
    assert [y[0] for _, y in coloured(plot, "black")] == pytest.approx([6, 2], rel=1e-3)


def test_the_peak_sensitivity_is_a_circle_and_the_crossover_a_mark_on_each_curve():
    loop = rf.feedback(K / s * rf.AnalysisPoint("u"))
    plot = loop.plot_nyquist(rf.LoopMargins(peak_sensitivity=1.6, crossover=3), samples=30)
    x, y = data(plot, "peak sensitivity ≤ 1.6")
    np.testing.assert_allclose(np.hypot(1 + x, y), 1 / 1.6)
    ((x, y),) = coloured(plot, "darkgreen")
    assert np.sum(np.hypot(x, y) < 1) == len(coloured(plot, "tab:red")) > 0


@pytest.mark.parametrize("order", [3, None])
def test_the_poles_of_a_delay_do_not_set_the_scale(order):
    """With no delay the poles are -1 ± j √(k - 1). Those of the delay lie beyond 30."""
    loop = rf.feedback(
        K / (s * (s + 2)) * rf.delay(rf.Parameter("t", 0.1, percent=50), order=order)
    )
    ax = loop.plot_poles(samples=50).axes[0, 0]
    assert -1.2 < ax.get_xlim()[0] < -0.9
    assert 1.8 < ax.get_ylim()[1] < 2.4
    assert ("order 8" in ax.get_title()) == (order is None)


@pytest.mark.parametrize("order", [1, 3, 8])
@pytest.mark.parametrize("time", [0.01, 0.2, 0.5])
def test_nor_do_they_where_feedback_moves_them_far(order, time):
    """Besides the two poles of the loop, which stay within 2, there are only those of the delay."""
    gain, delay = rf.Parameter("k", 2, percent=30), rf.delay(time, order=order)
    ax = rf.feedback(gain / (s * (s + 2)) * delay).plot_poles(samples=10).axes[0, 0]
    assert np.abs([*ax.get_xlim(), *ax.get_ylim()]).max() < 2


def test_measured_data_are_drawn_at_their_frequencies_and_have_no_poles():
    omega = np.geomspace(0.01, 100, 200)
    plant = K * rf.measured(ct.frd(1 / (s + 1), omega))
    x, y = data(plant.plot_bode(samples=3), "nominal")
    assert (x[0], x[-1]) == pytest.approx((0.01, 100))
    np.testing.assert_allclose(y, 2 / np.hypot(1, x), rtol=1e-3)
    with pytest.raises(ValueError, match="plot_poles needs a state matrix"):
        plant.plot_poles()


def test_a_risk_shows_its_likeliest_failure_among_samples_of_its_distribution():
    lag = 1 / (s + rf.Parameter("a", 1, spread=0.6))
    plot = rf.failure_probability(lag, distribution="normal", rng=0).plot_poles()
    assert 0 <= data(plot, "likeliest failure")[0][0] < 0.05
    assert np.std(data(plot, "passes")[0]) == pytest.approx(0.2, rel=4 / np.sqrt(1000))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"highlight": [2]}, TypeError, "highlight must be a dict"),
        ({"highlight": {"q": 2}}, ValueError, "'q'"),
        ({"samples": 0}, ValueError, "samples"),
        ({"spec": 3}, TypeError, "spec must be a specification"),
        ({"ax": "left"}, TypeError, "ax must be"),
        ({"radius": 2}, ValueError, "'k'"),
    ],
)
def test_a_bad_option_is_named_and_opens_no_figure(options, error, words):
    with pytest.raises(error, match=words):
        (K / (s + 1)).plot_bode(**options)
    assert not plt.get_fignums()


@pytest.mark.slow
@pytest.mark.parametrize("hertz", [False, True])
@pytest.mark.parametrize("decibels", [False, True])
def test_the_units_are_those_of_python_control(hertz, decibels, monkeypatch):
    """First by its defaults, and then by the axes that it drew, whatever the defaults are."""
    system, theirs = K / (s + 1), ct.bode_plot(2 / (s + 1), Hz=hertz, dB=decibels, deg=False)
    for is_overlay in False, True:
        monkeypatch.setitem(ct.config.defaults, "freqplot.Hz", hertz != is_overlay)
        monkeypatch.setitem(ct.config.defaults, "freqplot.dB", decibels != is_overlay)
        plot = system.plot_bode(ax=theirs.axes if is_overlay else Figure(), samples=1)
        x, y = theirs.lines[0, 0][0].get_data()
        ours_x, ours_y = data(plot, "nominal")
        shared = (x > ours_x[0]) & (x < ours_x[-1])
        np.testing.assert_allclose(np.interp(x, ours_x, ours_y)[shared], y[shared], 1e-3, 1e-2)
        assert plot.axes[0, 0].get_yscale() == theirs.axes[0, 0].get_yscale()
        assert plot.axes[1, 0].get_xlabel() == f"Frequency [{'Hz' if hertz else 'rad/s'}]"
    np.testing.assert_allclose(data(plot, "nominal", row=1)[1][-1], -np.arctan(30))


def test_a_result_draws_on_the_logarithmic_axes_of_python_control():
    result = rf.robustness_function(K / (s + 1), rf.PeakGain(4), 1, samples=20, rng=0)
    ax = ct.bode_plot(2 / (s + 1), Hz=True).axes[0, 0]
    x, y = data(result.plot_bode(ax, samples=1), "nominal")
    np.testing.assert_allclose(y, 2 / np.hypot(1, 2 * np.pi * x))
    with pytest.raises(ValueError, match="dB=True does not suit the axes"):
        result.plot_bode(ax, dB=True)


def test_mu_is_drawn_in_the_units_of_its_time_base():
    lag = rf.UncertainSystem(ct.tf(0.1, [1, -0.5], True), [rf.ComplexScalar()])
    mu = rf.mu_response(lag, omega=[0.1, np.pi])
    assert mu.plot().axes[0, 0].get_xlabel() == "Frequency [rad/sample]"
    plot = mu.plot(Figure(), Hz=True)
    assert plot.axes[0, 0].get_xlabel() == "Frequency [cycles/sample]"
    assert plot.lines[0, 0][0].get_xdata()[-1] == pytest.approx(0.5)


def test_set_plot_title_replaces_the_title():
    def titles(figure):
        texts = [figure.get_suptitle(), *(ax.get_title() for ax in figure.axes)]
        return [text for text in texts if text]

    system = K / (s + 1)
    plot = system.plot_bode(samples=1)
    plot.set_plot_title("mine")
    assert titles(plot.figure) == ["mine"]
    assert titles(system.plot_bode(samples=1, title="again").figure) == ["again"]
    left, right = Figure().subplots(1, 2)
    system.plot_poles(ax=left, samples=1, title="left")
    system.plot_steps(ax=right, samples=1).set_plot_title("right")
    assert titles(left.figure) == ["left", "right"]
