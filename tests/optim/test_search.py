"""Supports of every kind, against brute force."""

import itertools

import numpy as np
import pytest
import torch

from torchvda import SparseVDA, fit_path
from torchvda.optim.convex.objective import masked_inverse
from torchvda.optim.search.active_set import ActiveSet, eliminate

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
    head = SparseVDA(9, 3, **settings, **SETTINGS).fit(X, y)
    supports = (list(s) for size in range(2, 6) for s in itertools.combinations(range(9), size))
    masks = (np.isin(np.arange(9), s) for s in supports if allowed(s))
    best = min(scipy_optimum(X, y, head.vertices, 0.5, 0.01, mask) for mask in masks)
    assert allowed(head.support.tolist())
    assert head.summary.objective == pytest.approx(best, rel=1e-7)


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


def test_groups_of_one_are_plain_features(blobs):
    X, y = blobs(100, 20)
    plain = SparseVDA(20, 3, 5, **SETTINGS).fit(X, y)
    grouped = SparseVDA(20, 3, 5, groups=np.arange(20), **SETTINGS).fit(X, y)
    torch.testing.assert_close(grouped.coef, plain.coef, atol=1e-6, rtol=0)


def test_rank_one_updates_equal_solving_again():
    rng = torch.Generator().manual_seed(0)
    A, b = (torch.randn(n, 6, generator=rng, dtype=torch.float64) for n in (20, 2))
    H, e = (A.T @ A)[None, None], torch.eye(6, dtype=torch.bool)[:, None, None]

    def solved(active):
        inverse = masked_inverse(H, active)
        return ActiveSet(active, inverse, b @ inverse, b @ inverse @ H - b)

    def value(sets):
        return -(sets.coef * b).sum()

    start = solved(~e[4] & ~e[5])
    swapped = start.drop(e[1], H).add(e[5], H)
    torch.testing.assert_close(swapped.tensors(), solved(~e[4] & ~e[1]).tensors())
    gain, cost = start.swap_gains(H)
    torch.testing.assert_close((gain - cost)[0, 0, 1, 5], value(start) - value(swapped))

    active = start.active
    for _ in range(2):
        smaller = (active & ~e[j] for j in active.flatten().nonzero()[:, 0])
        active = min(smaller, key=lambda mask: value(solved(mask)))
    greedy = next(eliminate(start, H.new_zeros(1, 1, 6), [[2]]))
    torch.testing.assert_close(greedy.tensors()[:3], solved(active).tensors()[:3])
