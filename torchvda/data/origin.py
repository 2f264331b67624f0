"""The forms in which a DataModule takes its data."""

import inspect
import os
from typing import Any

from torchvda.core.errors import InputError
from torchvda.data.arrays import from_arrays
from torchvda.data.dataset import Dataset
from torchvda.data.load import load_dataset

Origin = Dataset | str | os.PathLike[str] | tuple[Any, Any] | None


def as_dataset(origin: Origin, seed: int, options: dict[str, Any]) -> Dataset:
    """Return the data set that a name, a file or arrays stand for."""
    if isinstance(origin, Dataset):
        if options:
            raise InputError(f"a Dataset is already loaded, and takes no {', '.join(options)}")
        return origin
    if isinstance(origin, str) and not _is_path(origin, options):
        return load_dataset(origin, seed=seed, **options)
    if isinstance(origin, str | os.PathLike):
        return load_dataset("file", path=os.fspath(origin), seed=seed, **options)
    if origin is not None and not isinstance(origin, tuple):
        raise InputError("arrays are given as VDADataModule((X, y)) or VDADataModule(X=X, y=y)")
    try:
        given = inspect.signature(from_arrays).bind(*origin or (), seed=seed, **options)
    except TypeError as error:
        raise InputError(f"a VDADataModule needs a name, a file, or X and y: {error}") from None
    return from_arrays(*given.args, **given.kwargs)


def _is_path(text: str, options: dict[str, Any]) -> bool:
    """Tell a file from a data set's name, whatever files the working directory holds."""
    return any(sign in text for sign in "./\\") or (text != "file" and "target" in options)
