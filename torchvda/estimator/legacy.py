"""Estimators that earlier releases pickled, turned into today's."""

from typing import Any

import numpy as np

from torchvda.core.wording import default_names
from torchvda.data.dataset import plain_labels
from torchvda.data.tables import Encoder
from torchvda.study.measures import HeldOut
from torchvda.study.plan import Plan
from torchvda.study.record import Record

#: The arguments that the first release lacked, with the values that it behaved by.
_LATER_ARGUMENTS: dict[str, Any] = {
    "nonlinear": False,
    "verbose": False,
    "feature_scale": "linear",
    "pos_label": None,
    "sensitivity": None,
    "max_features": None,
    "nonnegative": False,
    "algorithm": None,
    "projection": None,
}


class FitRecord:
    """What release 0.2.0 remembered of a fit. Unpickling fills it in."""


class FrameCoding:
    """What it remembered of a DataFrame's columns."""


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of an estimator of any release, as this one has them."""
    state = _LATER_ARGUMENTS | state
    state |= {"outer_folds": None, "permutations": 0} | state if "ks" in state else {}
    if "head_" not in state or "_names" in state:
        return state
    coding, old = (
        getattr(state.pop(key, None), "__dict__", None) for key in ("_coding", "_record")
    )
    names = list(state.get("feature_names_in_", default_names(state["n_features_in_"])))
    state["_names"] = coding["names"] if coding else names
    state["_encoder"] = coding["encoder"] if coding else Encoder(names)
    state.pop("coef_", None)
    state.setdefault("columns_", np.array(names, dtype=object))
    state["_record"] = old and _record(old, state)
    return state


def _record(old: dict[str, Any], state: dict[str, Any]) -> Record:
    nested, validation, largest = old["nested"], old["validation"], old["largest_class"]
    repeats, folds = validation.validation_error.shape[:2] if validation else (0, 0)
    return Record(
        name="",
        classes=plain_labels(state["classes_"]),
        encoder=state["_encoder"],
        train_rows=old["rows"],
        largest_class=largest,
        groups=set() if old["grouped"] else None,
        imputed=old["imputed"],
        plan=Plan(rule=validation.rule if validation else "min"),
        head=state["head_"],
        importance=old["meaning"],
        validation=validation,
        scheme=f"cross validation on {repeats * folds} splits",
        nested=nested,
        out_of_fold=nested and HeldOut(nested.scores, old["y"], largest, old["weight"]),
        permutation=old["permutation"],
        notes=old["notes"],
    )
