import pytest
import torch

from torchvda import InputError, KernelVDA, SparseVDA


@pytest.fixture
def rings():
    X = torch.randn(400, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    return X, (X.norm(dim=1) > 1.2).long()


@pytest.mark.parametrize("kernel", ["rbf", "poly", lambda A, B: (-torch.cdist(A, B)).exp()])
def test_a_few_samples_separate_rings(rings, kernel):
    X, y = rings
    head = KernelVDA(2, 2, 10, kernel=kernel, max_candidates=80).fit(X[:200], y[:200])
    assert head.centers.shape == (10, 2)
    assert (head.predict(X[200:]) != y[200:]).float().mean() < 0.08


def test_it_is_the_linear_model_on_the_kernel_matrix(blobs):
    X, y = blobs(50, 4)
    Z = (X - X.mean(0)) / X.std(0)
    distances = torch.cdist(Z, Z)
    width = 1.3 * distances[y[:, None] < y].median()
    W = (-(distances**2) / (2 * width**2)).exp()
    expected = SparseVDA(50, 3, 6, ridge=0.01, dtype=torch.float64).fit(W, y)
    head = KernelVDA(4, 3, 6, ridge=0.01, dtype=torch.float64).fit(X, y)
    assert torch.equal(head.support, expected.support)
    torch.testing.assert_close(head.width, width)
    torch.testing.assert_close(head.centers, Z[head.support])
    torch.testing.assert_close(head(X), expected(W), atol=1e-4, rtol=0)


def test_a_state_dict_fills_a_new_head_and_gradients_reach_the_input(rings):
    X, y = rings
    head = KernelVDA(2, 2, 7, bandwidth="0.5*median", max_candidates=40).fit(X, y)
    fresh = KernelVDA(2, 2)
    fresh.load_state_dict(head.state_dict())
    assert torch.equal(fresh(X), head(X))
    assert torch.autograd.gradcheck(fresh.double(), X[:3].requires_grad_())


def test_repeated_rows_are_kept_once(rings):
    X, y = (part[:20].repeat_interleave(3, 0) for part in rings)
    assert KernelVDA(2, 2).fit(X, y).support.tolist() == list(range(0, 60, 3))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kernel": "linear"}, "kernel must be"),
        ({"bandwidth": 0}, "bandwidth must be positive"),
        ({"k": 31}, "number of training samples"),
        ({"k": 9, "max_candidates": 8}, "max_candidates"),
        ({"kernel": lambda A, B: A}, "must return shape"),
    ],
)
def test_bad_settings_name_their_cause(rings, settings, message):
    with pytest.raises(InputError, match=message):
        KernelVDA(2, 2, **settings).fit(rings[0][:30], rings[1][:30])


@pytest.mark.parametrize(
    "other", [{"kernel": "rbf"}, {"kernel": "poly", "degree": 2}, {"kernel": lambda A, B: A @ B.T}]
)
def test_a_state_dict_of_another_kernel_is_refused(rings, other):
    state = KernelVDA(2, 2, 5, kernel="poly").fit(*rings).state_dict()
    with pytest.raises(InputError, match="another kernel"):
        KernelVDA(2, 2, 5, **other).load_state_dict(state)
