"""What the benchmark asks of every method."""

import multiprocessing
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Linear:
    """A classifier whose scores are ``X[:, columns] @ weight + bias``, one column a class."""

    columns: np.ndarray
    weight: np.ndarray
    bias: np.ndarray

    @classmethod
    def of(cls, weight: np.ndarray, bias: Any) -> "Linear":
        """Keep the non-zero rows of a ``(p, c)`` matrix. One column means a two-class logit."""
        weight, bias = weight.reshape(len(weight), -1), np.atleast_1d(bias)
        columns = np.flatnonzero(weight.any(axis=1))
        weight = weight[columns]
        if len(bias) == 1:
            weight, bias = np.column_stack([np.zeros(len(columns)), weight]), np.append(0.0, bias)
        return cls(columns, weight, bias)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Linear":
        """Undo ``to_json``."""
        bias = np.array(fields["bias"])
        weight = np.array(fields["weight"]).reshape(-1, len(bias))
        return cls(np.array(fields["columns"], dtype=int), weight, bias)

    def to_json(self) -> dict[str, Any]:
        """Return the model as plain lists."""
        return {name: array.tolist() for name, array in vars(self).items()}

    def error(self, X: np.ndarray, y: np.ndarray) -> float:
        """Return the share of rows that are misclassified."""
        return float(((X[:, self.columns] @ self.weight + self.bias).argmax(axis=1) != y).mean())


def last_within(path: Sequence[Linear], k: int) -> Linear:
    """Return the least penalized model of a lasso path that uses at most k features."""
    return [model for model in path if len(model.columns) <= k][-1]


class Method(ABC):
    """A library, ready to be timed. Only ``load`` may convert data, as it is not timed.

    In ``path`` and ``cross_validate``, ``sizes`` are those of torchvda's default path; lasso
    methods use their own grid of penalties instead. ``folds`` has the shape ``(replicates, n)``
    and holds the fold in which each row is held out.
    """

    package: str

    def __init__(self, threads: int, device: str) -> None:
        self.threads, self.device = threads, device
        #: The process that does the work.
        self.pid = os.getpid()

    def version(self) -> str:
        """Return the library's version."""
        try:
            return metadata.version(self.package)
        except metadata.PackageNotFoundError:
            return "not installed"

    def load(self, X: np.ndarray, y: np.ndarray) -> None:
        """Take the training rows, in the layout that suits the library."""
        self.X, self.y, self.classes = X, y, int(y.max()) + 1

    @abstractmethod
    def models(self, ks: Sequence[int]) -> list[Linear]:
        """Return a model with at most k features for each k, doing no more work than needed."""

    @abstractmethod
    def path(self, sizes: Sequence[int]) -> dict[str, float]:
        """Fit a whole path. Return its number of ``models`` and their ``largest`` size."""

    @abstractmethod
    def cross_validate(self, folds: np.ndarray, sizes: Sequence[int]) -> dict[str, float]:
        """Fit and score a path on every fold. Return the least ``validation_error``, if known."""

    def over_folds(self, score: Callable[[np.ndarray], Any], folds: np.ndarray) -> list[Any]:
        """Call ``score`` with each fold's mask of held-out rows, in one process a thread.

        Folds are independent, so this uses the cores better than the peers' own threads do.
        """
        masks = [replicate == fold for replicate in folds for fold in np.unique(replicate)]
        if self.threads == 1:
            return [score(mask) for mask in masks]
        _inherited[:] = [score]
        with multiprocessing.get_context("fork").Pool(self.threads, _one_thread) as pool:
            return pool.map(_call_inherited, masks, chunksize=1)


def least_mean_error(curves: Sequence[Sequence[float]]) -> dict[str, float]:
    """Average folds' errors along their paths; a path that stops early keeps its last error."""
    length = max(map(len, curves))
    padded = [np.pad(curve, (0, length - len(curve)), mode="edge") for curve in curves]
    return {"validation_error": float(np.mean(padded, axis=0).min())}


# Forked workers find the function here, which spares pickling the data with every fold.
_inherited: list[Callable[[np.ndarray], Any]] = []


def _call_inherited(mask: np.ndarray) -> Any:
    return _inherited[0](mask)


def _one_thread() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)
