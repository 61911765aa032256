"""The figures that the examples print, against published values and python-control."""

import re

import control as ct
import numpy as np
import pytest
from scipy.stats import binom

from tests.examples.running import after, printed
from tests.spacecraft import FAILURES

pytestmark = pytest.mark.slow
s = ct.tf("s")
FEW = "--samples", "300"


def test_stability(tmp_path):
    """Qiu et al., Automatica 31 (1995), and the vertex of de Gaston and Safonov's loop."""
    margins = after("Deterministic margin", printed("stability.py", tmp_path, *FEW))
    assert margins == pytest.approx([0.5141, 0.3914, 3.4174], rel=1.2e-3)


def test_the_paper(tmp_path):
    text = printed("paper.py", tmp_path, *FEW)
    margins = after("Deterministic margin", text)
    for published in (0.5141, 0.3914, 3.4174):
        assert any(margin == pytest.approx(published, rel=1.2e-3) for margin in margins)
    assert len(list(tmp_path.glob("*.png"))) == text.count("\n== ")


def test_step_response(tmp_path):
    text = printed("step_response.py", tmp_path, *FEW)
    loop = ct.feedback(800 / (s * (s + 4) * (s + 6)) * (s + 2) / (s + 10))
    info = ct.step_info(loop, np.linspace(0, 10, 20_001))
    for words, key in (("rise time", "RiseTime"), ("settling time", "SettlingTime")):
        assert after(words, text)[0] == pytest.approx(info[key], abs=1e-3)
    assert after("overshoot", text)[0] == pytest.approx(info["Overshoot"], abs=0.01)


def test_distillation(tmp_path):
    """Skogestad and Postlethwaite, section 8.11.3: μ is 0.53, and 5.8 with performance."""
    peaks = after("Peak[^\\d\\n]*", printed("distillation.py", tmp_path, *FEW))
    assert [round(peaks[0], 2), round(peaks[1], 1)] == [0.53, 5.8]


def test_satellite(tmp_path):
    """The margins are from a million frequencies."""
    assert "9.9 dB and 50.7 degrees" in printed("satellite.py", tmp_path, *FEW)


def test_two_carts(tmp_path):
    """The overshoot is worst with light masses on a stiff spring, where the gain is largest."""
    text = printed("two_carts.py", tmp_path, *FEW)
    size = after("Smallest failure sampled", text)[0]
    k, m = 1 + 0.2 * size, 1 - 0.2 * size
    loop = ct.feedback(
        100 * k / (s**2 * (m * m * s**2 + 2 * k * m)) * ((s + 1) / (s / 1e3 + 1)) ** 3
    )
    assert ct.step_info(loop, np.linspace(0, 0.2, 4001), yfinal=1)["Overshoot"] > 15
    assert "Choose gain 50" in text


def test_risk_curve(tmp_path):
    """The margin is the size at which the first corner of the box turns unstable."""
    lower = after("Deterministic margin", printed("risk_curve.py", tmp_path, *FEW))[0]
    nominal = np.array([0.5, 1, 1, 0.01, 2e-3, 2e-3, 900, 0.4])
    tolerances = np.array([10, 8, 10, 12, 25, 25, 15, 30]) / 100

    def is_stable(signs, size):
        torque, sensor, amplifier, inertia, current, lag, w, z = nominal * (
            1 + size * signs * tolerances
        )
        lags = np.polymul(np.polymul([current, 1], [lag, 1]), [1 / w**2, 2 * z / w, 1])
        top = 5.2 * torque * sensor * amplifier * np.array([1, 20])
        return np.roots(np.polyadd(np.polymul(lags, [inertia, 0, 0]), top)).real.max() < 0

    corners = 2 * np.indices([2] * 8).reshape(8, -1).T - 1
    assert all(is_stable(signs, lower) for signs in corners)
    assert not all(is_stable(signs, 1.002 * lower) for signs in corners)


def test_spacecraft(tmp_path):
    """Each count is one that the risk from 20,000 plain samples in NumPy can give."""
    printed("spacecraft.py", tmp_path, "--angles", "0", "--risk", "0.05")
    page = (tmp_path / "spacecraft.html").read_text("utf-8")
    counts = re.findall(r"<h2>(.*?)</h2>.*?([\d,]+) of ([\d,]+) plain", page, re.DOTALL)
    assert len(counts) == 7
    for name, failures, samples in counts:
        most = (1.5 * FAILURES[0].get(name, 0) + 20) / 20_000
        assert int(failures) <= binom.isf(1e-6, int(samples.replace(",", "")), most)
