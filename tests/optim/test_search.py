"""Supports of every kind, against brute force."""

import itertools

import numpy as np
import pytest
import torch
from torch.nn.functional import cross_entropy, gelu
from torch.overrides import TorchFunctionMode

from torchvda import SparseVDA, fit_path
from torchvda.optim.search.quadratic import Elimination, Quadratic

SETTINGS = {"epsilon": 0.5, "ridge": 0.01, "dtype": torch.float64}
GROUPS = np.array([0, 1, 2, 3, 0, 1, 2, 3, 3])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("settings", "allowed"),
    [
        ({"k": 3}, lambda s: len(s) == 3),
        ({"k": 3, "keep": [8]}, lambda s: len(s) == 3 and 8 in s),
        (
            {"k": 2, "groups": GROUPS},
            lambda s: len(set(GROUPS[s])) == 2 and np.isin(GROUPS, GROUPS[s]).sum() == len(s),
        ),
        (
            {"k": 2, "groups": GROUPS, "k_per_group": 1},
            lambda s: len(s) == len(set(GROUPS[s])) == 2,
        ),
    ],
    ids=["rows", "kept", "groups", "within groups"],
)
def test_the_best_support_is_found(blobs, scipy_optimum, settings, allowed, seed):
    X, y = blobs(80, 9, seed=seed)
    head = SparseVDA(9, 3, readout="vertex", **settings, **SETTINGS).fit(X, y)
    supports = (list(s) for size in range(2, 6) for s in itertools.combinations(range(9), size))
    masks = (np.isin(np.arange(9), s) for s in supports if allowed(s))
    best = min(scipy_optimum(X, y, head.vertices, 0.5, 0.01, mask) for mask in masks)
    assert allowed(head.support.tolist())
    # A swap that gains less than its margin is not made.
    assert head.summary.objective == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize("readout", ["softmax", "vertex"])
@pytest.mark.parametrize("seed", [1, 4, 5])
def test_one_feature_is_the_best_one_by_the_readouts_loss(readout, seed):
    """A rare class, which a few neurons mark in only some of its rows."""
    rng, n = torch.Generator().manual_seed(seed), 2000
    y = (torch.rand(n, generator=rng) < 0.03).long()
    X = torch.randn(n, 200, generator=rng) - 1.5
    fires = torch.rand(n, 30, generator=rng) < 0.4
    X[:, :30] += y[:, None] * fires * 4 * torch.rand(30, generator=rng)
    X = gelu(X)
    head = SparseVDA(200, 2, 1, readout=readout).fit(X, y)

    def loss(j):
        alone = SparseVDA(1, 2, ridge=head.summary.ridge, readout=readout).fit(X[:, [j]], y)
        return (
            alone.summary.objective if readout == "vertex" else cross_entropy(alone(X[:, [j]]), y)
        )

    assert head.support.tolist() == [min(range(30), key=loss)]


@pytest.mark.parametrize("shape", [(90, 15), (50, 240), (20, 600)])
@pytest.mark.parametrize("kind", ["rows", "groups", "within groups", "per class"])
def test_each_size_is_an_exact_fit_on_a_legal_support(blobs, scipy_optimum, shape, kind):
    X, y = blobs(*shape)
    groups = np.arange(shape[1]) // 3 if "groups" in kind else None
    limit = 2 if kind == "within groups" else None
    structure = {"groups": groups, "k_per_group": limit, "per_class": kind == "per class"}
    head = SparseVDA(shape[1], 3, keep=[14], **structure, **SETTINGS)
    path = fit_path(head, X, y, [head.max_k, head.max_k * 3 // 4, 2, 1])
    for k, objective in zip(path.sizes, path.objectives, strict=True):
        used = (path.coefficients(k) != 0).numpy()
        assert used[14].all()
        if groups is None:
            assert used.sum(0).tolist() == [k] * used.shape[1]
        else:
            counts = np.bincount(groups[used.any(1)])
            assert counts[counts > 0].tolist() == [limit or 3] * k
        best = scipy_optimum(X, y, head.vertices, 0.5, 0.01, used)
        assert objective == pytest.approx(best, rel=1e-6)


def test_rank_one_updates_equal_solving_again():
    rng = torch.Generator().manual_seed(0)
    A, b = (torch.randn(n, 6, generator=rng, dtype=torch.float64) for n in (20, 2))
    H = A.T @ A
    model = Quadratic(H[None], b[None])

    def twice_minimum(*columns):
        s = list(columns)
        return -(b[:, s] @ torch.linalg.solve(H[s][:, s], b[:, s].T)).trace().item()

    inverse, coef = model.minimum(torch.arange(6)[None] < 4)
    dropping = Elimination(inverse, coef, 1)
    dropping.pivot(torch.tensor([[[2]]]))
    expected = twice_minimum(0, 3) - twice_minimum(0, 1, 3)
    assert dropping.energy()[0, 0, 1].item() == pytest.approx(expected)

    adding = Elimination(*model.given_first(2), 1)
    adding.pivot(torch.tensor([[[4]]]))
    expected = twice_minimum(0, 1, 4) - twice_minimum(0, 1, 4, 5)
    assert adding.energy()[0, 0, 5].item() == pytest.approx(expected)


@pytest.mark.parametrize("groups", [None, np.arange(900) // 3])
def test_per_class_sets_on_wide_data_make_no_square_matrix_of_all_features(blobs, groups):
    class Largest(TorchFunctionMode):
        elements = 0

        def __torch_function__(self, func, types, args=(), kwargs=None):
            result = func(*args, **(kwargs or {}))
            if isinstance(result, torch.Tensor):
                self.elements = max(self.elements, result.numel())
            return result

    X, y = blobs(100, 900)
    with Largest() as largest:
        SparseVDA(900, 3, 2, per_class=True, groups=groups).fit(X, y)
    assert X.numel() <= largest.elements < 900**2 / 4
