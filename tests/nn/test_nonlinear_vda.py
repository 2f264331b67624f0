import io

import numpy as np
import pytest
import scipy.sparse
import torch
from scipy.optimize import minimize
from sklearn.metrics import log_loss

from torchvda import (
    Algorithm1,
    InputError,
    NonlinearVDA,
    ProximalDistance,
    SparseVDA,
    cross_validate,
    fit_path,
    stability_selection,
    to_plain,
)
from torchvda.data import make_folds


def pair_and_magnitude(n, p, seed=0):
    """Rows whose label depends on features 1 and 4 through their product, and on 6 by its size."""
    X = torch.randn(n, p, generator=torch.Generator().manual_seed(seed))
    return X, (X[:, 1] * X[:, 4] + X[:, 6].abs() > 0.8).long()


@pytest.fixture(scope="module")
def fitted():
    X, y = pair_and_magnitude(300, 8)
    return NonlinearVDA(8, 2, 3).fit(X, y), X, y


def test_it_finds_a_product_and_a_magnitude_among_100_noise_features():
    X, y = pair_and_magnitude(3500, 103)
    head = NonlinearVDA(103, 2, 3, max_centers=500).fit(X[:2500], y[:2500])
    assert head.support.tolist() == [1, 4, 6]
    assert len(head.centers) == 500
    assert (head.predict(X[2500:]) != y[2500:]).float().mean() < 0.04


def test_it_finds_a_magnitude_among_more_features_than_are_screened_in_pairs():
    X = torch.randn(400, 1500, generator=torch.Generator().manual_seed(0))
    y = (X[:, 1400].abs() > 0.7).long()
    assert NonlinearVDA(1500, 2, 1).fit(X, y).support.tolist() == [1400]


def test_its_coefficients_minimize_the_dead_zone_loss_plus_the_kernel_norm(blobs):
    X, y = blobs(40, 5)
    head = NonlinearVDA(5, 3, 2, epsilon=0.3, ridge=0.01, dtype=torch.float64).fit(X, y)
    Z = ((X - X.mean(0)) / X.std(0))[:, head.support]
    U = (torch.asinh(Z) * head.stretch).numpy()
    K = np.exp(-np.sqrt(((U[:, None] - U) ** 2).sum(2) + 0.01**2))
    Y = head.vertices[y].numpy()
    root = np.linalg.cholesky(K + 1e-4 * np.eye(40))
    columns = np.column_stack([np.ones(40), np.linalg.solve(root, K).T])

    def objective(flat):
        B = flat.reshape(41, 2)
        excess = np.maximum(np.linalg.norm(Y - columns @ B, axis=1) - 0.3, 0)
        return (excess**2).mean() / 2 + 0.01 / 2 * (B[1:] ** 2).sum()

    best = minimize(objective, np.zeros(82), method="BFGS", options={"gtol": 1e-8})
    assert head.summary.objective == pytest.approx(best.fun, rel=1e-6)
    np.testing.assert_allclose(head.embed(X), columns @ best.x.reshape(41, 2), atol=1e-3)


def test_its_probabilities_are_near_the_true_ones_on_noisy_labels():
    generator = torch.Generator().manual_seed(0)
    X = torch.randn(4600, 4, generator=generator)
    chance = torch.sigmoid(3 * X[:, 0] * X[:, 1])
    y = torch.bernoulli(chance, generator=generator).long()
    head = NonlinearVDA(4, 2, 2).fit(X[:600], y[:600])
    ours = log_loss(y[600:], head.predict_proba(X[600:])[:, 1])
    assert ours < 1.08 * log_loss(y[600:], chance[600:])


def test_with_few_rows_it_keeps_the_linear_selection(blobs):
    X, y = blobs(40, 300)
    linear = SparseVDA(300, 3, 8, ridge=300 / (30 * 40), readout="vertex")
    assert torch.equal(NonlinearVDA(300, 3, 8).fit(X, y).support, linear.fit(X, y).support)


def test_a_path_holds_the_models_of_single_fits(fitted):
    head, X, y = fitted
    path = fit_path(head, X, y, [8, 5, 3, 0])
    assert [len(support) for support in path.supports] == [8, 5, 3, 0]
    torch.testing.assert_close(path.model(3)(X), head(X))
    assert path.model(0).predict(X).unique().tolist() == [y.mode().values]
    assert path.coefficients(3).any(1).nonzero()[:, 0].tolist() == [1, 4, 6]


