"""Checks of scalar arguments. Each returns the clean value or names what is wrong."""

import math
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real


def count(name: str, value: object, *, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int between `least` and `most`. A whole float, as 1e3, is one."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    is_whole = isinstance(value, Real) and value not in (math.inf, -math.inf) and value % 1 == 0
    if isinstance(value, bool) or not is_whole:
        raise TypeError(f"{name} must be an integer, got {value!r}")
    whole: int = int(value)  # type: ignore[call-overload]
    if whole < least:
        raise ValueError(f"{name} must be at least {least}, got {_digits(whole)}")
    if most is not None and whole > most:
        raise ValueError(f"{name} = {_digits(whole)} is too large: the limit is {most:,}")
    return whole


def _digits(whole: int) -> str:
    """An integer for a message. Python refuses to print one of thousands of digits."""
    return f"{whole:,}" if abs(whole) < 10**18 else f"{Decimal(whole):.3g}"


def number(name: str, value: object, *, infinite: bool = False) -> float:
    """Return `value` as a float that is not NaN, and finite unless `infinite` is set."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    try:
        real = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float, whose limit is 1.8e308") from None
    if math.isnan(real) or (math.isinf(real) and not infinite):
        raise ValueError(f"{name} must be {'a number' if infinite else 'finite'}, got {real}")
    return real


def positive(name: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    real = number(name, value)
    if real <= 0:
        raise ValueError(f"{name} must be positive, got {real:g}")
    return real


def seconds(name: str, value: object) -> float:
    """Return `value` as a time limit: a float above zero, which may be infinite."""
    real = number(name, value, infinite=True)
    if real <= 0:
        raise ValueError(f"{name} must be positive, got {real:g}")
    return real


def fraction(name: str, value: object) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    real = number(name, value)
    if not 0 < real < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {real:g}")
    return real


def choice(name: str, value: object, options: Sequence[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")
    return value
