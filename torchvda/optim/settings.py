"""The settings of a fit, and what ``"auto"`` means."""

import math
from numbers import Real
from typing import Any

from torchvda.core.errors import InputError
from torchvda.core.simplex import circumradius, maximal_epsilon

Setting = float | str


def parse_setting(name: str, value: Any, words: tuple[str, ...], unit: str | None) -> Setting:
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


def resolve_epsilon(setting: Any, n: float, p: int, num_classes: int, per_class: bool) -> float:
    """Return the dead zone's radius for ``n`` samples of ``p`` features."""
    value = parse_setting("epsilon", setting, ("auto", "max"), "max")
    if isinstance(value, str):
        share = _auto_share(n, p, num_classes) if value == "auto" else share_of(value, "max")
        value = maximal_epsilon(num_classes, per_class=per_class) * (1 if share is None else share)
    bound = circumradius(num_classes, per_class=per_class)
    if value >= bound:
        raise InputError(
            f"epsilon must be below {bound:.4g}, got {setting}: every dead zone would hold the "
            "centre of the simplex, so a model with no features would have zero loss"
        )
    return value


def resolve_ridge(setting: Any, n: float, p: int) -> float:
    """Return the ridge penalty for ``n`` samples of ``p`` features."""
    value = parse_setting("ridge", setting, ("auto",), None)
    return _auto_ridge(n, p) if isinstance(value, str) else value


def _auto_share(n: float, p: int, num_classes: int) -> float:
    return 0.5 if p > n or num_classes == 2 else 1.0 if num_classes > 3 else 0.8


def _auto_ridge(n: float, p: int) -> float:
    return min(max(p / (50 * n), 1e-3), 1.0)
