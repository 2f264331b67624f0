"""Data sets, folds and the DataModule. Only the DataModule loads Lightning."""

from typing import TYPE_CHECKING, Any

from torchvda.data.dataset import Dataset
from torchvda.data.folds import make_folds
from torchvda.data.load import load_dataset

if TYPE_CHECKING:
    from torchvda.data.datamodule import VDADataModule

__all__ = ["Dataset", "VDADataModule", "load_dataset", "make_folds"]


def __getattr__(name: str) -> Any:
    if name == "VDADataModule":
        from torchvda.data.datamodule import VDADataModule

        return VDADataModule
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
