"""Requirements on measured data, against the models that the data came from."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf
from control_robfunc.specs.specification import bind
from tests.specs.judging import explanation

s = ct.tf("s")
STABLE = rf.Stable()
MARGINS = rf.LoopMargins(gain_db=3, peak_sensitivity=9, crossover=1e-3)
ALL = MARGINS & rf.PeakGain(9) & rf.H2Norm(99) & rf.Bandwidth(1e-3, input=0, output=0)

#: A suspended mass with one mode, and a PID controller with a notch.
STAGE = 1.5625 / (s**2 + 0.05 * s + 0.04) * (s**2 + 16 * s + 400**2) / (s**2 + 20 * s + 500**2)
PID = 1200 * (1 + 10 / s) * (s / 20 + 1)
NOTCHED = PID / (s / 180 + 1) * (s**2 + 50 * s + 500**2) / (s**2 + 700 * s + 500**2)
SAMPLED, DIGITAL = (
    ct.c2d(1 / (s * (s + 1)), 0.1),
    ct.c2d((2 * s + 1) / (0.2 * s + 1), 0.1, "tustin"),
)
#: The distillation column of Skogestad, Morari and Doyle (1988), which is ill-conditioned.
GAINS = np.array([[87.8, -86.4], [108.2, -109.6]])
COLUMN = ct.ss(-np.eye(2) / 75, np.eye(2) / 75, GAINS, 0)
#: One rigid-body mode that shows in every entry, and a flexible one.
RIGID = np.array([[1], [0.8]]) * ct.ss(1 / (s**2 + 1e-3 * s + 1e-6)) * np.array([[1, 0.8]])
BEAM = RIGID + np.array([[1], [-1]]) * ct.ss(1 / (s**2 + 2 * s + 400)) * np.array([[1, -1]])


def data(plant, frequencies, time=0.0, noise=0.0):
    x = np.exp(1j * frequencies * plant.dt) if plant.dt else 1j * frequencies
    values = plant(x, squeeze=False) * np.exp(-1j * frequencies * time)
    errors = np.random.default_rng(0).uniform(-noise, noise, (2, *values.shape))
    return ct.frd(values * (1 + errors[0] + 1j * errors[1]), frequencies, dt=plant.dt)


def closed(plant, controller):
    size = plant.ninputs
    return rf.feedback(plant * rf.AnalysisPoint("u", size) * controller, np.eye(size))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "time", "controller", "frequencies", "unstable_poles"),
    [
        (STAGE, 5e-4, NOTCHED, np.logspace(0.5, 4, 600), 0),
        (STAGE, 5e-4, NOTCHED, np.linspace(0, 20_000, 10_001), 0),
        (STAGE, 5e-4, PID, np.logspace(0.5, 4.5, 1000), 0),
        (1 / (s**2 + 0.03 * s + 0.56), 1e-3, NOTCHED / 3, np.logspace(0, 4, 600), 0),
        (1 / (10 * s + 1), 3, 1 + 0.1 / s, np.logspace(-3, 2, 500), 0),
        (1 / (10 * s + 1), 3, 1 + 0.1 / s, np.linspace(0, 10, 500), 0),
        (1 / (s - 1) / (0.05 * s + 1), 0, 3 + 1 / s, np.logspace(-2, 3, 400), 1),
        (SAMPLED, 0, DIGITAL, np.linspace(0, np.pi / 0.1, 2001)[1:], 0),
        (SAMPLED, 0, DIGITAL, np.logspace(-2, 1.3, 400), 0),
        (ct.c2d(1 / (s - 1), 0.1), 0, 3, np.geomspace(0.01, np.pi / 0.1, 400), 1),
        (COLUMN, 0.5, ct.ss(0.7 * (75 + 1 / s)) * np.linalg.inv(GAINS), np.logspace(-4, 2, 500), 0),
        (BEAM, 0.01, ct.ss((s + 0.5) / (0.05 * s + 1)) * np.eye(2), np.logspace(-1, 3, 800), 0),
    ],
)
def test_data_give_the_answers_of_their_model(plant, time, controller, frequencies, unstable_poles):
    measured = rf.measured(data(plant, frequencies, time), unstable_poles=unstable_poles)
    model = plant * rf.delay(time, order=None)
    expected = ALL.evaluate(closed(model, controller))
    assert ALL.evaluate(closed(measured, controller)) == pytest.approx(expected, rel=1e-3)
    for gain in (-1, 10 ** (expected["gain_db"] / 20 + 0.01)):
        verdict = STABLE.holds(closed(model, gain * controller))
        assert STABLE.holds(closed(measured, gain * controller)) == verdict


def test_noise_moves_the_margins_by_no_more_than_its_size():
    # Each value is off by at most ε = 0.02 √2, and the cubic between points by at most twice that.
    frequencies, error = np.linspace(0, 5000, 10_001), 2 * 0.02 * np.sqrt(2)
    found = MARGINS.evaluate(closed(rf.measured(data(STAGE, frequencies, 5e-4, 0.02)), NOTCHED))
    expected = MARGINS.evaluate(closed(STAGE * rf.delay(5e-4, order=None), NOTCHED))
    distances = [1 / own["peak_sensitivity"] for own in (found, expected)]
    assert distances[0] == pytest.approx(distances[1], abs=error * (1 + distances[1]))
    assert found["crossover"] == pytest.approx(expected["crossover"], rel=error)


def test_frequencies_may_be_unsorted_and_repeated_and_grids_may_differ():
    frequencies = np.random.default_rng(0).permutation(np.tile(np.logspace(-2, 2, 300), 2))
    plant = rf.measured(ct.frd(1 / (1j * frequencies * (1j * frequencies + 1)), frequencies))
    controller = data((s + 1) / (0.1 * s + 1), np.logspace(-1.5, 3, 177))
    found = MARGINS.evaluate(closed(plant, controller))
    assert found == pytest.approx(MARGINS.evaluate(closed(1 / s, 1 / (0.1 * s + 1))), rel=1e-5)


def test_the_unstable_poles_of_a_fraction_count_once():
    plant = rf.measured(data(1 / (s - 1), np.logspace(-2, 3, 300)), unstable_poles=1)
    assert STABLE.holds(plant * (3 + 1 / s) / (1 + plant * (3 + 1 / s)))
    assert not STABLE.holds(plant)
    assert "1 unstable pole" in explanation(STABLE, plant / (1 + 0.5 * plant))


def test_a_resonance_of_the_controller_between_two_points_is_seen():
    plant = rf.measured(data(1 / (s + 1), np.logspace(-2, 2, 60)))
    for gain, is_stable in ((1e-5, True), (-3e-4, False)):
        controller = (0.5 + 0.5 / s) * (1 + gain * s / (s**2 + 1e-5 * s + 4.1))
        assert STABLE.holds(closed(1 / (s + 1), controller)) == is_stable
        assert STABLE.holds(closed(plant, controller)) == is_stable


@pytest.mark.parametrize(
    ("frd", "controller", "message"),
    [
        (data(STAGE, np.geomspace(3, 40, 100)), NOTCHED, "too short.* frequency 40,"),
        (data(1 / (s + 1), np.logspace(-2, 2, 12), 3), 5, "too coarse.* 0.657933 and 1.51991"),
        (data(100 / s / (s**2 + 0.02 * s + 100), np.logspace(-2, 2.05, 60)), 0.05, "too coarse"),
        (data(1 / (s - 1), np.logspace(-2, 3, 300)), 3, "unstable_poles"),
        (data(1 / s, np.logspace(0, 2, 300), np.pi / 2), 0.9, "first frequency, 1,"),
        (data(BEAM, np.logspace(-1, 3, 300), noise=0.02), np.eye(2), "noise"),
    ],
)
def test_what_the_data_leave_open_is_refused(frd, controller, message):
    with pytest.raises(ValueError, match=message):
        STABLE.holds(closed(rf.measured(frd), controller))


@pytest.mark.parametrize(
    ("spec", "plant", "message"),
    [
        (rf.PeakGain(100), 1 / (s**2 + 0.002 * s + 1), "too coarse"),
        (rf.H2Norm(100), 1 / (s**2 + 0.002 * s + 1), "too coarse"),
        (rf.PeakGain(1e5), 1 / s**2, "rising below"),
        (rf.H2Norm(100), 1 / (s + 200), "above their last frequency"),
        (rf.Bandwidth(150), 1 / (s + 200), "too short"),
        (rf.GainBounds(upper=1, start=200), 1 / (s + 1), "outside the band"),
        (rf.PolesIn(rf.HalfPlane(-0.5)), 1 / (s + 1), "state matrix"),
        (rf.StepSpec(overshoot=10), 1 / (s + 1), "measured data"),
    ],
)
def test_what_cannot_be_measured_is_refused(spec, plant, message):
    with pytest.raises(ValueError, match=message):
        spec.holds(rf.measured(data(plant, np.logspace(-2, 2, 400))))


@pytest.mark.parametrize(
    ("values", "frequencies", "dt", "message"),
    [
        ([1, np.nan, 1, 1], [1, 2, 3, 4], 0, "NaN at the frequency 2"),
        ([1, 1, 1, 1], [-1, 2, 3, 4], 0, "not negative"),
        ([1, 1, 1, 1], [0, 2, 2, 4], 0, "too short"),
        ([1, 1, 1, 1], [1, 2, 3, 4], 1, "Nyquist"),
    ],
)
def test_bad_data_are_refused(values, frequencies, dt, message):
    with pytest.raises(ValueError, match=message):
        rf.measured(ct.frd(values, frequencies, dt=dt))


def test_the_response_is_the_data_and_ends_with_them():
    frd = data(STAGE, np.logspace(0.5, 4, 50), noise=0.02)
    np.testing.assert_allclose(rf.measured(frd)(1j * frd.omega), frd.frdata[0, 0], rtol=1e-10)
    for point in (1j, 1 + 10j):
        with pytest.raises(ValueError, match=r"band|imaginary axis"):
            rf.measured(frd)(point)


def test_a_sample_beyond_the_data_fails_with_a_warning():
    gain = rf.Parameter("gain", 1, bounds=(0.5, 100))
    model = rf.feedback(gain * rf.measured(data(1 / s, np.logspace(-2, 1, 100))))._model
    with pytest.warns(UserWarning, match="count as failures.*too short"):
        passed = bind(STABLE, model, None).passes(model.batch(np.array([[0.0], [1.0]])))
    assert passed.tolist() == [True, False]


@pytest.mark.slow
def test_a_risk_says_what_it_rests_on():
    # The loop is stable while the gain is below π / 2.
    gain = rf.Parameter("gain", 1.5, bounds=(1, 2))
    loop = rf.feedback(gain * data(1 / s, np.logspace(-2, 1.5, 300), 1))
    risk = rf.failure_probability(loop, confidence=1 - 1e-6, rng=0)
    assert risk.low < 2 - np.pi / 2 < risk.high
    assert "from 0.01 to 31.6228" in str(risk)
    assert "no unstable poles" in str(risk)
