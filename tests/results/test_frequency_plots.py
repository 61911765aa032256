"""Bode, Nichols and Nyquist plots of samples: what is drawn, against closed forms."""

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_robfunc as rf

s = ct.tf("s")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def study(system, spec, radius=1.5):
    return rf.robustness_function(
        system, spec, radius, samples=50, rng=0, progress=False, method="reference"
    )


def third_order():
    k = rf.Parameter("k", 2, spread=1)
    return rf.feedback(k / (s * (s + 1) * (s + 2)) * rf.AnalysisPoint("u"))


def labelled(plot, label):
    (line,) = (line for line in plot.lines[0, 0] if line.get_label() == label)
    return line.get_data()


def coloured(plot, colour):
    return [line.get_data() for line in plot.lines[0, 0] if line.get_color() == colour]


@pytest.mark.parametrize("dt", [0, 0.1])
def test_bode_shows_the_top_of_a_sharp_resonance(dt):
    resonance = ct.tf(1, [1, 2e-4, 1])
    resonance = ct.c2d(ct.ss(resonance), dt) if dt else resonance
    system = rf.Parameter("k", 1, percent=50) * resonance
    plot = study(system, rf.PeakGain(6000)).plot_bode(samples=20, dB=True)
    omega, gain = labelled(plot, "nominal")
    assert gain == pytest.approx(ct.mag2db(resonance.frequency_response(omega).magnitude), abs=1e-6)
    assert gain.max() == pytest.approx(ct.mag2db(5000), abs=0.01)
    limit = labelled(plot, "peak gain ≤ 6000")[1][0]
    assert limit == pytest.approx(ct.mag2db(6000))
    passing, failing = ([y.max() for _, y in coloured(plot, c)] for c in ("tab:blue", "tab:red"))
    assert len(passing) + len(failing) == 20
    assert max(passing) < limit < min(failing)


def test_bode_takes_its_signals_from_the_limit():
    system = rf.Parameter("k", 1, percent=50) * ct.ss(-1, [[1, 4]], 1, 0)
    result = study(system, rf.PeakGain(5, input=1))
    for chosen, dc in ({}, 4), ({"input": 0}, 1), ({"input": [0, 1]}, np.sqrt(17)):
        plot = result.plot_bode(plt.subplots()[1], samples=2, dB=True, **chosen)
        assert labelled(plot, "nominal")[1][0] == pytest.approx(ct.mag2db(dc), abs=1e-2)
        assert len(coloured(plot, "tab:orange")) == (not chosen)


def test_nichols_marks_the_curves_that_cross_the_margin():
    plot = study(third_order(), rf.LoopMargins(gain_db=8)).plot_nichols(samples=20)

    def margin(curve):
        return -np.interp(180, -curve[0], curve[1])

    assert margin(labelled(plot, "nominal")) == pytest.approx(ct.mag2db(3), abs=0.02)
    assert max(map(margin, coloured(plot, "tab:red"))) < 8
    assert min(map(margin, coloured(plot, "tab:blue"))) > 8
    phases, gains = labelled(plot, "gain margin ≥ 8 dB")
    assert [*phases[:2], *gains[:2]] == pytest.approx([-180, -180, -8, 8])


def test_nyquist_draws_each_margin_where_it_is_just_met():
    spec = rf.LoopMargins(gain_db=6, phase_deg=30, disk=0.4, delay=0.1)
    plot = study(third_order(), spec).plot_nyquist(samples=5)
    gain, phase, disk = (
        np.array([1, 1j]) @ labelled(plot, label)
        for label in ("gain margin ≥ 6 dB", "phase margin ≥ 30°", "disk margin ≥ 0.4")
    )
    assert gain == pytest.approx([-(10**-0.3), -(10**0.3)])
    assert -phase[[0, -1]] == pytest.approx(np.exp(1j * np.radians([-30, 30])))
    assert np.abs(1 / (1 + disk) - 0.5) == pytest.approx(1 / 0.4)


def test_a_static_system_and_one_without_a_point():
    result = study(rf.Parameter("k", 2, spread=1) * ct.tf(1, 1), rf.PeakGain(3))
    assert labelled(result.plot_bode(samples=3), "nominal")[1] == pytest.approx(2)
    with pytest.raises(ValueError, match="plot_nichols needs to know where to break the loop"):
        result.plot_nichols()
