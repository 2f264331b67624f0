"""Simulations with correlated features and a known set of features that matter."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.datasets import Split

#: The number of features that matter, which is also the k of every fit.
TRUE_SIZE = 10
_TEST_ROWS = 1000
_SIGNAL = 3.0
_MOLECULES = 1650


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


def cell_counts(y: np.ndarray, genes: int) -> Iterator[scipy.sparse.csr_array]:
    """Yield blocks of float32 counts, a row for each label. With 20,000 genes a row has about 900.

    The genes' rates are log-normal, and a class multiplies 1% of them by about 8. Each cell draws
    up to 1,650 molecules at its class's rates.
    """
    rng = np.random.default_rng(0)
    shape = int(y.max()) + 1, genes
    markers = rng.lognormal(2, 0.5, shape) ** (rng.random(shape) < 0.01)
    shares = (rng.lognormal(0, 1.7, genes) * markers).cumsum(1)
    # To look a molecule's gene up is far quicker than to search for it.
    grid = (np.arange(2**18) + 0.5) / 2**18
    gene_at = np.array([row.searchsorted(grid * row[-1]) for row in shares], dtype=np.int32)
    for labels in np.array_split(y, len(y) // 2000 + 1):
        draws = rng.integers(len(grid), size=(len(labels), _MOLECULES), dtype=np.int32)
        molecules = gene_at[labels[:, None], draws]
        molecules[np.arange(_MOLECULES) > rng.uniform(0.4, 1, (len(labels), 1)) * _MOLECULES] = (
            genes
        )
        molecules.sort(axis=1)
        starts = np.arange(0, molecules.size + 1, _MOLECULES, dtype=np.int32)
        entries = np.ones(molecules.size, np.float32), molecules.ravel(), starts
        block = scipy.sparse.csr_array(entries, shape=(len(labels), genes + 1))
        block.sum_duplicates()
        yield block[:, :genes]


def write_atlas(file: Path, cells: int, genes: int = 20_000, classes: int = 30) -> int:
    """Write such counts as an h5ad file whose labels are ``type``, and return the bytes of X."""
    import anndata
    import h5py
    import pandas as pd

    def names(kind: str, count: int) -> pd.Index:
        return pd.Index([f"{kind}{number}" for number in range(count)], dtype=object)

    y = np.random.default_rng(0).permutation(cells) % classes
    blocks = cell_counts(y, genes)
    obs = pd.DataFrame({"type": pd.Categorical(y)}, index=names("cell", cells))
    var = pd.DataFrame(index=names("gene", genes))
    anndata.AnnData(obs=obs, var=var).write_h5ad(file)
    with h5py.File(file, "a") as stored:
        anndata.io.write_elem(stored, "X", next(blocks))
        X = anndata.io.sparse_dataset(stored["X"])
        for block in blocks:
            X.append(block)
        return sum(array.nbytes for array in stored["X"].values())
