"""Stability selection by subsampling, with the bound of Meinshausen and Bühlmann."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError


@dataclass(frozen=True, eq=False)
class StabilityResult:
    """How often each feature is kept by fits on random halves of the rows.

    Attributes:
        k: The size of each fit.
        subsamples: The number of halves.
        frequencies: The share of the fits that keep each column.
        mean_selected: The mean number of freely chosen features in a fit, q in the bound.
        candidates: The number of features to choose from, p in the bound.
    """

    k: int
    subsamples: int
    frequencies: NDArray[np.float64] = field(repr=False)
    mean_selected: float
    candidates: int

    def selected(self, threshold: float = 0.75) -> NDArray[np.intp]:
        """Return the columns kept in at least this share of the fits."""
        _check_threshold(threshold)
        return np.flatnonzero(self.frequencies >= threshold)

    def bound(self, threshold: float = 0.75) -> float:
        """Return ``q² / ((2 threshold - 1) p)``, a bound on the expected false selections."""
        _check_threshold(threshold)
        return self.mean_selected**2 / ((2 * threshold - 1) * max(self.candidates, 1))

    def threshold_for(self, false_selections: float) -> float:
        """Return the lowest threshold at which the bound is this many false selections."""
        least = self.bound(1.0)
        if not false_selections > 0 or false_selections < least:
            raise InputError(
                f"no threshold bounds the false selections by {false_selections}: the least "
                f"bound at k={self.k} is {least:.3g}; use a smaller k"
            )
        return max((1 + least / false_selections) / 2, float(np.nextafter(0.5, 1)))


def _check_threshold(threshold: float) -> None:
    if not 0.5 < threshold <= 1:
        raise InputError(f"threshold must be above 0.5 and at most 1, got {threshold}")


def stability_selection(
    head: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    class_weight: Any = None,
    subsamples: int = 100,
    row_groups: Any = None,
    seed: int = 0,
    algorithm: Any = None,
    memory: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> StabilityResult:
    """Fit ``head`` at its k on random halves of the rows and count the features kept."""
    raise NotImplementedError
