import numpy as np
import pytest
from scipy.linalg import block_diag

from control_robfunc.lti.modal import triangular_forms


def mode(frequency):
    return frequency * np.array([[-0.01, 1], [-1, -0.01]])


def jordan(size, pole):
    return np.eye(size, k=1) + pole * np.eye(size)


@pytest.mark.parametrize(
    ("blocks", "chains"),
    [
        ([mode(w) for w in (0.1, 0.101, 0.102, 1e3)], []),
        ([mode(1), mode(2), jordan(3, -1.0)], [3]),
        ([np.kron(np.eye(2), mode(1)) + np.eye(4, k=2), mode(3)], [2, 2]),
        ([np.diag([-1 + 2j, -2, -3j - 1]), jordan(4, -1 + 1j), jordan(2, -5)], [4, 2]),
    ],
    ids=["slow beside fast", "real chain", "chain of modes", "complex"],
)
def test_only_the_poles_of_a_jordan_chain_stay_coupled(blocks, chains):
    a = block_diag(*blocks)
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal(a.shape))[0]
    a = axes @ a @ axes.T
    forms = list(triangular_forms(a, [100], part_pairs=True))
    for t, basis in forms:
        assert not np.tril(t, -1).any()
        assert np.linalg.cond(basis) < 1e3
        np.testing.assert_allclose(a @ basis, basis @ t, atol=1e-13 * np.abs(a).max())
    assert np.count_nonzero(np.triu(forms[0][0], 1)) == sum(n * (n - 1) // 2 for n in chains)
