"""Advice as it is typed on the command line, through the shell and Hydra's grammar."""

import re
import shlex
from typing import Any

from torchvda.core.notes import Spelling

#: The training command's keys that are not under ``dataset``.
_TRAINING_KEYS = {
    "k": "k",
    "sizes": "selection.sizes",
    "outer_folds": "selection.outer_folds",
    "feature_scale": "model.feature_scale",
    "max_centers": "model.max_centers",
    "max_candidates": "model.max_candidates",
    "skip_absent": "skip_absent",
    "pos_label": "pos_label",
}


def hydra_value(value: Any) -> str:
    """Return a value in Hydra's grammar, in which text stays text."""
    if isinstance(value, list):
        return f"[{','.join(map(hydra_value, value))}]"
    if not isinstance(value, str):
        return str(value).lower()
    is_word = re.fullmatch(r"[A-Za-z][A-Za-z0-9_.]*", value)
    if is_word and value.lower() not in ("true", "false", "null", "nan", "inf"):
        return value
    # Backslashes count only before a quote or an interpolation.
    escaped = re.sub(r'(\\*)("|\$\{|$)', lambda m: 2 * m[1] + (m[2] and f"\\{m[2]}"), value)
    return f'"{escaped}"'


def _spelling(prefix: str, keys: dict[str, str]) -> Spelling:
    def spell(settings: dict[str, Any]) -> str:
        named = {keys.get(name, prefix + name): value for name, value in settings.items()}
        return " ".join(
            k if v is ... else shlex.quote(f"{k}={hydra_value(v)}") for k, v in named.items()
        )

    return spell


for_training = _spelling("dataset.", _TRAINING_KEYS)
for_prediction = _spelling("", {})
