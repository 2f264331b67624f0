"""Repeated cross validation over sizes and settings: the paper's Algorithm 2."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from torchvda.selection.result import CVResult

Grid = Sequence[float | str] | None


def cross_validate(
    head: Any,
    X: Any,
    y: Any,
    folds: Sequence[Sequence[tuple[Any, Any]]],
    sizes: Sequence[int] | str | None = None,
    sample_weight: Any = None,
    *,
    class_weight: Any = None,
    test: tuple[Any, Any] | tuple[Any, Any, Any] | None = None,
    epsilons: Grid = None,
    ridges: Grid = None,
    bandwidths: Grid = None,
    criterion: str = "error",
    rule: str = "min",
    algorithm: Any = None,
    memory: int | None = None,
    replicates: Iterable[int] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> CVResult:
    """Fit a path on every fold of every replicate and score each size.

    The final model is ``head.with_k(best.k, **best.setting.changes()).fit(X, y)``, where
    ``best`` is the result's.

    Args:
        head: A ``SparseVDA`` or ``KernelVDA`` that gives the settings, device and dtype. It is
            not changed, and its k is ignored.
        X: The rows to cross-validate on, without the test rows.
        y: Their class indices.
        folds: For each replicate, its ``(training rows, validation rows)`` index pairs.
        sizes: The values of k: a list, ``"all"``, or by default the ladder.
        sample_weight: One weight a row, for fitting and for the errors.
        class_weight: ``"balanced"`` or one weight a class, for fitting only.
        test: ``(X, y)`` or ``(X, y, sample_weight)`` of rows that are only scored.
        epsilons: Values of epsilon to tune over.
        ridges: Values of the ridge to tune over.
        bandwidths: Kernel bandwidths to tune over.
        criterion: ``"error"``, or ``"balanced"`` for the mean of the classes' errors.
        rule: ``"min"``, or ``"one_se"`` for the smallest k within a standard error of it.
        algorithm: An ``Algorithm1``, or by default the tuned solver.
        memory: Bytes that one batch of fits may use.
        replicates: The replicates to compute, best a contiguous range; by default all.
        checkpoint: A folder where each finished replicate is saved and looked for first.
        progress: Called with the paths finished and the paths in all.
    """
    raise NotImplementedError
