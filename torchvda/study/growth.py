"""How much cross validation a choice needs: which sizes, how many repeats, and how many rows."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from torchvda.core.types import Weights
from torchvda.optim.search.plan import Stage
from torchvda.selection.result import CVResult
from torchvda.selection.splits import Fold, RowIndex
from torchvda.selection.store import ARRAYS

#: Larger sizes are tried while a threefold size has gained this many standard errors.
_WORTH, _FOLD = 1, 3
#: They are tried up to each of these sizes in turn.
_STEPS = (10, 20, 50, 100, 200, 500)
#: It must also have gained this much error, and this much must be left.
_LEAST_GAIN, _LEAST_ERROR = 0.01, 0.003
#: With no more rows than this, errors are too noisy to stop by, and the whole ladder is quick.
FEW_ROWS = 250
#: Replicates are made until they hold out this many rows between them, up to a limit.
_HELD_OUT_ROWS, _MOST_REPEATS = 1000, 5
#: This many rows tell errors apart to a few tenths of a point. A class keeps at least the second.
_ENOUGH_ROWS, _CLASS_ROWS = 16_000, 100
#: With more features than this, a study's time is all in its passes over X, and half must do.
_MANY_FEATURES = 10_000


def needed_repeats(rows: int) -> int:
    """Return how many replicates make the choice steady. Each is less noisy with more rows.

    >>> [needed_repeats(rows) for rows in (60, 400, 3000)]
    [5, 3, 1]
    """
    return min(math.ceil(_HELD_OUT_ROWS / rows), _MOST_REPEATS)


@dataclass(frozen=True, eq=False)
class RowSample:
    """Some ascending rows, with weights under which each class counts for as much as before."""

    rows: RowIndex
    weight: NDArray[np.float64]

    def folds(self, folds: list[list[Fold]]) -> list[list[Fold]]:
        """Return the folds of these rows, as positions among them."""

        def inside(rows: RowIndex) -> RowIndex:
            return self.rows.searchsorted(rows[np.isin(rows, self.rows)])

        return [[(inside(train), inside(held)) for train, held in each] for each in folds]


def needed_rows(y: RowIndex, weight: Weights, features: int, seed: int) -> RowSample | None:
    """Draw enough rows for the choice, from each class in proportion. None stands for all."""
    weight = np.ones(len(y)) if weight is None else np.asarray(weight, dtype=np.float64)
    enough = _ENOUGH_ROWS // 2 if features > _MANY_FEATURES else _ENOUGH_ROWS
    if (count := np.count_nonzero(weight)) <= enough:
        return None
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(weight))
    by_class = np.split(
        shuffled[y[shuffled].argsort(kind="stable")], np.bincount(y[shuffled]).cumsum()[:-1]
    )
    drawn = [own[: max(round(len(own) * enough / count), _CLASS_ROWS)] for own in by_class]
    rows = np.sort(np.concatenate(drawn))
    whole, part = np.bincount(y, weight), np.bincount(y[rows], weight[rows])
    return RowSample(rows, weight[rows] * whole[y[rows]] / part[y[rows]])


def grow(
    validate: Callable[[Sequence[int]], CVResult], stages: Sequence[Stage], kept: int, first: int
) -> CVResult:
    """Validate a ladder from its small end, a few sizes at a time.

    Args:
        validate: Cross-validates some sizes.
        stages: The solver's plan for all sizes that may be tried.
        kept: How many features every model has.
        first: The size up to which sizes are always tried.
    """
    result = None
    sizes: tuple[int, ...] = ()
    by_step = _steps(stages, kept)
    for own, following in zip(by_step, [*by_step[1:], ()], strict=True):
        sizes = own + sizes
        if sizes and not (following and following[0] <= kept + first):
            result = _joined(validate(sizes), result)
            if not _still_falls(result, kept + (sizes[0] - kept) / _FOLD):
                break
            sizes = ()
    assert result is not None
    return result


def _steps(stages: Sequence[Stage], kept: int) -> list[tuple[int, ...]]:
    """Group the sizes, ascending. Those that start from the fit on all features go together."""
    steps: dict[float, tuple[int, ...]] = defaultdict(tuple)
    for stage in stages:
        for k in reversed(stage.sizes):
            bound = next((size for size in _STEPS if k - kept <= size), math.inf)
            step = bound if stage.has_gram else math.inf
            steps[step] = (k, *steps[step])
    return list(steps.values())


def _still_falls(result: CVResult, beyond: float) -> bool:
    """Tell whether the sizes beyond one have done clearly better than all before them."""
    mean = result.validation_error.mean(axis=(0, 1))
    earlier = mean[:, np.array(result.sizes) <= beyond]
    error = result.standard_error.flat[mean.argmin()]
    gain = earlier.min(initial=np.inf) - mean.min()
    return bool(gain > max(_WORTH * error, _LEAST_GAIN) and mean.min() > _LEAST_ERROR)


def _joined(larger: CVResult, smaller: CVResult | None) -> CVResult:
    if smaller is None:
        return larger
    arrays = {
        name: np.concatenate([getattr(larger, name), getattr(smaller, name)], axis=3)
        for name in ARRAYS
        if getattr(larger, name) is not None
    }
    return replace(larger, sizes=larger.sizes + smaller.sizes, **arrays)  # type: ignore[arg-type]
