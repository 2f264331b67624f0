"""Checks on the options of a data set."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from torchvda.core.errors import InputError


def whole_number(name: str, value: Any, least: int) -> int:
    """Return a setting, once it is known to be an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def positive_number(name: str, value: Any, most: float = math.inf) -> float:
    """Return a setting, once it is known to be finite, above zero and at most ``most``."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (math.isfinite(number) and 0 < number <= most):
        bound = f" and at most {most:g}" if math.isfinite(most) else ""
        raise InputError(f"{name} must be a number above 0{bound}, got {value!r}")
    return number


def refuse_unknown(dataset: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Raise if an option is not one of this data set's."""
    known = list(known)
    for option in given:
        if option not in known:
            raise InputError(f"{dataset} has no option {option!r}; it has {', '.join(known)}")
