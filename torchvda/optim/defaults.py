"""The settings of a fit, and what ``"auto"`` means."""

import math
from numbers import Real
from typing import Any

from torchvda.core.errors import InputError
from torchvda.core.simplex import circumradius, maximal_epsilon

Hyperparameter = float | str

#: The bounds of the automatic ridge.
LEAST_RIDGE = 3e-3
_MOST_RIDGE = 3.0


def parse_setting(
    name: str, value: Any, words: tuple[str, ...], unit: str | None
) -> Hyperparameter:
    """Check a setting that is a number of at least 0, one of ``words``, or ``"share*unit"``."""
    if isinstance(value, str):
        if value in words or (unit is not None and share_of(value, unit) is not None):
            return value
    elif isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        return float(value)
    forms = ["a number of at least 0", *map(repr, words), *([f"'0.5*{unit}'"] if unit else [])]
    raise InputError(f"{name} must be {', '.join(forms[:-1])} or {forms[-1]}, got {value!r}")


def share_of(text: str, unit: str) -> float | None:
    """Return 0.5 for ``"0.5*unit"``, and None for text of another form."""
    share, _, word = text.partition("*")
    try:
        return float(share) if word.strip() == unit and 0 <= float(share) < math.inf else None
    except ValueError:
        return None


def resolve_epsilon(setting: Any, num_classes: int, per_class: bool) -> float:
    """Return the dead zone's radius.

    A wide dead zone counters the masking of classes, which grows with their number. But near the
    circumradius, where few classes would put it, hardly any signal is left to fit. So ``"auto"``
    starts at 0.59 of the circumradius for two classes and is maximal from ten on.
    """
    value = parse_setting("epsilon", setting, ("auto", "max"), "max")
    bound = circumradius(num_classes, per_class=per_class)
    widest = maximal_epsilon(num_classes, per_class=per_class)
    if value == "auto":
        value = min(widest, (0.55 + 0.02 * num_classes) * bound)
    elif isinstance(value, str):
        share = share_of(value, "max")
        value = widest if share is None else share * widest
    assert isinstance(value, float)
    if value >= bound:
        raise InputError(
            f"epsilon must be below {bound:.4g}, got {setting}: every dead zone would hold the "
            "centre of the simplex, so a model with no features would have zero loss"
        )
    return value


def resolve_ridge(setting: Any, n: float, p: int) -> float:
    """Return the ridge penalty for ``n`` samples of ``p`` features that vary.

    The best ridge for a fixed total signal grows as ``p / n``, and so does ``"auto"``. At its
    upper bound the fit is already close to ranking the features one by one.
    """
    value = parse_setting("ridge", setting, ("auto",), None)
    return min(max(p / (30 * n), LEAST_RIDGE), _MOST_RIDGE) if isinstance(value, str) else value
