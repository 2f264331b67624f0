"""The LightningModule of a sparse classifier."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from numpy.typing import NDArray
from torch import Tensor, nn
from torchmetrics import MeanMetric
from torchmetrics.classification import MulticlassConfusionMatrix

from torchvda.core.design.sharded import ShardedDesign
from torchvda.nn.base import READOUTS, VDAModule
from torchvda.nn.proximal_distance import ProximalDistance
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.progress import Progress


@dataclass(frozen=True, eq=False)
class Scores:
    """How a fitted head does on a set of rows.

    Attributes:
        errors: The share of mistakes under each readout, with rows counted by their weights.
        confusion: Counts of rows under the head's own readout, true classes down the side.
    """

    errors: dict[str, float]
    confusion: NDArray[np.int64] = field(repr=False)

    @property
    def rows(self) -> int:
        """The number of rows."""
        return int(self.confusion.sum())

    @property
    def balanced_accuracy(self) -> float:
        """The mean share of right answers over the classes that are present."""
        totals = self.confusion.sum(axis=1)
        return float(np.mean(self.confusion.diagonal()[totals > 0] / totals[totals > 0]))


class SparseClassifier(LightningModule):
    """Fits a head under a ``Trainer``, one step of ``ProximalDistance`` an epoch.

    Every step needs all training rows, so they are given here and the training loader only
    paces the steps. The fit stops the trainer when it has converged.

    Args:
        head: A ``SparseVDA`` or ``KernelVDA``.
        X: The training rows; under several processes, this process's share.
        y: Their class indices.
        sample_weight: One weight a row.
        class_weight: ``"balanced"`` or one weight a class.
        algorithm: Settings of the paper's Algorithm 1, instead of the default solver.

    Attributes:
        history: One ``Progress`` a step, those before a resume included.
        scores: The outcome of the last ``Trainer.test``, whose batches are ``(X, y, weight)``.
    """

    def __init__(
        self,
        head: VDAModule,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        class_weight: Any = None,
        algorithm: Algorithm1 | None = None,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.head = head
        self._rows = X, y, sample_weight
        self._options: dict[str, Any] = {"class_weight": class_weight, "algorithm": algorithm}
        self.history: list[Progress] = []
        self.scores: Scores | None = None
        self.confusion = MulticlassConfusionMatrix(head.num_classes, validate_args=False)
        self.errors = nn.ModuleDict({readout: MeanMetric() for readout in READOUTS})
        if head.vertices.device.type != "mps":
            for error in self._errors().values():
                error.set_dtype(torch.float64)

    def _errors(self) -> dict[str, MeanMetric]:
        return {name: m for name, m in self.errors.items() if isinstance(m, MeanMetric)}

    @property
    def solver(self) -> ProximalDistance:
        """The optimizer of the running fit."""
        (optimizer,) = self.trainer.optimizers
        assert isinstance(optimizer, ProximalDistance)
        return optimizer

    def forward(self, X: Tensor) -> Tensor:
        """Return class scores."""
        return self.head(X)

    def train_dataloader(self) -> range:
        """Return one empty batch an epoch."""
        return range(1)

    def configure_optimizers(self) -> ProximalDistance:
        """Put the rows on the device, once, and pose the problem."""
        X, y, sample_weight = self._rows
        if self.trainer.world_size > 1:
            X = ShardedDesign(X, self.device)
        return ProximalDistance(self.head, X, y, sample_weight, **self._options)

    def training_step(self, *_: Any) -> None:
        """Take one step and log where it ends."""
        # Lightning counts a step, and so writes checkpoints, only through its own wrapper.
        optimizer = self.optimizers()
        assert not isinstance(optimizer, list)
        optimizer.step()
        self.history = self.solver.history
        measures = {name: float(value) for name, value in asdict(self.history[-1]).items()}
        self.log_dict(measures, batch_size=1)
        self.trainer.should_stop = self.solver.converged

    def test_step(self, batch: tuple[Any, Any, Any], *_: Any) -> None:
        """Count the mistakes of both readouts on a block of rows."""
        X, y, weight = batch
        y = torch.as_tensor(y, device=self.device)
        for readout, error in self._errors().items():
            predicted = self.head.predict(X, readout)
            weights = (
                1.0 if weight is None else torch.as_tensor(weight, dtype=error.dtype).to(y.device)
            )
            error.update((predicted != y).to(error.dtype), weights)
            if readout == self.head.readout:
                self.confusion.update(predicted, y)

    def on_test_epoch_end(self) -> None:
        """Sum the counts over the processes."""
        errors = {readout: float(error.compute()) for readout, error in self._errors().items()}
        self.scores = Scores(errors, self.confusion.compute().cpu().numpy())
        for metric in (self.confusion, *self._errors().values()):
            metric.reset()
        self.log("error", errors[self.head.readout])
        self.log("balanced_accuracy", self.scores.balanced_accuracy)
