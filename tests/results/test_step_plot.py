"""The plot of time responses over their limits."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc import ResponseBounds

K = rf.Parameter("k", 1, percent=50)


def lines(plot, **style):
    return [
        line
        for line in plot.lines[0, 0]
        if all(getattr(line, f"get_{name}")() == value for name, value in style.items())
    ]


@pytest.fixture(scope="module")
def run():
    """The impulse responses are k exp(-t) and exp(-k t)."""
    a, c = [[-1, 0], [0, -K]], [[K, 0], [0, 1]]
    system = rf.ss(a, [[1], [1]], c, [[0], [0]], outputs=["y", "u"])
    spec = (
        ResponseBounds(-0.1, 1.2, response="impulse", output="y")
        & ResponseBounds(upper=0.2, response="impulse", start=2, end=3, output=0)
        & ResponseBounds(upper=1.3, output="u")
    )
    return rf.robustness_function(system, spec, 1, samples=100, rng=0)


def test_impulse_responses_are_drawn_over_their_corridor(run):
    plot = run.plot_steps(samples=40)
    assert plot.axes[0, 0].get_title().startswith("Impulse responses")
    time, nominal = lines(plot, label="nominal")[0].get_data()
    np.testing.assert_allclose(nominal, np.exp(-time), atol=1e-9)
    (late,) = lines(plot, label="≤ 0.2 from t = 2 to 3")
    np.testing.assert_array_equal(late.get_xydata()[:2], [[2, 0.2], [3, 0.2]])
    assert len(lines(plot, linestyle="--")) == 2
    gains = {
        colour: [line.get_ydata()[0] for line in lines(plot, color=colour)]
        for colour in ("0.6", "tab:blue", "tab:red")
    }
    assert max(gains["0.6"]) < 1 / 1.3 < min(gains["tab:blue"])
    assert max(gains["tab:blue"]) < 1.2 < min(gains["tab:red"])


def test_the_channel_chooses_the_response_and_its_limits(run):
    plot = run.plot_steps(samples=3, output="u")
    assert [line.get_label() for line in lines(plot, linestyle="--")] == ["≤ 1.3"]
    assert plot.axes[0, 0].get_title().startswith("Step responses")
    assert run.plot_steps(samples=3, response="step").axes[0, 0].get_ylabel() == "u"
    assert not lines(run.plot_steps(samples=3, output="u", response="impulse"), linestyle="--")
    with pytest.raises(ValueError, match="response must be one of"):
        run.plot_steps(response="ramp")


@pytest.mark.parametrize("setting", ["squeeze_frequency_response", "squeeze_time_response"])
def test_defaults_of_python_control_do_not_matter(setting, monkeypatch):
    system, spec = K * ct.tf(2, [1, 1, 1]), rf.StepSpec(overshoot=20)
    result = rf.robustness_function(system, spec, 1, samples=50, rng=0)
    monkeypatch.setitem(ct.config.defaults, f"control.{setting}", False)
    (limit,) = lines(result.plot_steps(samples=3), label="overshoot 20%")
    np.testing.assert_allclose(limit.get_ydata(), 2.4)
