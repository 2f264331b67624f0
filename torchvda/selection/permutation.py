"""The permuted-label control: how low an error the same search finds when there is no signal.

The p-value holds only if, on noise, the true labels are one shuffle among others. So whatever may
follow the class (weights, the sizes of groups, the user's folds) is removed or kept as it is.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError
from torchvda.selection.result import CVResult
from torchvda.selection.splits import Fold, RowIndex, check_folds

#: Equal error rates can differ by rounding.
_TIE = 1e-12
#: Folds with fewer groups than this have too few orders of their own to give a small p-value.
_FEWEST_GROUPS = 5
#: This many shuffles are handed to the search together.
_AT_ONCE = 10


@dataclass(frozen=True)
class PermutationResult:
    """An error on the true labels, and the same error on shuffled ones.

    Attributes:
        observed: The error on the true labels.
        errors: The error on each shuffle.
        shuffled: Completes "The labels were shuffled ...". Empty if that was not recorded.
        measure: The name of the error.
        remarks: Whole sentences on how the test's search differed from the model's.
    """

    observed: float
    errors: tuple[float, ...]
    shuffled: str = ""
    measure: str = "validation error"
    remarks: tuple[str, ...] = ()

    @property
    def p_value(self) -> float:
        """The share of all labellings, the true one included, that do as well as the true one."""
        as_good = sum(error <= self.observed + _TIE for error in self.errors)
        return (1 + as_good) / (1 + len(self.errors))


def permutation_test(
    y: RowIndex,
    weight: Any,
    groups: Any,
    folds_of: Callable[[RowIndex], Sequence[tuple[Any, Any]]],
    search: Callable[..., list[CVResult]],
    permutations: int,
    seed: int = 0,
    progress: Callable[[int, int], object] | None = None,
) -> PermutationResult:
    """Compare the least validation error on the true labels with that on shuffled ones.

    Args:
        y: Class indices.
        weight: One sample weight a row, or None.
        groups: One label a row, or None.
        folds_of: Returns one replicate of folds of all rows, for some labels.
        search: ``search(cases, **overrides)`` cross-validates each pair of labels and folds. The
            overrides replace ``class_weight`` and ``criterion`` of ``cross_validate``.
        permutations: The number of shuffles.
        seed: Seeds the shuffles.
        progress: Called with the shuffles finished and their number.
    """
    rng = np.random.default_rng([seed, 0, 1])
    weight = np.ones(len(y)) if weight is None else np.asarray(weight)
    rows = np.flatnonzero(weight)
    weighted = np.ptp(weight[rows]) > 0
    group = np.arange(len(y)) if groups is None else _codes(np.asarray(groups).astype(str))
    grouped = len(np.unique(group[rows])) < len(rows)

    # Folds that do not follow the labels are the user's own, and may be batches or periods.
    folds, units = folds_of(y), "groups"
    block = _blocks(folds, len(y))
    own_folds = np.array_equal(block, _blocks(folds_of(rng.permutation(y)), len(y)))
    if own_folds and not grouped:
        group, units = block, "folds" if block.max() <= len(folds) else "overlaps of the splits"
    if not (own_folds and grouped):
        block = np.zeros_like(y)

    counted = np.zeros(len(y), dtype=bool)
    counted[rows] = matched_sizes(y[rows], group[rows], rng)
    # The balanced error of guessing does not depend on the shares of the classes.
    balanced = weighted or grouped or own_folds
    overrides = {"class_weight": "balanced", "criterion": "balanced"} if balanced else {}

    def relabelled(number: int) -> RowIndex:
        labels, rng = y.copy(), np.random.default_rng([seed, number])
        labels[rows] = shuffled(y[rows], group[rows], block[rows], rng)
        return labels

    def validate(labellings: list[RowIndex]) -> list[CVResult | None]:
        cases = [(labels, _usable(folds_of(labels), labels, counted)) for labels in labellings]
        results = iter(search([case for case in cases if case[1]], **overrides))
        return [next(results) if usable else None for _, usable in cases]

    # The true labels go the same way as the others, so that only the labels differ.
    results: list[CVResult | None] = []
    for first in range(-1, permutations, _AT_ONCE):
        numbers = range(first, min(first + _AT_ONCE, permutations))
        results += validate([y if number < 0 else relabelled(number) for number in numbers])
        if progress is not None:
            progress(numbers.stop, permutations)
    observed, errors = results[0], map(_least_error, results[1:])
    criterion = "balanced" if observed is None else observed.criterion
    remarks = {
        "The test's fits gave every class the same weight.": balanced,
        "The test did not use the sample weights.": weighted,
        f"The test used {counted.sum()} of the {len(rows)} rows, so that the sizes of the {units} "
        "did not differ by class.": counted.sum() < len(rows),
    }
    return PermutationResult(
        _least_error(observed),
        tuple(errors),
        _describe(y[rows], group[rows], block[rows], units),
        "balanced validation error" if criterion == "balanced" else "validation error",
        tuple(remark for remark, applies in remarks.items() if applies),
    )


def shuffled(y: RowIndex, group: RowIndex, block: RowIndex, rng: np.random.Generator) -> RowIndex:
    """Return the labels in another order, which keeps what the rows of a group have in common.

    Groups of one class exchange their labels whole, within their block. Any other group is
    shuffled within itself.
    """
    group, first, pure = _groups(y, group)
    label = y[first]
    label[pure] = _permuted_within(label[pure], _pooled(block[first[pure]]), rng)
    return np.where(pure[group], label[group], _permuted_within(y, group, rng))


def matched_sizes(y: RowIndex, group: RowIndex, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Return which rows to keep, so that the size of a group of one class does not tell its class.

    The median group of each class is cut to the least of the classes' medians, and likewise at
    every other quantile. The rows are chosen at random.
    """
    group, first, pure = _groups(y, group)
    sizes = np.bincount(group)
    limit = sizes.copy()
    classes = [np.flatnonzero(pure & (y[first] == c)) for c in np.unique(y[first[pure]])]
    for members in classes:
        by_size = members[np.lexsort((rng.random(len(members)), sizes[members]))]
        quantile = (np.arange(len(members)) + 0.5) / len(members)
        for other in classes:
            matching = np.sort(sizes[other])[(quantile * len(other)).astype(int)]
            limit[by_size] = np.minimum(limit[by_size], matching)
    place = np.empty_like(group)
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    place[np.lexsort((rng.random(len(y)), group))] = np.arange(len(y)) - starts
    return np.asarray(place < limit[group])


