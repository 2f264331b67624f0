"""Features that the softmax's loss chooses, and the two constraints on each class's own."""

import itertools

import numpy as np
import pytest
import torch
from scipy.optimize import minimize
from scipy.sparse import csr_matrix
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from torch.nn.functional import cross_entropy

from benchmarks.simulations import activations
from torchvda import Algorithm1, InputError, ProximalDistance, SparseVDA, fit_path
from torchvda.core.design.columns import ClassColumns, HeldColumns, is_column
from torchvda.optim import readout
from torchvda.selection.batch import fit_batch

CONSTRAINTS = [
    {},
    {"nonnegative": True},
    {"max_features": 7},
    {"max_features": 7, "nonnegative": True, "keep": [15]},
]


def by_class(p, c, k=None, **settings):
    return SparseVDA(p, c, k, per_class=True, dtype=torch.float64, **settings)


def best_scores(X, y, mask, nonnegative=False):
    """Return the least log loss and its probabilities, where class j reads ``X[:, mask[j]]``."""
    Z = np.c_[np.ones(len(X)), (X - X.mean(0)) / X.std(0)]
    mask, Y = np.c_[np.ones(len(mask), bool), mask], np.eye(len(mask))[y]

    def loss(flat):
        logs = log_softmax(Z @ (flat.reshape(mask.shape) * mask).T, 1)
        return -(logs * Y).sum() / len(Z), ((np.exp(logs) - Y).T @ Z * mask).ravel() / len(Z)

    bounds = [(0 if nonnegative and j else None, None) for j in range(Z.shape[1])] * len(mask)
    best = minimize(loss, np.zeros(mask.size), jac=True, method="L-BFGS-B", bounds=bounds)
    return best.fun, np.exp(log_softmax(Z @ (best.x.reshape(mask.shape) * mask).T, 1))


@pytest.mark.parametrize("seed", range(3))
def test_no_class_can_lower_the_log_loss_by_another_feature(blobs, seed):
    X, y = blobs(400, 4, seed=seed)
    own = by_class(4, 3, 1).fit(X, y).class_support.numpy()
    loss = best_scores(X.numpy(), y, own)[0]
    for j, feature in itertools.product(range(3), np.eye(4, dtype=bool)):
        swapped = np.where(np.arange(3)[:, None] == j, feature, own)
        assert loss < 1.05 * best_scores(X.numpy(), y, swapped)[0]


@pytest.mark.parametrize("constraints", CONSTRAINTS, ids=str)
def test_the_constraints_hold_and_the_vertex_coefficients_are_the_vda_fit(
    blobs, scipy_optimum, constraints
):
    X, y = blobs(200, 16, 5, informative=12)
    head = by_class(16, 5, 3, epsilon=0.5, ridge=0.01, **constraints).fit(X, y)
    own, weight = head.class_support, head.affine()[0]
    assert 2 <= own.sum(1).min() <= own.sum(1).max() <= 3
    assert (len(head.support) <= 7) == ("max_features" in constraints)
    assert (weight >= 0).all() == ("nonnegative" in constraints)
    own[:, constraints.get("keep", [])] = True
    assert torch.equal(own, head.coef.T != 0)
    best = scipy_optimum(X, y, head.vertices, 0.5, 0.01, own.T.numpy())
    assert head.summary.objective == pytest.approx(best, rel=1e-6)


def test_with_all_features_it_is_nonnegative_logistic_regression(blobs):
    X, y = blobs(6000, 5, 3)
    head = by_class(5, 3, nonnegative=True, ridge=1e-6).fit(X, y)
    expected = best_scores(X.numpy(), y, np.ones((3, 5), bool), nonnegative=True)[1]
    assert (head.affine()[0] >= 0).all()
    assert np.abs(head.predict_proba(X).numpy() - expected).max() < 0.01


def test_a_marker_is_high_in_its_class():
    y = torch.arange(300) % 3
    X = torch.randn(300, 9, generator=torch.Generator().manual_seed(0))
    X += 2 * torch.eye(9)[y] - 4 * torch.eye(9)[y + 3]
    assert by_class(9, 3, 1).fit(X, y).class_support.nonzero()[:, 1].tolist() == [3, 4, 5]
    markers = by_class(9, 3, 1, nonnegative=True).fit(X, y)
    assert markers.class_support.nonzero()[:, 1].tolist() == [0, 1, 2]


@pytest.mark.parametrize("constraints", [None, *CONSTRAINTS], ids=str)
def test_a_size_has_the_same_features_alone_in_a_path_and_in_a_batch(blobs, constraints):
    X, y = blobs(260, 60, 5, informative=30)
    shared = constraints is None
    head = SparseVDA(60, 5, dtype=torch.float64) if shared else by_class(60, 5, **constraints)
    sizes = [55, 21, 20, 11, 3, 1] if shared else [55, 11, 3, 1]
    weights = (torch.arange(260) % 5 != torch.arange(2)[:, None]).double()
    batch = fit_batch(head, X, y, weights, sizes).selected()
    for place, k in enumerate(sizes):
        alone = head.with_k(k).fit(X[weights[1] > 0], y[weights[1] > 0])
        assert batch[1, place].nonzero()[:, 0].tolist() == alone.support.tolist()


