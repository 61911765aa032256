"""One seed, and an independent random stream for each purpose."""

from numbers import Integral

import numpy as np

from .._types import Array, Seed
from ..sampling.sampler import stream
from ..uncertainty.space import Space

MAIN, PILOT, INTERIOR, FINGERPRINT, DIAGNOSIS = range(5)


def checked_seed(rng: Seed) -> int | None:
    """The one integer that stands for `rng`, so that a run can be recorded and repeated."""
    if rng is None:
        return None
    if isinstance(rng, Integral) and not isinstance(rng, bool):
        if int(rng) < 0:
            raise ValueError(f"rng must not be negative, got {rng}")
        return int(rng)
    try:
        return int.from_bytes(np.random.default_rng(rng).bytes(16), "little")
    except TypeError:
        raise TypeError(
            f"rng must be None, an integer seed or a numpy.random.Generator, got {rng!r}"
        ) from None


def fresh_seed() -> int:
    """A seed from the operating system."""
    return int.from_bytes(np.random.default_rng().bytes(16), "little")


def radial_points(space: Space, n: int, radius: float, seed: int, *key: int) -> Array:
    """Independent samples of the radial measure."""
    space.check_radius(radius)
    rng = stream(seed, *key)
    points, sizes = space.draw(rng, n)
    return space.stretch(points, radius * rng.random(n) / sizes)
