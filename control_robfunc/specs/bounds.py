"""Checks of a pair of bounds, and of the window in which they hold."""

import math

from .. import _checks

#: The slack of a value that is missing, or beyond all proportion. Only -inf means ill-posed.
LEAST_SLACK = -1e30


def checked_bounds(purpose: str, lower: object, upper: object) -> tuple[float | None, float | None]:
    """The two bounds as floats, with None for one that is missing or bounds nothing."""
    least, most = (
        _checked_bound("lower", lower, -math.inf),
        _checked_bound("upper", upper, math.inf),
    )
    if least is None and most is None:
        raise ValueError(
            f"{purpose} has no bound; give lower, upper or both. For stability alone, use Stable()."
        )
    if least is not None and most is not None and least > most:
        raise ValueError(f"lower = {least:g} is above upper = {most:g}; exchange them")
    return least, most


def checked_window(quantities: str, start: object, end: object) -> tuple[float, float]:
    """The ends of an interval of times or of frequencies. The second may be infinite."""
    first, last = _checks.number("start", start), _checks.number("end", end, infinite=True)
    if not 0 <= first <= last:
        raise ValueError(
            f"the {quantities} must satisfy 0 <= start <= end, got start = {first:g} and "
            f"end = {last:g}"
        )
    return first, last


def _checked_bound(name: str, bound: object, no_bound: float) -> float | None:
    if bound is None or _checks.number(name, bound, infinite=True) == no_bound:
        return None
    return _checks.number(name, bound) + 0.0
