"""The LightningDataModule: the split, the folds and the standardization."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
import torch.distributed as dist
from lightning import LightningDataModule
from numpy.typing import NDArray

from torchvda.core.design.moments import column_moments
from torchvda.core.errors import InputError
from torchvda.data.dataset import Dataset
from torchvda.data.folds import Fold
from torchvda.data.load import load_dataset
from torchvda.nn.base import VDAModule

_BLOCK_VALUES = 1 << 20
_Head = TypeVar("_Head", bound=VDAModule)


class Subset(NamedTuple):
    """Rows, their class indices and their weights, in the order that a fit takes them."""

    X: Any
    y: Any
    weight: Any


class VDADataModule(LightningDataModule):
    """Serves a data set's training and test rows, each as one batch, and its folds.

    Dense rows in memory are standardized by the training rows in float64 and only then cast, so
    that a column such as a time stamp keeps its variation in float32. Sparse and memory-mapped
    rows are passed on untouched, as the solver centres them implicitly. Cross validation
    standardizes again within each fold, which cancels what is done here.

    Args:
        dataset: A ``Dataset``, or a name for ``load_dataset``.
        n_folds: By default the data set's own number.
        repeats: The number of replicates of the folds.
        seed: Seeds the folds, and the split of a data set that is given by name.
        dtype: What to cast standardized rows to.
        rank: This process's place among those that share the rows.
        world_size: Their number. Both default to those of ``torch.distributed``, if it is in use.

    Attributes:
        dataset: The data. Once it is shared among processes, its ``X_train`` and ``X_test`` are
            None here, so that the other processes' rows can be freed.
        train: This process's training rows, after ``setup``.
        test: Its test rows, if the data set has any.
        mean: What was subtracted from each column, or None if the rows are untouched.
        scale: What each column was then divided by.
    """

    train: Subset
    test: Subset | None

    def __init__(
        self,
        dataset: Dataset | str,
        n_folds: int | None = None,
        repeats: int = 1,
        seed: int = 0,
        dtype: torch.dtype = torch.float32,
        rank: int | None = None,
        world_size: int | None = None,
    ) -> None:
        super().__init__()
        if dtype not in (torch.float32, torch.float64):
            raise InputError(f"dtype must be torch.float32 or torch.float64, got {dtype!r}")
        self.dataset = load_dataset(dataset, seed=seed) if isinstance(dataset, str) else dataset
        self.n_folds, self.repeats, self.seed, self.dtype = n_folds, repeats, seed, dtype
        self.rank, self.world_size = rank, world_size
        self.mean: NDArray[np.float64] | None = None
        self.scale: NDArray[np.float64] | None = None
        self._constant = np.zeros(len(self.dataset.feature_names), dtype=bool)
        self._folds: list[list[Fold]] | None = None

    def setup(self, stage: str | None = None) -> None:
        """Standardize, and cut out this process's rows. Later calls do nothing."""
        if hasattr(self, "test"):
            return
        data, grouped = self.dataset, dist.is_available() and dist.is_initialized()
        if self.world_size is None:
            self.world_size = dist.get_world_size() if grouped else 1
        if self.rank is None:
            self.rank = dist.get_rank() if grouped and self.world_size > 1 else 0
        if not 0 <= self.rank < self.world_size:
            raise InputError(f"rank {self.rank} is not one of {self.world_size} processes")
        if len(data.y_train) < self.world_size:
            raise InputError(
                f"{len(data.y_train)} training rows are too few for {self.world_size} processes"
            )
        if _in_memory(data.X_train):
            self._measure(np.asarray(data.X_train), data.weights_train)
        self.train = self._subset("training", data.X_train, data.y_train, data.weights_train)
        self.test = None
        if data.X_test is not None:
            self.test = self._subset("test", data.X_test, data.y_test, data.weights_test)
        if self.world_size > 1:
            self.dataset = copy.copy(data)
            vars(self.dataset).update(X_train=None, X_test=None)

    def folds(self) -> list[list[Fold]]:
        """Return, for each replicate, (training, validation) pairs of positions in ``train``."""
        self.setup()
        if self.world_size != 1:
            raise InputError("folds need all training rows in one process")
        if self._folds is None:
            self._folds = self.dataset.folds(self.n_folds, self.repeats, self.seed)
        return self._folds

    @torch.no_grad()
    def restore(self, head: _Head) -> _Head:
        """Make a head that was fitted on ``train`` take rows in the data's own units, in place.

        If the rows were standardized, the head moves to the CPU and to float64, which the means
        need. Call this once, when the head is done with ``train`` and ``test``.
        """
        if self.mean is not None and self.scale is not None:
            head.cpu().double()
            mean, scale = head.get_buffer("mean"), head.get_buffer("scale")
            mean.mul_(torch.from_numpy(self.scale)).add_(torch.from_numpy(self.mean))
            scale.mul_(torch.from_numpy(self.scale))
        return head

    def train_dataloader(self) -> "_OneBatch":
        """Return the training rows as one ``(X, y, weight)`` batch."""
        self.setup()
        return _OneBatch(self.train)

    def test_dataloader(self) -> "_OneBatch":
        """Return the test rows as one ``(X, y, weight)`` batch."""
        self.setup()
        if self.test is None:
            raise InputError(f"{self.dataset.name} has no test rows")
        return _OneBatch(self.test)

    def _measure(self, X: NDArray[Any], weights: NDArray[np.float64] | None) -> None:
        self._check_finite("training", X)
        mean, scale = column_moments(X, None if weights is None else torch.tensor(weights))
        self._constant = scale.numpy() == 0
        self.mean, self.scale = mean.numpy(), np.where(self._constant, 1.0, scale.numpy())

    def _subset(self, part: str, X: Any, y: Any, weight: Any) -> Subset:
        assert self.rank is not None and self.world_size is not None
        if self.mean is not None:
            # Every process checks every row, so that all of them stop or none does.
            X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
            if part == "test":
                self._check_finite(part, X)
        if self.world_size > 1:
            rows = slice(*(len(y) * r // self.world_size for r in (self.rank, self.rank + 1)))
            X = X.tocsr() if hasattr(X, "tocsr") else X
            X, y, weight = X[rows], y[rows], None if weight is None else weight[rows]
        return Subset(X if self.mean is None else self._standardized(X), y, weight)

    def _standardized(self, X: NDArray[Any]) -> NDArray[Any]:
        assert self.scale is not None
        result = np.empty(X.shape, np.float32 if self.dtype == torch.float32 else np.float64)
        for rows in _blocks(X):
            result[rows] = (X[rows] - self.mean) / self.scale
        # Centring would otherwise promote a constant column's rounding error to a feature.
        result[:, self._constant] = 0
        return result

    def _check_finite(self, part: str, X: NDArray[Any]) -> None:
        for rows in _blocks(X):
            if not (finite := np.isfinite(X[rows])).all():
                row, column = np.argwhere(~finite)[0]
                raise InputError(
                    f"{self.dataset.feature_names[column]!r} is NaN or infinite in {part} row "
                    f"{rows.start + row + 1}"
                )


class _OneBatch:
    """A loader of one batch. A ``DataLoader`` would copy it, and draw advice about workers."""

    def __init__(self, subset: Subset) -> None:
        self.subset = subset

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Subset]:
        yield Subset(*(torch.as_tensor(v) if _in_memory(v) else v for v in self.subset))


def _in_memory(X: Any) -> bool:
    return isinstance(X, np.ndarray) and not isinstance(X, np.memmap)


def _blocks(X: NDArray[Any]) -> Iterator[slice]:
    step = max(_BLOCK_VALUES // max(X.shape[1], 1), 1)
    return (slice(start, start + step) for start in range(0, len(X), step))
