"""A fitted weight against the errors of its plants, worked out from their formulas."""

import control as ct
import numpy as np
import pytest

import control_robfunc as rf

s = ct.tf("s")
OMEGA = np.geomspace(0.01, 100, 200)
X = 1j * OMEGA


def excess_db(weight, errors, x=X):
    return 20 * np.log10(np.abs(weight(x)) / np.max(np.abs(errors), axis=0))


def test_a_smooth_error_is_covered_within_a_decibel():
    nominal = 2.5 / (2.5 * s + 1)
    responses = [k * np.exp(-0.2 * X) / (lag * X + 1) for k in (2, 3) for lag in (2, 3)]
    weight = rf.fit_weight([ct.frd(own, OMEGA) for own in responses], nominal, order=3)
    excess = excess_db(weight, responses / nominal(X) - 1)
    assert excess.min() >= 0
    assert excess.mean() < 1
    assert len(weight.poles()) == 3
    assert max(weight.poles().real.max(), weight.zeros().real.max()) < 0


def test_an_error_of_that_order_is_found_again():
    error, nominal = 0.3 * (s**2 + s + 1) / (s**2 + 0.4 * s + 9), 1 / (s + 1)
    weight = rf.fit_weight([ct.frd(nominal + error, OMEGA)], nominal, kind="additive")
    assert excess_db(weight, [error(X)]) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("dt", [0, 0.05])
def test_models_are_covered_between_any_points(dt):
    plants = [w**2 / (s**2 + 0.02 * w * s + w**2) for w in (1, 0.9, 1.07)]
    nominal, *plants = [ct.c2d(own, dt) for own in plants] if dt else plants
    weight, omega = rf.fit_weight(plants, nominal), np.geomspace(0.01, 60, 100_000)
    x = np.exp(1j * omega * dt) if dt else 1j * omega
    assert weight.dt == dt
    assert excess_db(weight, [own(x) / nominal(x) - 1 for own in plants], x).min() > -1e-6


def test_the_kind_says_on_which_side_the_error_is():
    nominal, change = np.array([[1, 2], [0, 0.1]]), np.array([[0, 0.1], [0.02, 0]])
    data = [ct.frd(x[:, :, None] / (X + 1), OMEGA) for x in (nominal, nominal + change)]
    inverse = np.linalg.inv(nominal)
    for kind, error in (("input", inverse @ change), ("output", change @ inverse)):
        weight = rf.fit_weight(data[1:], data[0], order=0, kind=kind)
        assert weight.dcgain() == pytest.approx(np.linalg.norm(error, 2))


def test_each_plant_is_covered_on_its_own_grid():
    nominal, coarse = 1 / (s + 1), OMEGA[5:-5:7] * 1.01
    plants = [ct.frd(1.1 * nominal, OMEGA[1:-1]), rf.measured(ct.frd(0.7 * nominal, coarse))]
    assert rf.fit_weight(plants, ct.frd(nominal, OMEGA), order=0).dcgain() == pytest.approx(
        0.3, 1e-4
    )


@pytest.mark.parametrize(
    ("plants", "nominal", "message"),
    [
        ([], 1 / (s + 1), "empty"),
        ([1 / (s + 1)], 1 / (s + 1), "nothing to cover"),
        ([rf.Parameter("k", 1, percent=5) / (s + 1)], 1 / (s + 1), "plant 0 is uncertain"),
        ([ct.frd(1 / (s + 2), OMEGA)], ct.frd(1 / (s + 1), OMEGA[:100]), "Cut all data"),
        ([ct.frd(1 / (s + 2), [0.5, 1, 2])], (s**2 + 1) / (s + 1) ** 2, "at the frequency 1:"),
        ([ct.append(1 / (s + 1), 1 / (s + 2))], 1 / (s + 1), "is 2x2"),
    ],
)
def test_errors_name_the_cause(plants, nominal, message):
    with pytest.raises(ValueError, match=message):
        rf.fit_weight(plants, nominal)
