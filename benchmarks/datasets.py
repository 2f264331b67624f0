"""The benchmark's real data, split and z-scored in the same way for every method."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from sklearn.model_selection import RepeatedStratifiedKFold, train_test_split

from torchvda.data import load_dataset

#: The leading rows that train, and the sizes at which test errors are compared.
TALL = {
    "optdigits": (3823, (30, 20, 10)),
    "splice": (2549, (40, 15, 5)),
    "letter": (16000, (12, 8)),
    "har": (7352, (50, 20, 10)),
}
WIDE = ("leukemia", "prostate", "colon", "srbct", "lymphoma", "brain")
WIDE_SIZES = (20, 10, 5)


@dataclass(frozen=True)
class Split:
    """Training and test rows in float64, with class indices."""

    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    @classmethod
    def of(cls, X: np.ndarray, y: np.ndarray, train: np.ndarray, test: np.ndarray) -> "Split":
        """Z-score by the training rows, and drop columns constant there, which abess refuses."""
        X = X[:, np.ptp(X[train], axis=0) > 0]
        X = (X - X[train].mean(axis=0)) / X[train].std(axis=0)
        return cls(np.ascontiguousarray(X[train]), y[train], X[test], y[test])

    def folds(self, replicates: int, folds: int) -> np.ndarray:
        """Return the stratified fold of each training row in each replicate."""
        held_out_in = np.empty((replicates, len(self.y)), dtype=int)
        splitter = RepeatedStratifiedKFold(n_splits=folds, n_repeats=replicates, random_state=0)
        for index, (_, rows) in enumerate(splitter.split(self.X, self.y)):
            held_out_in[index // folds, rows] = index % folds
        return held_out_in


def split(name: str, seed: int = 0) -> Split:
    """Return a tall set's fixed split, or a microarray's stratified 80/20 split of this seed."""
    X, y = _table(name)
    rows = np.arange(len(y))
    if name in TALL:
        return Split.of(X, y, *np.split(rows, [TALL[name][0]]))
    return Split.of(X, y, *train_test_split(rows, test_size=0.2, stratify=y, random_state=seed))


@cache
def _table(name: str) -> tuple[np.ndarray, np.ndarray]:
    data = load_dataset(name, test_size=0)
    return np.asarray(data.X_train, dtype=float), data.y_train
