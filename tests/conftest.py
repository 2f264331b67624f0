import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.optimize import minimize

PACKAGE = Path(__file__).resolve().parents[1] / "torchvda"
SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of benchmark data and reference answers beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the benchmark data in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def benchmark_rows():
    """Return a function that reads the first rows of a data set as tensors.

    It skips the test for a set that is neither shipped nor in ../shared.
    """

    @functools.cache
    def read(name, rows):
        file = f"{name}.csv.gz"
        path = next(PACKAGE.rglob(file), SHARED / "data" / file)
        if not path.exists():
            pytest.skip(f"needs {file} in ../shared/data")
        table = pd.read_csv(path, nrows=rows)
        labels = np.unique(table["class"], return_inverse=True)[1]
        return torch.tensor(table.iloc[:, 1:].to_numpy(float)), torch.tensor(labels)

    return read


@pytest.fixture(scope="session")
def blobs():
    """Return a function that draws float64 data in which the first features tell the classes."""

    def draw(n=120, p=12, c=3, seed=0, informative=4):
        rng = np.random.default_rng(seed)
        y = rng.permutation(np.arange(n) % c)
        X = rng.normal(size=(n, p)) + 0.4 * rng.normal(size=(n, 1))
        X[:, :informative] += 1.2 * rng.normal(size=(c, informative))[y]
        return torch.tensor(X * rng.uniform(0.5, 3, p) + rng.normal(size=p)), torch.tensor(y)

    return draw


@pytest.fixture(scope="session")
def scipy_optimum():
    """Return a function that minimizes the objective on some columns without torchvda."""

    def minimum(X, y, vertices, epsilon, ridge, mask):
        X, Y = np.asarray(X), np.asarray(vertices)[np.asarray(y)]
        Z = (X - X.mean(0)) / X.std(0, ddof=1)
        mask = np.broadcast_to(np.asarray(mask).reshape(X.shape[1], -1), (X.shape[1], Y.shape[1]))
        Z, mask = Z[:, mask.any(1)], mask[mask.any(1)]

        def objective(flat):
            intercept, B = flat[: Y.shape[1]], flat[Y.shape[1] :].reshape(mask.shape) * mask
            R = Y - intercept - Z @ B
            length = np.linalg.norm(R, axis=1, keepdims=True)
            E = R * np.maximum(length - epsilon, 0) / np.maximum(length, 1e-300)
            value = (E**2).sum() / (2 * len(Z)) + ridge / 2 * (B**2).sum()
            slopes = (ridge * B - Z.T @ E / len(Z)) * mask
            return value, np.concatenate([-E.mean(0), slopes.ravel()])

        start, options = np.zeros(Y.shape[1] + mask.size), {"ftol": 1e-16, "gtol": 1e-11}
        return minimize(objective, start, jac=True, method="L-BFGS-B", options=options).fun

    return minimum
