"""The figures of examples/motion_stage.py, against its responses evaluated in NumPy."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

PATH = Path(__file__).parents[2] / "examples/motion_stage.py"
example = SimpleNamespace(**runpy.run_path(str(PATH)))


@pytest.mark.slow
def test_the_units_and_their_cover_have_the_sensitivity_of_their_responses():
    report, weight, worst = example.sign_off()
    x = 2j * np.pi * example.HERTZ
    data = np.array([example.as_data(own).frdata[0, 0] for own in example.measurements()])
    loops, mean = data * example.controller()(x), data.mean(axis=0) * example.controller()(x)
    assert report.passed
    # Between two noisy points the curve may come a little nearer to -1.
    for k, loop in enumerate(loops, 1):
        found = report[f"unit {k}", "margins"].worst["peak_sensitivity"].value
        assert found == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=0.01)
    radii = np.abs(weight(x) * mean)
    assert (np.abs(loops - mean) <= radii).all()
    # At each frequency the cover is a disc, whose nearest point to -1 is the worst.
    peak = (1 / (np.abs(1 + mean) - radii)).max()
    assert peak <= worst["peak_sensitivity"].bound <= min(1.02 * peak, 2)
    assert worst["gain_db"].bound >= 6
    assert worst["phase_deg"].bound >= 30
