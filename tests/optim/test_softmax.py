import warnings

import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

from torchvda import SparseVDA
from torchvda.optim import readout

MICROARRAYS = ["leukemia", "prostate", "colon", "srbct", "lymphoma", "brain"]


@pytest.mark.parametrize("preconditioned", [True, False])
def test_with_many_rows_it_is_logistic_regression_on_the_features(
    blobs, monkeypatch, preconditioned
):
    if not preconditioned:
        monkeypatch.setattr(readout, "_MOST_METRIC_COLUMNS", 0)
    X, y = blobs(6000, 6, 4)
    head = SparseVDA(6, 4, 4, dtype=torch.float64).fit(X, y)
    Z = X[:, head.support].numpy()
    expected = LogisticRegression(C=1e6, tol=1e-8, max_iter=1000).fit(Z, y).predict_proba(Z)
    assert np.abs(head.predict_proba(X).numpy() - expected).max() < 0.01


@pytest.mark.parametrize("rule", ["softmax", "vertex"])
def test_with_per_class_sets_each_score_reads_its_own_features(blobs, rule):
    X, y = blobs(300, 20, 5, informative=12)
    head = SparseVDA(20, 5, 2, per_class=True, readout=rule, dtype=torch.float64).fit(X, y)
    assert head.class_support.sum(1).tolist() == [2] * 5
    assert len(head.support) > 4
    assert torch.equal(head.class_support.any(0), head.selected)
    if rule == "softmax":
        assert torch.equal(head.class_support, head.coef.T != 0)
    jacobian = torch.autograd.functional.jacobian(head, X[0])
    assert torch.equal(jacobian != 0, head.class_support)


def test_with_one_set_every_score_reads_the_support(blobs):
    head = SparseVDA(12, 3, 4).fit(*blobs())
    assert head.class_support.shape == (3, 12)
    assert all(row.nonzero()[:, 0].tolist() == head.support.tolist() for row in head.class_support)


def test_it_unmasks_the_middle_class():
    y = torch.arange(300) % 3
    X = (4 * y + torch.randn(300, generator=torch.Generator().manual_seed(0)))[:, None]
    head = SparseVDA(1, 3, epsilon=0).fit(X, y)
    assert (head.predict(X, "vertex") != y).float().mean() > 0.2
    assert (head.predict(X) != y).float().mean() < 0.06


def test_it_stays_modest_on_separable_data():
    X, y = torch.tensor([[-1.1], [-1.0], [-0.9], [0.9], [1.0], [1.1]]), torch.arange(6) // 3
    head = SparseVDA(1, 2).fit(X, y)
    assert 0.6 < head.predict_proba(torch.tensor([[0.2]]))[0, 1] < 0.95


def log_losses(X, y, train, test, k):
    c = int(y.max()) + 1
    head = SparseVDA(X.shape[1], c, k).fit(X[train], y[train])
    Z = ((X - head.mean) / head.scale)[:, head.support].numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = LogisticRegressionCV(Cs=np.logspace(-2, 2, 5), cv=3, scoring="neg_log_loss")
        peer.fit(Z[train], y[train])
    both = head.predict_proba(X[test]).numpy(), peer.predict_proba(Z[test])
    return [log_loss(y[test], p, labels=range(c)) for p in both]


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_log_loss_is_close_to_a_tuned_logistic_regression(benchmark_rows):
    rows = np.arange(5620)
    ours, peer = log_losses(*benchmark_rows("optdigits", 5620), rows[:3823], rows[3823:], 20)
    assert ours <= 1.1 * peer

    losses = []
    for name in MICROARRAYS:
        X, y = benchmark_rows(name, None)
        folds = StratifiedKFold(4, shuffle=True, random_state=0).split(X, y)
        losses += [log_losses(X, y, train, test, 10) for train, test in folds]
    ours, peer = np.mean(losses, 0)
    assert ours <= 1.1 * peer
