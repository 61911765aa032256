"""Values, names and bad input of `Uncertainty` and the static blocks."""

import numpy as np
import pytest

import control_robfunc as rf

MIX = rf.Uncertainty(
    [
        rf.RealScalar(2),
        rf.ComplexScalar(name="c"),
        rf.ComplexBlock(2, 3),
        rf.RealVector(2, 1, name="v"),
    ]
)


@pytest.mark.parametrize("n", [0, 1, 4])
def test_names_and_shapes_of_a_batch(n):
    values = MIX.sample(n, rng=0)
    shapes = {name: batch.shape for name, batch in values.items()}
    assert shapes == {"delta[0]": (n,), "c": (n,), "delta[2]": (n, 2, 3), "v": (n, 2)}
    assert MIX.norm(values).shape == (n,)


def test_norm_is_the_largest_and_single_values_join_a_batch():
    assert MIX.norm({}) == 0
    np.testing.assert_allclose(MIX.norm({"c": 3 + 4j, "v": [[1, -1], [-3, 4]]}), [5, 7])


@pytest.mark.parametrize("scale", [1e-200, 1e-100, 1e100, 1e200])
@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (3, 3)])
def test_norm_of_a_matrix_neither_overflows_nor_underflows(scale, shape):
    value = np.random.default_rng(0).normal(size=shape)
    norm = rf.Uncertainty([rf.RealBlock(*shape, name="m")]).norm({"m": scale * value})
    assert norm / scale == pytest.approx(np.linalg.norm(value, 2))


def test_a_seed_repeats_and_nothing_else_is_touched():
    block, state = rf.RealScalar(), np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (rf.Uncertainty([block]).sample(3, rng=5)["delta[0]"] for _ in range(2))
    np.testing.assert_array_equal(first, second)
    MIX.sample(3)
    assert block.name is None
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: rf.RealScalar(0), ValueError, "repeat must be at least 1"),
        (lambda: rf.RealScalar("k"), TypeError, "repeat must be an integer"),
        (lambda: rf.ComplexScalar(name=3), TypeError, "name must be a string"),
        (lambda: rf.RealBlock(2.5, 2), TypeError, "rows must be an integer"),
        (lambda: rf.ComplexBlock(1000, 1000), ValueError, "limit is 250,000"),
        (lambda: rf.RealVector(10**6), ValueError, "limit is 5,000"),
        (lambda: rf.RealVector(2, 0.5), ValueError, "from 1 to inf"),
        (lambda: rf.RealVector(2, np.nan), ValueError, "norm must be a number"),
        (lambda: rf.Uncertainty([]), ValueError, "empty"),
        (lambda: rf.Uncertainty("abc"), TypeError, "list of uncertainty blocks"),
        (lambda: rf.Uncertainty([rf.RealScalar]), TypeError, r"blocks\[0\]"),
        (
            lambda: rf.Uncertainty([rf.RealScalar(name="delta[1]"), rf.RealScalar()]),
            ValueError,
            "repeated",
        ),
        (lambda: MIX.sample(-1), ValueError, "n must be at least 0"),
        (lambda: MIX.sample(1, 0), ValueError, "radius must be positive"),
        (lambda: MIX.sample(1, np.inf), ValueError, "radius must be finite"),
        (lambda: MIX.sample(1, sampling="cube"), ValueError, "'radial', 'ball', 'surface'"),
        (lambda: MIX.norm([1, 2]), TypeError, "must be a dict"),
        (lambda: MIX.norm({"k": 1}), ValueError, "unknown name 'k'.*'c'.*'v'"),
        (lambda: MIX.norm({"c": np.nan}), ValueError, "NaN"),
        (lambda: MIX.norm({"c": "1"}), TypeError, "numeric"),
        (lambda: MIX.norm({"delta[0]": 1j}), ValueError, "real block"),
        (lambda: MIX.norm({"v": [1, 2, 3]}), ValueError, r"shape \(2,\).*\(3,\)"),
        (lambda: MIX.norm({"c": [1, 2], "delta[0]": [1, 2, 3]}), ValueError, "differ in length"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
