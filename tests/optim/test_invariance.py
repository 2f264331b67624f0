"""What must not change the features that a fit keeps, and where no result may jump."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_matrix

from torchvda import SparseVDA, VDAClassifier


def table(seed, n, p, c):
    """Return correlated features of very unequal use, so that few choices are near ties."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(n) % c)
    means = rng.normal(size=(c, p)) * rng.permutation(1.2 * 0.93 ** np.arange(p))
    return rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1)) + means[y], y


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    c=st.integers(2, 8),
    k=st.integers(1, 12),
    p=st.sampled_from([25, 60, 160]),
    per_class=st.booleans(),
)
def test_what_changes_no_features(seed, c, k, p, per_class):
    X, y = table(seed, 500, p, c)
    k, rng = 1 + k // 4 if per_class else k, np.random.default_rng(seed)
    # The automatic ridge follows the number of columns, and so would differ a little.
    shared = {"k": k, "ridge": 0.01, "per_class": per_class}

    def features(X, y, **more):
        return SparseVDA(p, c, dtype=torch.float64, **shared, **more).fit(X, y).support.tolist()

    head = SparseVDA(p, c, dtype=torch.float64, **shared).fit(X, y)
    plain, order = head.support.tolist(), rng.permutation(500)
    assert features(X, y, groups=np.arange(p)) == plain
    assert features(X[order], y[order]) == plain
    assert features(csr_matrix(X), y) == plain
    assert head.fit(X, y, warm_start=True).support.tolist() == plain
    frame = pd.DataFrame(X).add_prefix("x").assign(text=rng.choice(["a", "b", "c"], 500))
    assert VDAClassifier(**shared).fit(frame, y).support_.tolist() == plain


@pytest.mark.parametrize("name", ["isolet", "coil20"])
def test_real_tables_keep_their_features(shared, name):
    data = np.load(shared / f"data/suite/{name}.npz")
    X, y = data["X"][data["fold"] != 0].astype("f4"), data["y"][data["fold"] != 0]
    plain = VDAClassifier(k=10).fit(X, y)
    text = np.random.default_rng(0).choice(list("abcd"), len(y))
    frame = pd.DataFrame(X).add_prefix("x").assign(text=text)
    grouped = VDAClassifier(k=10, feature_groups=np.arange(X.shape[1]))
    assert list(VDAClassifier(k=10).fit(frame, y).support_) == list(plain.support_)
    assert list(grouped.fit(X, y).support_) == list(plain.support_)
    head, labels = plain.head_, np.unique(y, return_inverse=True)[1]
    before = head.predict_proba(X)
    assert torch.equal(head.fit(X, labels, warm_start=True).predict_proba(X), before)


def test_the_error_does_not_jump_with_the_number_of_samples():
    rng = np.random.default_rng(0)
    means = rng.normal(size=(12, 30)) * rng.lognormal(0, 0.8, 30) * (rng.random((12, 30)) < 0.4)
    y = rng.integers(0, 12, 55_001)
    X = (rng.normal(size=(55_001, 30)) + 2 * means[y]).astype("f4")

    def error(rows, weight):
        head = SparseVDA(30, 12, 2).fit(X[:rows], y[:rows], np.full(rows, weight))
        return (head.predict(X[-5000:]).numpy() != y[-5000:]).mean()

    errors = [error(49_999, 1), error(50_001, 1), error(5001, 9.99), error(5001, 10.01)]
    assert max(errors) < min(errors) + 0.01 < 0.28


def test_a_warm_refit_keeps_features_that_are_as_good_as_the_new_ones():
    rng, y = np.random.default_rng(0), np.arange(400) % 2
    marker, noise = y + rng.normal(size=400), rng.normal(size=400)
    head, twins = SparseVDA(2, 2, 1).fit(np.c_[noise, marker], y), np.c_[marker, marker]
    assert head.with_k(1).fit(twins, y).support.tolist() == [0]
    assert head.fit(twins, y, warm_start=True).support.tolist() == [1]
    assert head.summary.recipe.kept_previous
