"""Checks on numbers that users give."""

import math
from numbers import Integral, Real
from typing import Any

from torchvda.core.errors import InputError


def is_whole(value: Any, least: float = -math.inf) -> bool:
    """Tell whether a value is an integer of at least ``least``. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def whole_number(name: str, value: Any, least: int) -> int:
    """Return a setting, once it is known to be an integer of at least ``least``."""
    if not is_whole(value, least):
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def positive_number(name: str, value: Any, most: float = math.inf) -> float:
    """Return a setting, once it is known to be finite, above zero and at most ``most``."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and 0 < number <= most):
        bound = f" and at most {most:g}" if math.isfinite(most) else ""
        raise InputError(f"{name} must be a number above 0{bound}, got {value!r}")
    return number
