"""Heads for a DataModule, from settings that use the data's own names; and heads in checkpoints."""

import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch

from torchvda.core.errors import InputError
from torchvda.core.names import expand, nearest
from torchvda.core.notes import warn_of
from torchvda.core.types import ClassWeights
from torchvda.nn.base import VDAModule
from torchvda.nn.kernel_vda import KernelVDA
from torchvda.nn.nonlinear_vda import NonlinearVDA
from torchvda.nn.sparse_vda import SparseVDA

MODELS: dict[str, type[VDAModule]] = {
    "linear": SparseVDA,
    "kernel": KernelVDA,
    "nonlinear": NonlinearVDA,
}


def check_settings(model: str, settings: Mapping[str, Any]) -> None:
    """Refuse a model that does not exist, and settings that its head does not take."""
    if model not in MODELS:
        raise InputError(f"model must be {' or '.join(map(repr, MODELS))}, got {model!r}")
    from_data = "in_features", "num_classes", "device", "dtype"
    known = [name for name in _arguments(model) if name not in from_data]
    for name in settings:
        if name not in known:
            raise InputError(f"a {model} model has no setting {name!r}; it has {', '.join(known)}")


def make_head(
    model: str,
    features: list[str],
    num_classes: int,
    left_out: Mapping[str, str] | None = None,
    skip_absent: bool = False,
    **settings: Any,
) -> VDAModule:
    """Return an unfitted head, for which the columns of a text feature count as one feature.

    Args:
        model: A key of ``MODELS``.
        features: The feature that each column belongs to.
        num_classes: The number of classes.
        left_out: Why each other column of the user's table is no feature.
        skip_absent: Whether to go on without the names that match no feature.
        **settings: The head's arguments. ``keep`` may hold names of features, ``groups`` may map
            the names of groups to those of their features, and ``k_per_group`` to their limits.
    """
    if "keep" in _arguments(model):
        keep, groups = settings.get("keep"), settings.get("groups")
        names = partial(_expanded, features=features, skip_absent=skip_absent, left_out=left_out)
        settings["keep"] = _columns(names(keep, "keep"), features) or None
        if isinstance(groups, Mapping):
            groups = {group: names(members, "groups") for group, members in groups.items()}
        if groups is None or isinstance(groups, Mapping):
            numbered = _number_groups(groups or {}, settings.get("k_per_group"), features)
            settings["groups"], settings["k_per_group"] = numbered
    return MODELS[model](len(features), num_classes, **settings)


def weights_by_index(class_weight: ClassWeights, classes: list[Any]) -> ClassWeights:
    """Turn weights by label into one weight a class; classes that are not named get 1."""
    if not isinstance(class_weight, Mapping):
        return class_weight
    given = {str(label): float(weight) for label, weight in class_weight.items()}
    weights = [class_weight.get(label, given.get(str(label))) for label in classes]
    labels = [str(label) for label in classes]
    unknown = [label for label in class_weight if label not in classes and str(label) not in labels]
    # A fold of an outer cross validation may lack a class, which is no mistake.
    if unknown and None in weights:
        raise _unknown("class_weight", "class", str(unknown[0]), labels)
    return [1.0 if weight is None else float(weight) for weight in weights]


def plain(value: Any) -> Any:
    """Return a setting in Python's own types, which a checkpoint loads without running code."""
    if isinstance(value, np.ndarray | np.generic | torch.Tensor):
        return value.tolist()
    if isinstance(value, Mapping):
        return {plain(key): plain(item) for key, item in value.items()}
    if np.iterable(value) and not isinstance(value, str):
        return [plain(item) for item in value]
    return value


def without_projection(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that a prediction needs. A projection only serves the fit."""
    return {name: value for name, value in settings.items() if name != "projection"}


def blueprint(head: VDAModule) -> dict[str, Any] | None:
    """Return what :func:`rebuild` needs, or None if the head predicts with a function."""
    settings = without_projection(head.settings())
    if any(map(callable, settings.values())):
        return None
    dtype = str(head.vertices.dtype).removeprefix("torch.")
    return {"class": type(head).__name__, "settings": plain(settings), "dtype": dtype}


def rebuild(saved: dict[str, Any] | None) -> VDAModule:
    """Return an unfitted head like the one of a :func:`blueprint`. Nothing is imported for it."""
    kinds = {kind.__name__: kind for kind in _subclasses(VDAModule)}
    if saved is None or saved["class"] not in kinds:
        raise InputError(
            "this checkpoint cannot rebuild its head: pass one like it, as in "
            "load_from_checkpoint(path, head=head)"
        )
    return kinds[saved["class"]](**saved["settings"], dtype=getattr(torch, saved["dtype"]))


def _subclasses(kind: type[Any]) -> Iterator[type[VDAModule]]:
    for child in kind.__subclasses__():
        yield from _subclasses(child)
        yield child


def _arguments(model: str) -> list[str]:
    return list(inspect.signature(MODELS[model]).parameters)


def _expanded(wanted: Any, setting: str, features: list[str], **how: Any) -> list[Any]:
    """Return the features that names, patterns and files stand for, and any indices."""
    listed = wanted if isinstance(wanted, list) else [] if wanted is None else [wanted]
    names, notes = expand(
        [name for name in listed if isinstance(name, str)], features, setting, **how
    )
    warn_of(notes, stacklevel=3)
    return names + [index for index in listed if not isinstance(index, str)]


def _columns(listed: list[Any], features: list[str]) -> list[int]:
    """Return the columns of features given by name, and the columns that are given by index."""
    names = {name for name in listed if isinstance(name, str)}
    named = [column for column, feature in enumerate(features) if feature in names]
    return named + [index for index in listed if not isinstance(index, str)]


def _number_groups(
    named: Mapping[Any, Any], limit: Any, features: list[str]
) -> tuple[list[int] | None, list[int] | None]:
    """Return each column's group and each group's limit. A feature in no group is its own."""
    if limit is not None and not named:
        raise InputError("k_per_group needs groups")
    owners = [("feature", feature) for feature in features]
    for group, members in named.items():
        for column in _columns(members, features):
            if owners[column][0] == "group":
                raise InputError(f"groups has {features[column]!r} in two groups")
            owners[column] = "group", str(group)
    numbers = {owner: number for number, owner in enumerate(dict.fromkeys(owners))}
    if len(numbers) == len(owners) and not named:
        return None, None
    groups = [numbers[owner] for owner in owners]
    if limit is None:
        return groups, None
    limits = [len(owners)] * len(numbers)
    by_group = limit if isinstance(limit, Mapping) else dict.fromkeys(named, limit)
    for group, most in by_group.items():
        if ("group", str(group)) not in numbers:
            raise _unknown("k_per_group", "group", str(group), list(map(str, named)))
        limits[numbers["group", str(group)]] = most
    return groups, limits


def _unknown(setting: str, kind: str, name: str, known: list[str]) -> InputError:
    return InputError(
        f"{setting} names the {kind} {name!r}, which does not exist; {nearest(name, known)}"
    )
