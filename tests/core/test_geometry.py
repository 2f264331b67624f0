import itertools

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from torchvda.core.kernels import kernel_matrix, median_distance, spread_sample
from torchvda.core.loss import excess_residual
from torchvda.core.simplex import maximal_epsilon, simplex_vertices
from torchvda.core.sparsity import make_sparsity

quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)


def normal(seed, *shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


@pytest.mark.parametrize("c", [2, 3, 4, 26])
def test_vertices_form_a_centred_regular_simplex(c):
    V = simplex_vertices(c)
    expected = (torch.eye(c, dtype=torch.float64) * c - 1) / (c - 1)
    torch.testing.assert_close(V @ V.T, expected)


@pytest.mark.parametrize("per_class", [False, True])
@pytest.mark.parametrize("c", [3, 10])
def test_maximal_dead_zones_touch(c, per_class):
    V = simplex_vertices(c, per_class=per_class)
    assert 2 * maximal_epsilon(c, per_class=per_class) == pytest.approx(V[0].dist(V[1]).item())


def test_excess_residual_by_hand():
    residual = torch.tensor([[3.0, 4.0], [0.3, 0.4], [0.0, 0.0]])
    expected = torch.tensor([[2.7, 3.6], [0.0, 0.0], [0.0, 0.0]])
    torch.testing.assert_close(excess_residual(residual, 0.5), expected)


def nearest(B, allowed):
    masks = (torch.tensor(bits) for bits in itertools.product([False, True], repeat=B.shape[1]))
    return min((B * mask for mask in masks if allowed(mask)), key=lambda P: (B - P).norm())


@quick
@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_row_projection_equals_brute_force(seed, k, forced):
    B, keep = normal(seed, 2, 6), [4] if forced else []
    projected = make_sparsity(6, keep).project(B, k, torch.ones(1, 6, dtype=torch.bool))
    assert torch.equal(projected, nearest(B, lambda m: m.sum() <= k and m[keep].all()))


@quick
@given(st.integers(0, 10**6), st.integers(0, 3), st.integers(1, 3))
def test_doubly_sparse_projection_equals_brute_force(seed, k, limit):
    B, groups = normal(seed, 2, 7), torch.tensor([5, 0, 5, 2, 2, 5, 0])

    def allowed(mask):
        counts = groups[mask].bincount(minlength=1)
        return (counts > 0).sum() <= k and counts.max() <= limit

    sparsity = make_sparsity(7, groups=groups, k_per_group=limit)
    assert torch.equal(sparsity.project(B, k, torch.ones(1, 7) > 0), nearest(B, allowed))


def test_per_class_projection_treats_each_coordinate_alone():
    B = normal(0, 3, 6)
    expected = torch.cat([nearest(row[None], lambda m: m.sum() <= 2) for row in B])
    assert torch.equal(make_sparsity(6, per_class=True).project(B, 2, B[:1] < 99), expected)


def test_ties_go_to_the_earlier_feature():
    B = torch.tensor([[5.0, 2.0, 2.0, 3.0]])
    assert make_sparsity(4).project(B, 3, B > 0).tolist() == [[5, 2, 0, 3]]


def test_kernels_equal_scikit_learn():
    from sklearn.metrics.pairwise import polynomial_kernel, rbf_kernel

    A, B, width = normal(0, 5, 3), normal(1, 4, 3), torch.tensor(1.5)
    rbf, poly = (kernel_matrix(name, A, B, width, 3).numpy() for name in ("rbf", "poly"))
    assert rbf == pytest.approx(rbf_kernel(A, B, gamma=1 / (2 * 1.5**2)))
    assert poly == pytest.approx(polynomial_kernel(A, B, degree=3))


def test_weighted_median_distance_equals_repeating_rows():
    X, y, w = normal(0, 7, 2), torch.arange(7) % 3, torch.tensor([1, 3, 1, 2, 1, 1, 4])
    rows = torch.repeat_interleave(w)
    expected = torch.cdist(X[rows], X[rows])[y[rows, None] < y[rows]].median()
    torch.testing.assert_close(median_distance(X, y, w.double()), expected)


def test_spread_sample_keeps_proportions_and_rare_classes():
    labels = torch.tensor([0] * 600 + [1] * 399 + [2])
    assert labels[spread_sample(labels, 51)].bincount().tolist() == [30, 20, 1]
