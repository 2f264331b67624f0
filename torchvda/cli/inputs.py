"""A run's data, with the names by which the user knows it."""

from functools import cached_property
from typing import Any

import torch

from torchvda.cli.settings import Settings
from torchvda.data.datamodule import VDADataModule
from torchvda.data.load import load_dataset


class Inputs(VDADataModule):
    """The DataModule that the settings ask for, set up for this process."""

    def __init__(self, settings: Settings) -> None:
        selection = settings["selection"]
        super().__init__(
            load_dataset(**settings["dataset"]),
            selection["folds"],
            selection["repeats"],
            settings["seed"],
            getattr(torch, settings["trainer"]["dtype"]),
        )
        self.setup()

    @cached_property
    def classes(self) -> list[Any]:
        """The labels, as plain Python values."""
        return [label.item() if hasattr(label, "item") else label for label in self.dataset.classes]

    @cached_property
    def columns(self) -> list[str]:
        """The name of each column of X."""
        return [str(name) for name in self.dataset.feature_names]

    @cached_property
    def features(self) -> list[str]:
        """The feature that each column belongs to; a text feature has a column a category."""
        encoder = self.dataset.encoder
        return self.columns if encoder is None else encoder.owners

    def sample_names(self) -> list[str]:
        """Return the ids of the training rows, or else their positions counted from one."""
        ids = self.dataset.ids_train
        if ids is None:
            return [f"row {number + 1}" for number in range(len(self.dataset.y_train))]
        return [str(name) for name in ids]
