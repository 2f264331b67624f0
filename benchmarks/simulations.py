"""Simulations with correlated features and a known set of features that matter."""

from dataclasses import dataclass

import numpy as np

from benchmarks.datasets import Split

#: The number of features that matter, which is also the k of every fit.
TRUE_SIZE = 10
_TEST_ROWS = 1000
_SIGNAL = 3.0


@dataclass(frozen=True)
class Simulation:
    """Gaussian features with the correlation ``correlation ** |i - j|``, and logistic labels.

    The labels follow a multinomial logistic model, which is the model that the peers assume. Its
    ten non-zero rows lie at random places and have random directions and equal norms, such that
    two classes' scores differ by about ``3 * sqrt(2)``.
    """

    rows: int
    columns: int
    classes: int
    correlation: float

    def draw(self, seed: int) -> tuple[Split, np.ndarray]:
        """Return a sample, and the columns that matter."""
        rng = np.random.default_rng([seed, self.rows, self.columns, self.classes])
        X = rng.normal(size=(self.columns, self.rows + _TEST_ROWS))
        for j in range(1, self.columns):
            X[j] = self.correlation * X[j - 1] + np.sqrt(1 - self.correlation**2) * X[j]
        truth = np.sort(rng.choice(self.columns, TRUE_SIZE, replace=False))
        weight = rng.normal(size=(TRUE_SIZE, self.classes))
        weight -= weight.mean(axis=1, keepdims=True)
        weight /= np.linalg.norm(weight, axis=1, keepdims=True)
        weight *= _SIGNAL * np.sqrt((self.classes - 1) / TRUE_SIZE)
        scores = X[truth].T @ weight
        y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
        return Split.of(X.T, y, np.arange(self.rows), np.arange(self.rows, len(y))), truth


SIMULATIONS = {
    f"{shape}-{classes}-{correlation}": Simulation(rows, columns, classes, correlation)
    for shape, rows, columns in (("tall", 500, 100), ("wide", 200, 1000))
    for classes in (2, 5)
    for correlation in (0.5, 0.9)
}


def activations(rows: int, columns: int, classes: int) -> Split:
    """Return float32 features like those of a network's last hidden layer, and 5,000 test rows.

    A class's mean is ``1.5 N(0, 1)`` on a random 5% of the features. A term of rank 32 with the
    loadings ``0.15 N(0, 1)`` and unit noise are added, and the sum goes through a ReLU.
    """
    rng = np.random.default_rng(0)

    def normal(*shape: int) -> np.ndarray:
        return rng.standard_normal(shape, dtype=np.float32)

    y = np.arange(rows + 5000) % classes
    means = 1.5 * normal(classes, columns) * (rng.random((classes, columns)) < 0.05)
    X = means[y] + normal(len(y), 32) @ (0.15 * normal(32, columns)) + normal(len(y), columns)
    return Split.of(np.maximum(X, 0), y, np.arange(rows), np.arange(rows, len(y)))
