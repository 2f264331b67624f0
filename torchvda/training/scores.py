"""Counting a head's mistakes, over batches and over processes."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import torch
import torch.distributed as dist
from numpy.typing import NDArray

from torchvda.core.decision import Decision, decide
from torchvda.core.design.sparse import is_sparse
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.weights import class_indices, row_weights
from torchvda.data.batches import Rows
from torchvda.nn.base import READOUTS, VDAModule

_Part = TypeVar("_Part")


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


class Mistakes:
    """Running sums for ``Scores``. They stay on the host, as MPS has no float64."""

    def __init__(self, num_classes: int, decision: Decision | None = None) -> None:
        self.decision = decision
        self.weight = 0.0
        self.wrong = dict.fromkeys(READOUTS, 0.0)
        self.confusion = np.zeros((num_classes, num_classes), dtype=np.int64)

    def add(self, head: VDAModule, rows: Rows) -> None:
        """Count the mistakes of both readouts on some rows."""
        if rows.y is None:
            raise InputError("a batch to score must be (X, y) or (X, y, weight)")
        y = class_indices(rows.y, head.num_classes, torch.device("cpu"))
        weights = row_weights(y, head.num_classes, rows.weight)
        self.weight += float(weights.sum())
        # A design keeps the columns that it has gathered from sparse rows.
        X = as_design(rows.X, head.vertices.device) if is_sparse(rows.X) else rows.X
        for readout in READOUTS:
            shares = head.predict_scores(X, readout).cpu().double().softmax(-1).numpy()
            own = self.decision if readout == head.readout else None
            predicted = torch.from_numpy(decide(shares, own))
            self.wrong[readout] += float(weights[predicted != y].sum())
            if readout == head.readout:
                self.confusion += confusion_matrix(y.numpy(), predicted.numpy(), head.num_classes)

    def scores(self, processes: int = 1) -> Scores:
        """Return the outcome. With several processes, each must ask, and gets that of all."""
        parts = gathered(self, processes)
        weight = sum(part.weight for part in parts)
        if not weight:
            raise InputError("there is nothing to score: no rows, or all weights are zero")
        errors = {rule: sum(part.wrong[rule] for part in parts) / weight for rule in READOUTS}
        return Scores(errors, np.sum([part.confusion for part in parts], axis=0))


def score(
    head: VDAModule, rows: Rows, processes: int = 1, decision: Decision | None = None
) -> Scores:
    """Return a head's errors on some rows; under several processes, on all of theirs."""
    mistakes = Mistakes(head.num_classes, decision)
    mistakes.add(head, rows)
    return mistakes.scores(processes)


def confusion_matrix(
    y: NDArray[np.int64], predicted: NDArray[np.intp], c: int
) -> NDArray[np.int64]:
    """Return counts of rows, with the true classes down the side."""
    return np.bincount(c * np.asarray(y) + predicted, minlength=c * c).reshape(c, c)


def gathered(own: _Part, processes: int) -> list[_Part]:
    """Return what each process holds."""
    parts = [own] * processes
    if processes > 1:
        dist.all_gather_object(parts, own)
    return parts