def test_resampling_finds_the_size_and_the_features(fitted):
    head, X, y = fitted
    result = cross_validate(head, X, y, make_folds(y.numpy(), 2), [1, 3])
    assert result.best.k == 3
    assert stability_selection(head, X, y, subsamples=2).selected().tolist() == [1, 4, 6]


def test_kept_features_and_groups():
    X, y = pair_and_magnitude(300, 10)
    assert NonlinearVDA(10, 2, 4, keep=[9]).fit(X, y).support.tolist() == [1, 4, 6, 9]
    groups = [0, 0, 1, 1, 2, 3, 2, 3, 4, 4]
    assert NonlinearVDA(10, 2, 2, groups=groups).fit(X, y).support.tolist() == [0, 1, 4, 6]
    limited = NonlinearVDA(10, 2, 2, groups=groups, k_per_group=[1, 1, 2, 1, 1])
    assert limited.fit(X, y).support.tolist() == [1, 4, 6]


def test_weights_count_as_copies_and_rows_without_weight_not_at_all():
    X, y = pair_and_magnitude(120, 8)
    weights = torch.arange(120) % 3
    rows = torch.repeat_interleave(weights)
    head = NonlinearVDA(8, 2, 3, dtype=torch.float64)
    expected = head.fit(X[rows].double(), y[rows])(X)
    torch.testing.assert_close(head.fit(X.double(), y, weights)(X), expected, atol=1e-6, rtol=0)


def test_constant_features_are_never_used_and_storage_does_not_matter(tmp_path):
    X, y = pair_and_magnitude(150, 8)
    X = X.double().index_fill(1, torch.tensor([0, 7]), 2.0)
    head = NonlinearVDA(8, 2, 7, dtype=torch.float64)
    expected = head.fit(X, y).predict_proba(X)
    assert head.support.tolist() == [1, 2, 3, 4, 5, 6]
    np.save(tmp_path / "X.npy", X.numpy())
    for stored in scipy.sparse.csr_array(X.numpy()), np.load(tmp_path / "X.npy", mmap_mode="r"):
        torch.testing.assert_close(head.fit(stored, y).predict_proba(stored), expected)


def test_only_the_support_is_read_and_gradients_reach_it(fitted):
    head, X, _ = fitted
    holes = X.masked_fill(~head.class_support[0], torch.nan)
    assert torch.equal(head(holes), head(X))
    assert torch.equal(head.predict(holes), head.predict(X))
    double = NonlinearVDA(8, 2, 3, dtype=torch.float64)
    double.load_state_dict(head.state_dict())
    assert torch.autograd.gradcheck(double, X[:3].double().requires_grad_())


def test_it_describes_itself_by_its_gradients():
    X, y = pair_and_magnitude(100, 8)
    X = (3 * X + 1).double().requires_grad_()
    head = NonlinearVDA(8, 2, 3, dtype=torch.float64).fit(X, y)
    (gradient,) = torch.autograd.grad(head(X)[:, 1].sum(), X)
    torch.testing.assert_close(head.describe().slopes[1], gradient.mean(0)[head.support])


def test_it_exports_and_pickles(fitted):
    head, X, _ = fitted
    exported = torch.export.export(head, (X,), dynamic_shapes=({0: torch.export.Dim("rows")},))
    torch.testing.assert_close(exported.module()(X[:7]), head(X[:7]))
    file = io.BytesIO()
    torch.save(head, file)
    assert torch.equal(torch.load(io.BytesIO(file.getvalue()), weights_only=False)(X), head(X))


def test_the_optimizer_gives_the_same_model_and_resumes(fitted):
    expected, X, y = fitted
    first = ProximalDistance(expected.with_k(3), X, y)
    first.step()
    assert first.converged and first.history[-1].size == 3
    head = expected.with_k(3)
    ProximalDistance(head, X, y).load_state_dict(first.state_dict())
    torch.testing.assert_close(head(X), expected(X))


def test_what_it_cannot_do_is_refused(fitted):
    head, X, y = fitted
    with pytest.raises(InputError, match="Algorithm 1"):
        fit_path(head, X, y, algorithm=Algorithm1())
    with pytest.raises(InputError, match=r"torch\.export"):
        to_plain(head)
    with pytest.raises(InputError, match="between 0 and 8"):
        NonlinearVDA(8, 2, 9)
    with pytest.raises(InputError, match="not been fitted"):
        head.with_k(2).predict(X)
