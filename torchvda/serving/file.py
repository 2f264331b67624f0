"""The model file: tensors and JSON in safetensors, with no pickle."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from torchvda.core.atomic import replacing
from torchvda.core.errors import InputError
from torchvda.nn.kernel_vda import KernelVDA
from torchvda.nn.sparse_vda import SparseVDA

FORMAT = "torchvda-model"
VERSION = 1

# The file's names are frozen with its format; those of a head's state dict need not be.
_LINEAR = (
    "coef",
    "intercept",
    "mean",
    "scale",
    "vertices",
    "softmax_weight",
    "softmax_bias",
    "temperature",
)
_KERNEL = {f"kernel_{name}": name for name in ("centers", "rows", "mean", "scale", "width")}


@dataclass(frozen=True, eq=False)
class Stored:
    """What a model file holds.

    Attributes:
        head: The classifier, whose inputs are the columns in ``used`` and no others.
        used: Positions in ``columns``, ascending.
        columns: The name of every column of the training matrix.
        classes: The labels, in the order of the head's scores.
        encoder: How a table's own columns became ``columns``, if they were not the same.
    """

    head: SparseVDA | KernelVDA
    used: list[int]
    columns: list[str]
    classes: list[Any]
    encoder: dict[str, Any] | None


def compact(head: Any) -> tuple[SparseVDA | KernelVDA, list[int]]:
    """Return a fitted head that reads only the columns that it needs, and their positions."""
    if isinstance(head, KernelVDA):
        return _head(_description(head), _tensors(head)), list(range(head.in_features))
    tensors = _tensors(head)
    for name in ("coef", "mean", "scale"):
        tensors[name] = tensors[name][head.support.cpu()]
    return _head(_description(head), tensors), head.support.tolist()


def write(path: Path, stored: Stored) -> None:
    """Write the file whole or not at all."""
    tensors = {**_tensors(stored.head), "used": torch.tensor(stored.used, dtype=torch.long)}
    described = {
        "model": _description(stored.head),
        "feature_names": stored.columns,
        "classes": stored.classes,
        "encoder": stored.encoder,
    }
    metadata = {key: json.dumps(value) for key, value in described.items()}
    content = save(tensors, {"format": FORMAT, "format_version": str(VERSION), **metadata})
    with replacing(path) as partial:
        partial.write_bytes(content)


def read(path: str | os.PathLike[str]) -> Stored:
    """Read a model file, and check that its parts fit together."""
    if not Path(path).is_file():
        hint = "is a folder; name the model.safetensors in it"
        raise InputError(f"{path} {hint if Path(path).is_dir() else 'does not exist'}")
    try:
        with safe_open(path, framework="pt") as file:
            metadata = file.metadata() or {}
            if metadata.get("format") != FORMAT:
                raise InputError(f"{path} is a safetensors file, but not a torchvda model")
            version = metadata.get("format_version", "")
            if version.isdecimal() and int(version) > VERSION:
                raise InputError(
                    f"{path} has format {version} and needs a newer torchvda; "
                    f"this one reads format {VERSION}"
                )
            names = file.keys()
            # Copies, so that the model outlives a change to the file.
            tensors = {name: file.get_tensor(name).clone() for name in names}
    except SafetensorError as error:
        with Path(path).open("rb") as raw:
            began = raw.read(9)[8:] in (b"{", b"")
        cause = "is truncated or damaged" if began else "is not a torchvda model file"
        raise InputError(f"{path} {cause}") from error
    try:
        return _assemble(metadata, tensors)
    except (AttributeError, KeyError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its parts do not fit together") from error


def _assemble(metadata: dict[str, str], tensors: dict[str, Tensor]) -> Stored:
    keys = "model", "feature_names", "classes", "encoder"
    description, columns, classes, encoder = (json.loads(metadata[key]) for key in keys)
    head, used = _head(description, tensors), tensors["used"].tolist()
    sound = (
        int(metadata["format_version"]) == VERSION
        and len(used) == head.in_features
        and all(0 <= position < len(columns) for position in used)
        and len(classes) == head.num_classes
        and all(tensor.isfinite().all() for tensor in tensors.values())
        and (tensors["scale"] > 0).all()
    )
    if not sound:
        raise ValueError("inconsistent content")
    return Stored(head, used, list(columns), list(classes), encoder)


def _description(head: SparseVDA | KernelVDA) -> dict[str, Any]:
    if isinstance(head, SparseVDA):
        return {"kind": "linear", "readout": head.readout, "per_class": head.per_class}
    if not isinstance(head.kernel, str):
        raise InputError("a kernel that is a function cannot be stored; save the state dict")
    return {"kind": head.kernel, "readout": head.readout, "degree": head.degree}


def _tensors(head: SparseVDA | KernelVDA) -> dict[str, Tensor]:
    linear = head.linear if isinstance(head, KernelVDA) else head
    tensors = {name: getattr(linear, name) for name in _LINEAR}
    if isinstance(head, KernelVDA):
        tensors.update({key: getattr(head, name) for key, name in _KERNEL.items()})
    return {name: tensor.detach().cpu().contiguous().clone() for name, tensor in tensors.items()}


def _head(description: dict[str, Any], tensors: dict[str, Tensor]) -> SparseVDA | KernelVDA:
    """Build a float64 head. It keeps every digit of a mean that is far larger than its scale."""
    state = {name: tensors[name] for name in _LINEAR}
    state["selected"] = torch.ones(len(state["coef"]), dtype=torch.bool)
    classes = len(state["vertices"])
    common: dict[str, Any] = {"readout": description["readout"], "dtype": torch.float64}
    head: SparseVDA | KernelVDA
    if description["kind"] == "linear":
        # The constructor refuses no features at all, which is what k=0 leaves.
        head = SparseVDA(1, classes, per_class=description["per_class"], **common)
        head._resize(len(state["coef"]))
    else:
        common.update(kernel=description["kind"], degree=description["degree"])
        head = KernelVDA(len(tensors["kernel_mean"]), classes, **common)
        state = {f"linear.{name}": tensor for name, tensor in state.items()}
        state.update({name: tensors[key] for key, name in _KERNEL.items()})
    head.load_state_dict(state)
    return head
