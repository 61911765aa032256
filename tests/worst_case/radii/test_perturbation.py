"""The smallest real Δ for one matrix, in each of the cases of Qiu's construction."""

import numpy as np
import pytest

from control_robfunc.worst_case.radii.perturbation import real_perturbation
from control_robfunc.worst_case.radii.scaling import best_scaling
from tests.worst_case.test_stability_radii import real_mu


def matrices(rng):
    def real(*shape):
        return rng.normal(size=shape)

    def full(*shape):
        return real(*shape) + 1j * real(*shape)

    square, phase = full(3, 3), np.exp(1j * real(2))
    return {
        "generic": full(4, 3),
        "diagonal": np.diag(full(3)),
        "nearly diagonal": np.diag(full(3)) + 1e-9 * square,
        "repeated singular value": np.diag([*2 * phase, 0.5j]),
        "unitary": np.linalg.qr(square)[0],
        "symmetric": square + square.T,
        "imaginary": 1j * real(3, 2),
        "rank one": full(3, 1) @ full(1, 2),
        "nearly real": real(3, 3) + 1e-4j * real(3, 3),
        "nearly rank-one imaginary part": real(3, 3) + 1j * real(3, 1) * real(3) + 1e-6 * square,
    }


@pytest.mark.parametrize("kind", matrices(np.random.default_rng(0)))
def test_against_golden_section(kind):
    stack = np.array([matrices(np.random.default_rng(seed))[kind] for seed in range(10)])
    for m, mu in zip(stack, real_mu(stack), strict=True):
        with np.errstate(all="ignore"):
            delta = real_perturbation(m, 0)
            _, low, high = best_scaling(m[None], np.array([1e-16]), np.array([True]), 0)
        assert delta.dtype == float
        assert np.abs(np.linalg.eigvals(delta @ m) - 1).min() < 1e-7
        assert [1 / np.linalg.norm(delta, 2), *low, *high] == pytest.approx([mu] * 3, rel=1e-8)


def test_a_complex_number_has_none():
    with np.errstate(all="ignore"):
        assert real_perturbation(np.array([[2 + 1e-3j]]), 0) is None
