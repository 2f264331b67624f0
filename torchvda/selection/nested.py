"""Nested cross validation: the error of choosing a model and fitting it, taken together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from torchvda.core.decision import Decision, decide
from torchvda.core.types import ClassWeights
from torchvda.nn.base import VDAModule
from torchvda.optim.solve import Algorithm
from torchvda.selection.path import fit_path
from torchvda.selection.resampling import Resampler
from torchvda.selection.sizes import resolve_sizes
from torchvda.selection.splits import Fold, RowIndex, check_folds, weights_on


@dataclass(frozen=True, eq=False)
class NestedResult:
    """Each row's prediction by a model that was chosen and fitted without it.

    Attributes:
        error: The share of mistakes over all rows, counted by their weights.
        fold_errors: The same within each outer fold.
        sizes: The k that was chosen in each outer fold.
        scores: Each row's class scores, shape ``(n, c)``.
        calls: Each row's predicted class, unless an earlier release stored this.
    """

    error: float
    fold_errors: tuple[float, ...]
    sizes: tuple[int, ...]
    scores: NDArray[np.float64] = field(repr=False)
    calls: NDArray[np.intp] | None = field(default=None, repr=False)


def nested_cross_validate(
    samples: Resampler,
    outer: Sequence[Fold],
    choose: Callable[[RowIndex], tuple[VDAModule, Decision | None]],
    *,
    class_weight: ClassWeights = None,
    algorithm: Algorithm = None,
    progress: Callable[[int, int], object] | None = None,
) -> NestedResult:
    """Choose and fit a model on the training rows of each outer fold, and predict its others.

    Args:
        samples: All rows.
        outer: Folds in which every row is held out once.
        choose: Returns the unfitted head and the threshold that these rows alone lead to.
        class_weight: For the fits.
        algorithm: An ``Annealing`` for the default solver, or an ``Algorithm1``.
        progress: Called with the outer folds finished and their number.
    """
    (folds,) = check_folds([outer], samples.y, samples.weight)
    sizes, calls = [], np.zeros(len(samples.y), dtype=np.intp)
    scores = None
    for train, held in folds:
        head, decision = choose(train)
        weight = weights_on(train, samples.weight)
        k = resolve_sizes(head, "all", int((weight > 0).sum()))[0] if head.k is None else head.k
        design = samples.filled_from(train).design
        path = fit_path(
            head, design, samples.y, [k], weight, class_weight=class_weight, algorithm=algorithm
        )
        own = path.model(k).predict_scores(design, None).cpu().double()[held]
        scores = np.zeros((len(calls), own.shape[1])) if scores is None else scores
        scores[held], calls[held] = own.numpy(), decide(own.softmax(1).numpy(), decision)
        sizes.append(k)
        if progress is not None:
            progress(len(sizes), len(folds))
    assert scores is not None
    wrong = calls != samples.y
    errors = [float(np.average(wrong[held], weights=samples.weight[held])) for _, held in folds]
    error = float(np.average(wrong, weights=samples.weight))
    return NestedResult(error, tuple(errors), tuple(sizes), scores, calls)