def _least_error(result: CVResult | None) -> float:
    return 1.0 if result is None else result.least.validation_error


def _codes(labels: NDArray[Any]) -> RowIndex:
    return np.unique(labels, return_inverse=True)[1]


def _groups(y: RowIndex, group: RowIndex) -> tuple[RowIndex, RowIndex, NDArray[np.bool_]]:
    """Return each row's group from 0 up, each group's first row, and whether it has one class."""
    _, first, group = np.unique(group, return_index=True, return_inverse=True)
    return group, first, np.bincount(group, y != y[first][group]) == 0


def _blocks(folds: Sequence[tuple[Any, Any]], n: int) -> RowIndex:
    """Number the sets of rows that train together and validate together in every fold."""
    block = np.zeros(n, dtype=np.int64)
    for train, validation in folds:
        role = np.zeros_like(block)
        role[train], role[validation] = 1, 2
        block = _codes(3 * block + role)
    return block


def _pooled(block: RowIndex) -> RowIndex:
    """Return the block of each group, with all the small blocks as one, numbered -1."""
    return np.where(np.bincount(block)[block] < _FEWEST_GROUPS, -1, block)


def _permuted_within(values: RowIndex, block: RowIndex, rng: np.random.Generator) -> RowIndex:
    order, result = rng.permutation(len(values)), np.empty_like(values)
    result[np.argsort(block, kind="stable")] = values[order][
        np.argsort(block[order], kind="stable")
    ]
    return result


def _usable(
    folds: Sequence[tuple[Any, Any]], y: RowIndex, counted: NDArray[np.bool_]
) -> list[Fold]:
    """Return the folds on the counted rows, but for any that a shuffle left with one class."""
    usable = []
    for fold in folds:
        with suppress(InputError):
            train, validation = check_folds([[fold]], y, counted.astype(float))[0][0]
            usable.append((train[counted[train]], validation[counted[validation]]))
    return usable


def _describe(y: RowIndex, group: RowIndex, block: RowIndex, units: str) -> str:
    _, first, pure = _groups(y, group)
    if len(first) == len(y):
        return "between rows"
    if not pure.any():
        return f"within {units}"
    where = " of the same fold" if _pooled(block[first[pure]]).min() >= 0 and block.any() else ""
    if pure.all():
        return f"between whole {units}{where}"
    return f"within {units}, or between whole ones{where} if they had one class"
