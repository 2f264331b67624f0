"""Replicates on disk: one file each, so that a study can be resumed, split and merged."""

import json
import os
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from torchvda.core.atomic import replacing
from torchvda.core.errors import InputError
from torchvda.selection.result import CVResult, Setting

FORMAT = "torchvda-replicate"
VERSION = 1
ARRAYS = ("train_error", "validation_error", "test_error", "converged", "packed_supports")


def replicate_file(folder: Path, study: str, replicate: int) -> Path:
    """Return where a replicate is kept. Studies that share a folder do not collide."""
    return folder / f"replicate-{study}-{replicate:04d}.safetensors"


def save_replicate(result: CVResult, folder: Path) -> None:
    """Write a result of one replicate, whole or not at all."""
    from safetensors.numpy import save

    values = {item.name: getattr(result, item.name) for item in fields(result)}
    arrays = {name: values.pop(name) for name in ARRAYS}
    values["settings"] = [vars(setting) for setting in result.settings]
    header = json.dumps({"format": FORMAT, "version": VERSION, **values})
    tensors = {name: np.ascontiguousarray(a) for name, a in arrays.items() if a is not None}
    (replicate,) = result.replicates
    with replacing(replicate_file(folder, result.study, replicate)) as partial:
        partial.write_bytes(save(tensors, metadata={"torchvda": header}))


def read_replicate(path: Path) -> CVResult:
    """Read one replicate's file."""
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(path, framework="numpy") as file:
            values = json.loads((file.metadata() or {})["torchvda"])
            names = file.keys()
            arrays: dict[str, Any] = {name: file.get_tensor(name) for name in names}
        if values.pop("format") != FORMAT:
            raise KeyError("format")
        version = values.pop("version")
        if version == VERSION:
            values["settings"] = [Setting(**setting) for setting in values["settings"]]
            values.update({n: tuple(values[n]) for n in ("sizes", "settings", "replicates")})
            return CVResult(**values, **{"test_error": None, **arrays})
    except (SafetensorError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged or is not a replicate file; delete it") from error
    raise InputError(f"{path} has format {version}, which needs a newer torchvda")


def merge(results: Iterable[CVResult]) -> CVResult:
    """Join parts of one study in the order of their replicates, counting each replicate once."""
    parts = list(results)
    source = {r: (part, row) for part in parts for row, r in enumerate(part.replicates)}
    order = sorted(source)
    arrays: dict[str, Any] = {
        name: np.stack([getattr(source[r][0], name)[source[r][1]] for r in order])
        for name in ARRAYS
        if getattr(parts[0], name) is not None
    }
    return replace(parts[0], replicates=tuple(order), **arrays)


def split(result: CVResult) -> list[CVResult]:
    """Undo :func:`merge`: return each replicate by itself."""
    arrays = {name: array for name in ARRAYS if (array := getattr(result, name)) is not None}
    return [
        replace(result, replicates=(r,), **{name: a[row, None] for name, a in arrays.items()})
        for row, r in enumerate(result.replicates)
    ]


def load_replicates(*folders: str | os.PathLike[str], study: str | None = None) -> CVResult:
    """Merge the replicates that ``cross_validate(checkpoint=...)`` saved in some folders.

    The result's ``complete`` says whether any replicate is still missing.

    Args:
        folders: The checkpoint folders of one job or of several.
        study: The ``study`` of the result wanted, where the folders hold more than one.
    """
    pattern = f"replicate-{study or '*'}-*.safetensors"
    parts = [read_replicate(path) for f in folders for path in sorted(Path(f).glob(pattern))]
    if not parts:
        raise InputError(f"no saved replicates in {', '.join(map(str, folders))}")
    studies = sorted({part.study for part in parts})
    if len(studies) > 1:
        raise InputError(
            "the replicates come from different data or settings, or from two solvers, and cannot "
            f"be merged: studies {', '.join(studies)}"
        )
    return merge(parts)
