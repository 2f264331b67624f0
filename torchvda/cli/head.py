"""From settings that use the user's names to a head and a solver that use indices."""

import difflib
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import torch

from torchvda.cli.inputs import Inputs
from torchvda.cli.settings import Settings
from torchvda.core.errors import InputError
from torchvda.data.tables.memory import require_memory
from torchvda.nn.base import VDAModule
from torchvda.nn.kernel_vda import KernelVDA
from torchvda.nn.sparse_vda import SparseVDA
from torchvda.optim.paper.algorithm1 import Algorithm1


def build_head(settings: Settings, data: Inputs, device: torch.device) -> VDAModule:
    """Return the unfitted head. Its k is open unless the settings give one number."""
    model, k = settings["model"], settings["k"]
    shape: tuple[Any, ...] = len(data.columns), len(data.classes), k if isinstance(k, int) else None
    common = {name: settings[name] for name in ("epsilon", "ridge", "readout")}
    common.update(device=device, dtype=getattr(torch, settings["trainer"]["dtype"]))
    if model["name"] == "kernel":
        names = "kernel", "bandwidth", "degree", "max_candidates"
        head = KernelVDA(*shape, **(_picked(model, names, "kernel") | common))
        if head.vertices.is_cpu:
            # The system would grant the kernel matrix and its copies, and kill the job later.
            n = len(data.train.y)
            size = 2.5 * n * min(n, head.max_candidates) * head.vertices.element_size()
            require_memory(f"a kernel model of {n:,} rows", size, "lower model.max_candidates")
        return head
    model = _picked(model, ("keep", "groups", "k_per_group", "per_class"), "linear")
    keep = _columns(model["keep"], data, "model.keep")
    groups, limits = _groups(model["groups"] or {}, model["k_per_group"], data)
    return SparseVDA(
        *shape,
        keep=keep or None,
        groups=groups,
        k_per_group=limits,
        per_class=model["per_class"],
        **common,
    )


def build_algorithm(settings: Settings) -> Algorithm1 | None:
    """Return the paper's algorithm, or None for the tuned solver."""
    optimizer = settings["optimizer"]
    if optimizer["name"] == "tuned":
        return None
    return Algorithm1(**{item.name: optimizer[item.name] for item in fields(Algorithm1)})


def class_weights(settings: Settings, data: Inputs) -> str | list[float] | None:
    """Return ``"balanced"`` or one weight a class; classes that are not named get 1."""
    given = settings["class_weight"]
    if not isinstance(given, dict):
        return given
    labels = [str(label) for label in data.classes]
    weights = [1.0] * len(labels)
    for label, weight in given.items():
        if str(label) not in labels:
            raise _unknown("class_weight", "class", str(label), labels)
        weights[labels.index(str(label))] = float(weight)
    return weights


def _picked(model: Settings, names: Sequence[str], kind: str) -> dict[str, Any]:
    if model.keys() != {"name", *names}:
        raise InputError(f"model={kind} takes exactly these settings: {', '.join(names)}")
    return {name: model[name] for name in names}


def _columns(names: Any, data: Inputs, key: str) -> list[int]:
    """Return the columns of the named features; a text feature has one for each category."""
    listed = names if isinstance(names, list) else [] if names is None else [names]
    wanted = [str(name) for name in listed]
    for name in wanted:
        if name not in data.features:
            raise _unknown(key, "feature", name, list(dict.fromkeys(data.features)))
    chosen = set(wanted)
    return [column for column, feature in enumerate(data.features) if feature in chosen]


def _groups(named: dict[Any, Any], limit: Any, data: Inputs) -> tuple[Any, Any]:
    """Return each column's group and each group's limit. A feature in no group is its own."""
    owners: list[tuple[bool, str]] = [(False, feature) for feature in data.features]
    for group, names in named.items():
        for column in _columns(names, data, "model.groups"):
            if owners[column][0]:
                raise InputError(f"model.groups has {data.features[column]!r} in two groups")
            owners[column] = True, str(group)
    numbers = {owner: number for number, owner in enumerate(dict.fromkeys(owners))}
    if limit is not None and not named:
        raise InputError("model.k_per_group needs model.groups")
    if len(numbers) == len(owners) and not named:
        return None, None
    groups = [numbers[owner] for owner in owners]
    if limit is None:
        return groups, None
    given = limit if isinstance(limit, dict) else dict.fromkeys(named, limit)
    limits = [len(owners)] * len(numbers)
    for group, most in given.items():
        if (True, str(group)) not in numbers:
            raise _unknown("model.k_per_group", "group", str(group), list(map(str, named)))
        limits[numbers[True, str(group)]] = most
    return groups, limits


def _unknown(key: str, kind: str, name: str, known: list[str]) -> InputError:
    close = difflib.get_close_matches(name, known[:20_000], n=3, cutoff=0.5) or known[:3]
    return InputError(
        f"{key} names the {kind} {name!r}, which does not exist; "
        f"the nearest: {', '.join(map(repr, close))}"
    )
