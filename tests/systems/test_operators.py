import math
import operator

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import control_robfunc as rf
from tests.systems.helpers import assert_same, s

K = rf.Parameter("k", 2, percent=10)
SCALARS = [3, 0.5, np.float64(3), np.int32(2), np.array(1.5), (s + 1) / (s + 3)]
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv]


@pytest.mark.parametrize("operation", OPERATORS)
@pytest.mark.parametrize("other", [*SCALARS, ct.ss(-2, 1, 3, 1)], ids=lambda x: type(x).__name__)
@pytest.mark.parametrize("mine", [lambda k: k, lambda k: (s + k) / (s + 5)], ids=["gain", "lead"])
def test_operands_in_either_order_against_python_control(operation, other, mine):
    plain, plain_other = mine(2.3) * ct.tf(1, 1), other * ct.tf(1, 1)
    assert_same(operation(mine(K), other).substitute({"k": 2.3}), operation(plain, plain_other))
    assert_same(operation(other, mine(K)).substitute({"k": 2.3}), operation(plain_other, plain))


def test_a_transfer_matrix_can_be_divided():
    plant = ct.tf([[[1], [2]]], [[[1, 1], [1, 2]]])
    assert_allclose((plant / K).substitute({"k": 4})(1j), plant(1j) / 4)


def test_the_way_round_division_leaves_other_conversions_alone():
    with pytest.raises(TypeError):
        ct.feedback(1 / s, K)
    assert np.array(K).shape == ()


def test_matrices_of_parameters_behave_as_with_numbers():
    def matrix(k):
        coupling = np.array([[1.0, -1], [-1, 1]])
        table = np.array([[k, 1], [0, -1 / k]]) @ coupling
        coupling += k * np.eye(2)
        row = np.array([[1, 2]]) @ coupling
        return np.block([[table, coupling / k], [row, np.array([[np.square(k), np.sum([k, 1])]])]])

    assert_allclose(rf.ss([], [], [], matrix(K)).substitute({"k": 3}).D, matrix(3.0))


def test_a_flat_array_is_a_column_on_the_right_of_matmul():
    assert_allclose(((K * np.eye(2)) @ np.array([1, 3])).nominal.D, [[2], [6]])


@pytest.mark.parametrize(
    "function",
    [
        math.sqrt,
        float,
        np.isnan,
        lambda p: max(p, 1),
        lambda p: np.sqrt(p * s),
        lambda p: (p * s) ** 0.5,
    ],
)
@pytest.mark.parametrize("operand", [K, 2 * K], ids=["parameter", "expression"])
def test_what_needs_a_plain_number_points_to_from_function(function, operand):
    with pytest.raises(TypeError, match="from_function"):
        function(operand)


@pytest.mark.parametrize(
    ("other", "error", "message"),
    [
        (None, TypeError, "unsupported operand"),
        (1j, TypeError, "real number"),
        (np.array([[1j, 1]]), TypeError, "real numbers"),
        (np.nan, ValueError, "finite"),
        (np.array([1, np.inf]), ValueError, "infinite"),
        (np.ones((2, 2, 2)), ValueError, "rows and columns"),
        (ct.frd([1, 2], [1, 2]), ValueError, "data are too short"),
    ],
)
def test_bad_operands(other, error, message):
    with pytest.raises(error, match=message):
        K + other
