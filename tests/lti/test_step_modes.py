"""The expansions into modes keep within their error bounds, and searches within theirs."""

import mpmath
import numpy as np
import pytest

from control_robfunc.kernels.step_search import enclose
from control_robfunc.kernels.step_stack import work_arrays
from control_robfunc.lti.step.clusters import careful_response
from control_robfunc.lti.step.modes import Channel, Probe, compiled_responses, lapack_responses
from tests.lti.step_oracles import lags, random_system


def channel(system, a=None):
    return Channel((system.A if a is None else a)[None], system.B.T, system.C, system.D[0])


def compiled(system, discrete, impulse=False, **options):
    return compiled_responses(system.matrices(), [Probe(0, 0, impulse)], discrete, **options)[0]


def response(responses, times):
    poles, weights = responses.transient(0).T
    return responses.finals[0] + (np.exp(np.outer(times, poles)) @ weights).real


def exact_response(system, discrete, impulse, count):
    """The response at the times 0, 1, 2, ..., with 40 digits."""
    a, b, c, d = (part[0] for part in system)
    with mpmath.workdps(40):
        jump = mpmath.matrix(np.block([[a, b[:, None]], [0 * b, float(discrete)]]))
        jump = jump if discrete else mpmath.expm(jump)
        state, row, found = mpmath.matrix([0] * len(a) + [1]), mpmath.matrix([*c, d]).T, []
        if impulse:
            state = mpmath.matrix([*b, 0])
        for _ in range(count):
            found.append(float((row * state)[0]))
            state = jump * state
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("impulse", [False, True])
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_error_bounds_hold_against_mpmath(seed, discrete, impulse):
    source = random_system(seed)
    system = channel(source, np.eye(source.nstates) + source.A / 200 if discrete else None)
    if discrete and np.abs(np.linalg.eigvals(system.a)).max() >= 1:
        system = channel(source, source.A / 10)
    exact, times = exact_response(system, discrete, impulse, 30), np.arange(30)
    for found in (
        compiled(system, discrete, impulse),
        compiled(system, discrete, impulse, repeated=True),
        *lapack_responses(system.matrices(), [Probe(0, 0, impulse)], discrete),
    ):
        assert np.abs(response(found, times) - exact).max() <= found.errors[0]
    found = compiled(system, discrete, impulse)
    if not impulse and found.errors[0] < np.inf:
        final = careful_response(system, discrete).finals[0]
        errors = np.abs(response(found, times) - found.finals[0] - (exact - final))
        rate = min(-found.transient(0)[:, 0].real.max(), 0.1 if discrete else np.inf)
        fade = np.exp(-5 / 6 * rate * times)
        assert np.all(errors <= 4 * found.errors[0] * fade + 1e-14 * np.abs([*exact, final]).max())
    found = careful_response(system, discrete, impulse)
    error = np.abs(response(found, times) - exact).max()
    assert error <= 1e-10 * np.abs(response(found, np.r_[times, 30 * 2 ** times[:20]])).max()


def test_compiled_bounds_are_narrow_enough_to_use():
    assert compiled(channel(lags([1, 2, 30, 400])), False).errors[0] < 1e-10
    assert compiled(channel(lags([1, 1, 1, 5])), False, repeated=True).errors[0] < 1e-7
    # The standard shifts of the QR algorithm make no progress on a cyclic permutation.
    cycle = np.roll(np.eye(6), 1, axis=0) - 2 * np.eye(6)
    assert compiled(channel(lags([1] * 6), cycle), False).errors[0] < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("order", [4, 10])
def test_enclosure_is_above_the_transient(order, discrete):
    rng, series = np.random.default_rng(order), work_arrays()[1]
    for _ in range(400):
        frequencies = np.sort(rng.choice([0, 0, 1, 1.01, 3.1, np.pi], 4))
        poles = -(10 ** rng.uniform(-3, 0.5, 4)) + 1j * frequencies
        weights = rng.normal(size=4) + 1j * rng.normal(size=4)
        h = np.ceil(10 ** rng.uniform(0, 2)) if discrete else 10 ** rng.uniform(-2, 2)
        t, scale = h + rng.integers(3), rng.normal()
        times = t + (np.arange(-h, h + 1) if discrete else np.linspace(-h, h, 2001))
        dense = scale * (np.exp(np.outer(times, poles)) @ weights).real
        modes = np.column_stack([poles, weights])
        value, bound, _ = enclose(modes, discrete, scale, t, h, series, order)
        assert value == pytest.approx(dense[len(dense) // 2], abs=1e-12)
        assert bound >= dense.max() - 1e-12
