"""Row-wise work on batches of perturbations, where NumPy is slow because rows are short."""

from .._types import Array
from .jit import kernel


@kernel
def centre_box(uniforms: Array, sizes: Array) -> None:
    """Map draws from [0, 1) to [-1, 1) in place, and put each row's max norm in `sizes`."""
    for i in range(uniforms.shape[0]):
        row = uniforms[i]
        for k in range(row.size):
            row[k] = 2.0 * row[k] - 1.0
        largest = 0.0
        for k in range(row.size):
            largest = max(largest, abs(row[k]))
        sizes[i] = largest


@kernel
def stretch_rows(rows: Array, picks: Array, factors: Array, scaled: Array, out: Array) -> None:
    """Set ``out[i] = rows[picks[i]]``, times ``factors[i]`` in the columns marked `scaled`."""
    for i in range(picks.size):
        source, target, factor = rows[picks[i]], out[i], factors[i]
        for k in range(source.size):
            target[k] = source[k] * (factor if scaled[k] else 1.0)