def test_a_default_path_ends_at_the_budget():
    assert by_class(300, 4, max_features=6).default_sizes(500) == (6, 5, 4, 3, 2, 1, 0)


def shared_losses(X, y, sizes, rule="softmax"):
    """Return the log loss of a logistic regression on the features of each size."""
    Z, head = (X - X.mean(0)) / X.std(0), SparseVDA(X.shape[1], int(y.max()) + 1, readout=rule)
    chosen = (Z[:, support] for support in fit_path(head, X, y, sizes).supports)
    return [
        log_loss(y, LogisticRegression(max_iter=500).fit(S, y).predict_proba(S)) for S in chosen
    ]


def test_a_shared_set_of_many_classes_has_a_lower_log_loss_than_the_vertex_rules(blobs):
    draws = [blobs(600, 60, 20, seed, informative=60) for seed in range(8)]
    ratios = [
        shared_losses(X, y, [10])[0] / shared_losses(X, y, [10], "vertex")[0] for X, y in draws
    ]
    assert np.mean(ratios) < 0.97


def test_few_rows_a_class_get_a_firm_prior_where_the_vertex_rule_fits(monkeypatch):
    data = activations(600, 1000, 60)

    def errors():
        head = SparseVDA(1000, 60, 5, per_class=True).fit(data.X, data.y)
        return (head.predict(data.X_test).numpy() != data.y_test).mean()

    firm = errors()
    monkeypatch.setattr(readout, "_CLOSE_VARIANCE", 0)
    assert firm < 0.95 * errors()


def test_products_with_the_columns_of_many_classes():
    rng = torch.Generator().manual_seed(0)
    values, B, E = (torch.randn(2, *s, generator=rng) for s in ((9, 30), (40, 4), (40, 30)))
    index = torch.randint(9, (2, 20, 4), generator=rng) * (torch.arange(4) > 0)
    columns = ClassColumns(HeldColumns(values), index)
    own = values[torch.arange(2)[:, None, None], index] * is_column(index)[..., None]
    own = own.repeat(1, 2, 1, 1)
    torch.testing.assert_close(columns.times(B), torch.einsum("gjm,gjmn->gjn", B, own))
    torch.testing.assert_close(columns.transpose_times(E), torch.einsum("gjn,gjmn->gjm", E, own))


def test_a_warm_start_replaces_a_feature_that_has_become_noise():
    y = torch.arange(300) % 3
    X = torch.randn(300, 9, generator=torch.Generator().manual_seed(0)) + 2 * torch.eye(9)[y]
    head, moved = by_class(9, 3, 1).fit(X, y), X[:, [0, 1, 8, 3, 4, 5, 6, 7, 2]]
    assert head.fit(moved, y, warm_start=True).support.tolist() == [0, 1, 8]
    assert cross_entropy(head(moved), y) < 0.4


@pytest.mark.parametrize("seed", range(2))
def test_two_classes_share_their_k_features(seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(0, 2, 600)
    X = rng.normal(size=(600, 40)) + 0.9 * y[:, None] * (np.arange(40) < 6)
    forms = (X, y), (X[::-1], y[::-1]), (csr_matrix(X), y), (X, 1 - y)
    (support,) = {tuple(by_class(40, 2, 2).fit(*form).support.tolist()) for form in forms}
    assert len(support) == 2


@pytest.mark.parametrize("constraint", [{"max_features": 3}, {"nonnegative": True}], ids=str)
def test_what_a_constraint_cannot_be_combined_with_is_named(blobs, constraint):
    for settings, message in [
        ({"per_class": False}, "set per_class"),
        ({"readout": "vertex"}, "softmax readout"),
        ({"feature_scale": "log_ratio"}, "ratios"),
        ({"groups": np.arange(12) // 2}, "groups"),
    ]:
        with pytest.raises(InputError, match=f"{next(iter(constraint))}.*{message}"):
            SparseVDA(12, 3, 2, **{"per_class": True} | constraint | settings)
    with pytest.raises(InputError, match="Algorithm 1 cannot"):
        ProximalDistance(by_class(12, 3, 2, **constraint), *blobs(), algorithm=Algorithm1())
    with pytest.raises(InputError, match="less than the 4 features"):
        by_class(12, 3, keep=range(4), max_features=3)
    assert not constraint.keys() & by_class(12, 3).settings().keys()


@pytest.mark.parametrize(
    ("k", "constraints", "least"),
    [
        (2, {}, 0.73),
        pytest.param(5, {}, 0.855, marks=pytest.mark.slow),
        pytest.param(5, {"nonnegative": True}, 0.85, marks=pytest.mark.slow),
        pytest.param(5, {"max_features": 50}, 0.82, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_accuracy_on_concept_scores(shared, k, constraints, least):
    data = np.load(shared / "data/heads/banking77.npz")
    X = data["embeddings"].astype("f4") @ data["concepts"].astype("f4").T
    y, train = data["y"], data["fold"] < 0
    head = SparseVDA(1000, 77, k, per_class=True, **constraints).fit(X[train], y[train])
    assert (head.predict(X[~train]).numpy() == y[~train]).mean() >= least
