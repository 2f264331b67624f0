"""Peers that only choose features, and the classifiers that are fitted on their choice."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC

from benchmarks.methods.base import Fitted, Library


def logistic() -> Any:
    """Return the refit. Its mild ridge keeps it finite where the classes are separable."""
    return LogisticRegression(C=1, max_iter=1000)


def fit_on(columns: np.ndarray, classifier: Any, X: np.ndarray, y: np.ndarray) -> Fitted:
    """Fit a scikit-learn classifier on some columns."""
    classifier.fit(X[:, columns], y)
    return Fitted(lambda rows: classifier.predict(rows[:, columns]), len(columns))


class Selector(Library):
    """A choice of features, followed by a logistic regression or by ``SVC(C=10)``."""

    @abstractmethod
    def select(self, ks: Sequence[int]) -> list[np.ndarray]:
        """Return at most k columns for each k."""

    def linear(self, ks: Sequence[int]) -> list[Fitted]:
        """Return a logistic regression on each choice."""
        return [fit_on(columns, logistic(), self.X, self.y) for columns in self.select(ks)]

    def nonlinear(self, ks: Sequence[int]) -> list[Fitted]:
        """Return a support vector machine on each choice."""
        return [fit_on(columns, SVC(C=10), self.X, self.y) for columns in self.select(ks)]
