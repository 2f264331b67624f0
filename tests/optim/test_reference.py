"""The solvers against answers that were computed independently."""

import json
from pathlib import Path

import pytest
import torch

from torchvda import Algorithm1, SparseVDA, fit_path


def fit(benchmark_rows, case):
    X, y = benchmark_rows(case["dataset"], case["rows"])
    settings = {"epsilon": case["epsilon"], "ridge": case["ridge"], "dtype": torch.float64}
    settings["readout"] = "vertex"
    return SparseVDA(X.shape[1], int(y.max()) + 1, case.get("k"), **settings).fit(X, y)


OPTIMA = json.loads(Path(__file__).with_name("optima.json").read_text())


@pytest.mark.parametrize("case", OPTIMA["dense"], ids=lambda case: case["dataset"])
def test_every_dense_optimum_is_reached(benchmark_rows, case):
    summary = fit(benchmark_rows, case).summary
    assert summary.converged
    assert summary.objective == pytest.approx(case["objective"], rel=1e-6, abs=0)


def test_every_best_subset_is_found(benchmark_rows):
    for case in OPTIMA["best_subset"]:
        assert fit(benchmark_rows, case).support.tolist() == case["support"]


def test_risk_on_optdigits_is_no_worse_than_on_the_path_of_algorithm_1(benchmark_rows):
    X, y = benchmark_rows("optdigits", 3823)
    reference = {30: 0.00090, 20: 0.00143, 10: 0.00336, 5: 0.00839}
    path = fit_path(
        SparseVDA(64, 10, epsilon="max", ridge=1e-8, readout="vertex"), X, y, list(reference)
    )
    for k, risk in reference.items():
        assert path.model(k).summary.risk <= 1.01 * risk


@pytest.mark.parametrize(
    ("name", "train", "rows", "k", "readout", "limit"),
    [
        ("optdigits", 3823, 5620, 20, "vertex", 0.088),
        ("optdigits", 3823, 5620, 20, "softmax", 0.080),
        ("letter", 16000, 20000, 16, "softmax", 0.235),
    ],
)
def test_default_test_error(benchmark_rows, name, train, rows, k, readout, limit):
    X, y = benchmark_rows(name, rows)
    head = SparseVDA(X.shape[1], int(y.max()) + 1, k).fit(X[:train], y[:train])
    assert len(head.support) == k
    assert (head.predict(X[train:], readout) != y[train:]).double().mean() <= limit


# The features that the authors' MVDA.jl (commit 1461107) keeps on the first 3,823 rows of
# optdigits. Both of its maps give the first table, straight from the ridge start. The second is
# from steepest descent through every size.
JULIA_DIRECT = {
    30: "2 5 10 11 12 18 19 20 21 22 26 27 29 30 33 35 37 38 41 42 43 44 45 46 51 52 53 59 60 61",
    20: "2 5 10 12 18 19 20 21 27 29 30 37 38 42 43 44 46 52 53 59",
    10: "2 5 10 18 19 20 21 42 43 46",
}
JULIA_PATH = {
    30: "2 5 10 11 12 18 19 20 21 26 27 28 29 30 33 35 37 38 41 42 43 44 45 46 52 53 59 60 61 62",
    20: "5 10 12 18 19 20 21 30 35 37 38 42 43 44 45 46 52 53 59 62",
    10: "10 18 20 21 35 38 42 43 46 53",
}


def authors_head(k=None):
    return SparseVDA(64, 10, k, epsilon="max", ridge=1e-3, readout="vertex", dtype=torch.float64)


@pytest.mark.parametrize("update", ["svd", "sd"])
@pytest.mark.parametrize("k", JULIA_DIRECT)
def test_algorithm_1_keeps_the_features_of_the_authors_code(benchmark_rows, k, update):
    head = authors_head(k).fit(*benchmark_rows("optdigits", 3823), algorithm=Algorithm1(update))
    assert head.support.tolist() == list(map(int, JULIA_DIRECT[k].split()))


@pytest.mark.parametrize("k", [30, pytest.param(10, marks=pytest.mark.slow)])
def test_algorithm_1_follows_the_path_of_the_authors_code(benchmark_rows, k):
    X, y = benchmark_rows("optdigits", 3823)
    path = fit_path(authors_head(), X, y, range(k, 64), algorithm=Algorithm1("sd"))
    for size in JULIA_PATH.keys() & path.sizes:
        assert path.model(size).support.tolist() == list(map(int, JULIA_PATH[size].split()))
