"""Everything that a run has computed, before it is written down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from torchvda.data.datamodule import VDADataModule
from torchvda.nn.base import Description, FitSummary, VDAModule
from torchvda.optim.progress import Progress
from torchvda.run.config import RunConfig
from torchvda.selection.result import CVResult
from torchvda.selection.stability import StabilityResult
from torchvda.training.checkpoint import Resumable
from torchvda.training.scores import Scores


@dataclass(frozen=True, eq=False)
class PathModel:
    """One size of a path.

    Attributes:
        k: The size.
        objective: Its risk plus the ridge penalty.
        support: The columns in use.
        weights: The norm of the standardized coefficients of each.
    """

    k: int
    objective: float
    support: NDArray[np.int64]
    weights: NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class Outcome:
    """A finished run.

    Attributes:
        config: What was asked for.
        data: The rows and their names.
        head: The final model, on the CPU, for rows in the data's own units.
        history: The steps of its fit.
        resumed_steps: How many of them came from a checkpoint.
        checkpoint: That of the fit, to be discarded once the results are safe.
        fit_seconds: The time that the fit took in this process.
        scores: Its errors on ``"train"`` and, if there are any, ``"test"`` rows.
        validation: The cross validation that chose it.
        stability: Stability selection at its k.
        path: Models of other sizes at its settings.
    """

    config: RunConfig
    data: VDADataModule
    head: VDAModule
    history: list[Progress]
    resumed_steps: int
    checkpoint: Resumable
    fit_seconds: float
    scores: dict[str, Scores]
    validation: CVResult | None
    stability: StabilityResult | None
    path: list[PathModel] | None

    @property
    def validation_error(self) -> float | None:
        """The mean error of cross validation at the chosen settings, under its criterion."""
        return None if self.validation is None else float(self.validation.best.validation_error)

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
    def description(self) -> Description:
        """The coefficients of ``head``."""
        return self.head.describe()

    @cached_property
    def columns(self) -> list[str]:
        """The names of what the model could choose from: columns, or training samples."""
        if not self.kernel:
            return self.data.columns
        ids = self.data.dataset.ids_train
        if ids is None:
            return [f"row {number + 1}" for number in range(len(self.data.dataset.y_train))]
        return [str(name) for name in ids]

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
