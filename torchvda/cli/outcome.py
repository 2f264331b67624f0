"""Everything that a run has computed, before it is written down."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from torchvda.cli.inputs import Inputs
from torchvda.cli.settings import Settings
from torchvda.nn.base import Description, FitSummary, VDAModule
from torchvda.optim.progress import Progress
from torchvda.selection.path import Path
from torchvda.selection.result import CVResult
from torchvda.selection.stability import StabilityResult
from torchvda.training.module import Scores


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished run.

    Attributes:
        settings: What was asked for.
        data: The rows and their names.
        head: The final model, on the CPU.
        history: The steps of its fit.
        fit_seconds: The time that the fit took in this process.
        scores: Its errors on ``"train"`` and, if there are any, ``"test"`` rows.
        validation: The cross validation that chose it.
        stability: Stability selection at its k.
        path: Models of other sizes at its settings.
        notes: What the user should know.
    """

    settings: Settings
    data: Inputs
    head: VDAModule
    history: list[Progress]
    fit_seconds: float
    scores: dict[str, Scores]
    validation: CVResult | None
    stability: StabilityResult | None
    path: Path | None
    notes: list[str]

    @property
    def summary(self) -> FitSummary:
        """How the fit ended."""
        assert self.head.summary is not None
        return self.head.summary

    @property
    def k(self) -> int:
        """The size that was fitted, which ``k=all`` leaves to the data."""
        return self.history[-1].size if self.head.k is None else self.head.k

    @property
    def kernel(self) -> bool:
        """Whether the model keeps training samples instead of features."""
        return self.head.keeps_samples

    @cached_property
    def raw_head(self) -> VDAModule:
        """The model for rows in the data's own units, not standardized by the DataModule."""
        return self.data.restore(copy.deepcopy(self.head))

    @cached_property
    def description(self) -> Description:
        """The coefficients of ``raw_head``."""
        return self.raw_head.describe()

    @cached_property
    def columns(self) -> list[str]:
        """The names of what the model could choose from: columns, or training samples."""
        return self.data.sample_names() if self.kernel else self.data.columns

    @property
    def features(self) -> list[str]:
        """The feature that each of ``columns`` belongs to."""
        return self.columns if self.kernel else self.data.features

    @cached_property
    def support(self) -> NDArray[np.int64]:
        """The positions in ``columns`` that the model uses."""
        return self.head.support.numpy()

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        """The norm of the standardized coefficients of each column in ``support``."""
        return self.description.weights.numpy()

    @cached_property
    def frequencies(self) -> NDArray[np.float64] | None:
        """The share of cross validation's fits that keep each of ``columns``."""
        return None if self.validation is None else self.validation.frequencies()

    def named(self, columns: NDArray[np.int64]) -> list[str]:
        """Return the features that some columns belong to, each once."""
        names = [self.features[column] for column in columns]
        return names if self.kernel else list(dict.fromkeys(names))
