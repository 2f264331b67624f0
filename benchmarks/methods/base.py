"""What the benchmark asks of every method."""

import multiprocessing
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

# Read before any peer is imported, because importing adelie pins a process to one core.
_CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None


Ranker = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Fitted:
    """Any classifier.

    Attributes:
        predict: From rows to class indices.
        size: The features that it uses; of a kernel model the samples, of a per-class head the
            mean number of a class.
        columns: Which features, where a refit needs them.
    """

    predict: Callable[[np.ndarray], np.ndarray]
    size: float
    columns: np.ndarray | None = None

    def error(self, X: np.ndarray, y: np.ndarray) -> float:
        """Return the share of rows that are misclassified."""
        return float((self.predict(X) != y).mean())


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

    def fitted(self) -> Fitted:
        """Return the same classifier as one of any kind."""
        return Fitted(
            lambda X: (X[:, self.columns] @ self.weight + self.bias).argmax(axis=1),
            len(self.columns),
        )

    def error(self, X: np.ndarray, y: np.ndarray) -> float:
        """Return the share of rows that are misclassified."""
        return self.fitted().error(X, y)


def last_within(path: Sequence[Linear], k: int) -> Linear:
    """Return the least penalized model of a lasso path that uses at most k features."""
    return [model for model in path if len(model.columns) <= k][-1]


class Library(ABC):
    """A library, ready to be timed. Only ``load`` may convert data, as it is not timed.

    An adapter adds what its suites ask for:

    - ``linear``, ``nonlinear``, ``kernel`` and ``per_class`` take sizes and return a ``Fitted``
      for each.
    - ``by_default()`` returns the ``Fitted`` whose size the library chooses by its own defaults.
    - ``rankers`` takes sizes, and returns for each a function from raw rows to a score for the
      second of two classes.
    - ``fit_to(k)`` does the least work that reaches k features, and returns their number as
      ``reached``. ``cross_validate_to(folds, k)`` scores the sizes up to k on every fold.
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

    @property
    def shape(self) -> tuple[int, ...]:
        """The loaded rows, features and classes."""
        return (*self.X.shape, self.classes)

    def warm_up(self) -> None:
        """Run a small problem, so that lazy imports and thread pools are not timed."""
        rng = np.random.default_rng(0)
        y = np.arange(90) % 3
        self.load(rng.normal(size=(90, 8)) + np.eye(8)[y], y)
        self._small_fit()

    def _small_fit(self) -> None:
        """Fit the rows of the warm-up. Libraries that start at once need nothing."""
        return


class Method(Library):
    """A library that fits whole paths of linear models.

    In ``path`` and ``cross_validate``, ``sizes`` are those of torchvda's default path; lasso
    methods use their own grid of penalties instead. ``folds`` has the shape ``(replicates, n)``
    and holds the fold in which each row is held out.
    """

    def _small_fit(self) -> None:
        self.models([2])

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
        if _CORES is not None:
            os.sched_setaffinity(0, _CORES)
        # The request's process ends after this work, so the limit need not be undone.
        _thread_pools().limit(limits=1)
        with multiprocessing.get_context("fork").Pool(self.threads) as pool:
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


@cache
def _thread_pools() -> Any:
    """Finding the libraries takes longer than a small fold does, so it is done once."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
