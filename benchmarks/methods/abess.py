"""abess: best-subset logistic regression by splicing."""

from collections.abc import Sequence
from typing import Any

import abess
import numpy as np

from benchmarks.methods.base import Linear, Method


class Abess(Method):
    """Default settings, which include its speed-ups: warm starts and the important search.

    Its path has torchvda's sizes up to the number of rows. (Its own default stops near k = 4 on a
    microarray, and has every size on tall data.) It returns only one model of a path, so the folds
    of a cross validation are fitted but not scored, which can only save it time.
    """

    package = "abess"

    def models(self, ks: Sequence[int]) -> list[Linear]:
        fits = (self._fit(self.X, self.y, [k], self.threads) for k in ks)
        return [Linear.of(fit.coef_, fit.intercept_) for fit in fits]

    def path(self, sizes: Sequence[int]) -> dict[str, float]:
        fitted = self._fit(self.X, self.y, sizes, self.threads).support_size
        return {"models": len(fitted), "largest": max(fitted)}

    def cross_validate(self, folds: np.ndarray, sizes: Sequence[int]) -> dict[str, float]:
        def fit(held_out: np.ndarray) -> None:
            X = self.X[~held_out]
            varying = np.ptp(X, axis=0) > 0  # abess refuses constant columns.
            self._fit(X if varying.all() else X[:, varying], self.y[~held_out], sizes, 1)

        self.over_folds(fit, folds)
        return {}

    def _fit(self, X: np.ndarray, y: np.ndarray, sizes: Sequence[int], threads: int) -> Any:
        kind = abess.LogisticRegression if self.classes == 2 else abess.MultinomialRegression
        possible = sorted(size for size in sizes if size <= min(X.shape))
        return kind(support_size=possible, thread=threads).fit(X, y)
