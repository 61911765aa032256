"""The inner loops of proofs on boxes: products of Taylor models, and sums of random variables."""

import numpy as np

from .._types import Array
from .constants import EPS
from .jit import kernel

#: It is added to every remainder, and exceeds all that underflow can take from a sum of products.
UNDERFLOW = 1e-290


@kernel
def _sizes(models: Array, degrees: Array) -> tuple[Array, Array]:
    """The sum of the moduli of the coefficients of each degree, and which terms are present.

    The remainder counts as the last degree.
    """
    entries, rows, boxes = models.shape
    sums = np.zeros((entries, degrees[-1] + 1, boxes))
    present = np.zeros((entries, rows), np.bool_)
    for entry in range(entries):
        for row in range(rows):
            source, target, count = models[entry, row], sums[entry, degrees[row]], 0
            for box in range(boxes):
                target[box] += abs(source[box])
                count += source[box] != 0
            present[entry, row] = count > 0
    return sums, present


@kernel
def sum_products(
    left: Array, right: Array, plan: Array, weights: Array, pairs: Array, degrees: Array, out: Array
) -> None:
    """Add ``weight * left[i] * right[j]`` to ``out[k]`` for each row (k, i, j) of `plan`.

    The axes of a Taylor model are (entry, term, box), and its last term is the remainder. A row
    (c, a, b) of `pairs` says that the terms a and b multiply to the term c.

    Let Lₚ and Rₚ be the sums of the moduli of the coefficients of degree p, with the remainder
    as degree K + 1. No monomial exceeds 1 on the box, so all that the product leaves out is at most
    the sum of LₚR_q over p + q > K. A coefficient is a sum of N rounded products, and so errs by
    at most (N + 4) ε times the sum of their moduli (Higham, Accuracy and Stability of Numerical
    Algorithms, section 3.1). The same factor covers the rounding of the remainder itself.
    """
    left_sums, left_present = _sizes(left, degrees)
    right_sums, right_present = _sizes(right, degrees)
    boxes, beyond = out.shape[2], degrees[-1]
    counts = np.zeros(len(out), np.int64)
    for step in range(len(plan)):
        counts[plan[step, 0]] += 1
    for step in range(len(plan)):
        k, i, j, weight = plan[step, 0], plan[step, 1], plan[step, 2], weights[step]
        for pair in range(len(pairs)):
            c, a, b = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
            if left_present[i, a] and right_present[j, b]:
                for box in range(boxes):
                    out[k, c, box] += weight * left[i, a, box] * right[j, b, box]
        # A monomial of degree K has at most 2^K divisors, and a sum of moduli has `rows` terms.
        rounding = (counts[k] * (2**beyond + beyond**2) + 2 * len(degrees) + 8) * EPS
        for p in range(beyond + 1):
            for q in range(beyond + 1):
                share = abs(weight) * (rounding + (p + q >= beyond))
                for box in range(boxes):
                    out[k, -1, box] += share * left_sums[i, p, box] * right_sums[j, q, box]
        for box in range(boxes):
            out[k, -1, box] += UNDERFLOW


@kernel
def convolve_masses(masses: Array, counts: Array, out: Array) -> None:
    """For each box, the distribution of a sum of independent whole numbers.

    ``counts[box, i]`` is how many values, from 0 up, number i can take. `masses` lists their
    probabilities, for one number after another and within that for one box after another.
    """
    boxes, numbers = counts.shape
    out[:, 0] = 1.0
    lengths, start, previous = np.ones(boxes, np.int64), 0, np.empty(out.shape[1])
    for i in range(numbers):
        for box in range(boxes):
            total, length = out[box], lengths[box]
            for k in range(length):
                previous[k] = total[k]
                total[k] = 0.0
            for shift in range(counts[box, i]):
                mass, target = masses[start + shift], total[shift:]
                for k in range(length):
                    target[k] += mass * previous[k]
            start += counts[box, i]
            lengths[box] += counts[box, i] - 1
