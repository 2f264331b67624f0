"""A sparse matrix in many blocks gives what its dense twin gives, and is left as it was."""

import numpy as np
import pytest
import scipy.sparse as sp
import torch

from torchvda import SparseVDA, VDAClassifier
from torchvda.core.design import compressed
from torchvda.core.design.moments import column_moments
from torchvda.core.design.streamed import standardized
from torchvda.core.design.wrap import as_design
from torchvda.core.feature_scale import logarithms

RNG = np.random.default_rng(0)
Y = np.arange(300) % 3
DENSE = RNG.poisson(0.3 + 3 * np.eye(12)[Y]).astype(float)
DENSE[:, 5], DENSE[:, 6], DENSE[-9:] = 0, 1 + DENSE[:, 6], 0


def split_entries(X):
    """Store each entry as two halves, in reverse order."""
    X = sp.csr_array(X[:, ::-1])
    return sp.csr_array((X.data.repeat(2) / 2, 11 - X.indices.repeat(2), 2 * X.indptr), X.shape)


FORMS = {
    "csr": sp.csr_array,
    "csc": sp.csc_matrix,
    "integers": lambda X: sp.csr_array(X.astype(np.uint8)),
    "repeats": split_entries,
    "torch csr": lambda X: torch.tensor(X).to_sparse_csr(),
    "torch csc": lambda X: torch.tensor(X).to_sparse_csc(),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(compressed, "_BLOCK_ENTRIES", 1)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("room", [2**28, 0, 3 * 300 * 8])
@pytest.mark.parametrize("logs", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_reading_is_that_of_the_dense_matrix(form, logs, room):
    design, X = as_design(FORMS[form](DENSE)), torch.tensor(DENSE)
    design.held_bytes = room
    if logs:
        offsets = torch.arange(12.0).double()
        design, X = design.mapped(logarithms, offsets), logarithms(X, offsets)
    E, B = torch.rand(2, 40, 300).double(), torch.rand(2, 40, 12).double()
    torch.testing.assert_close(design.transpose_times(E), E @ X)
    torch.testing.assert_close(design.times(B), B @ X.T)
    sums = design.power_sums(E[0], design.origin(E[0]))
    torch.testing.assert_close(sums, torch.stack([E[0] @ X, E[0] @ X**2]))
    torch.testing.assert_close(design.extremes(), (X.amin(0), X.amax(0)))
    torch.testing.assert_close(design.read(slice(7, 90))[0], X[7:90].T)
    for index in torch.tensor([[[3, 0], [0, 6]], [[1, 2], [6, 6]]]):
        torch.testing.assert_close(design.read(slice(7, 90), index), X[7:90].T[index])


def test_a_fit_uses_the_users_arrays_and_leaves_them_unsorted():
    X = split_entries(DENSE)
    before = X.indices.copy()
    assert np.shares_memory(as_design(X).lines.indices, X.indices)
    head, twin = (SparseVDA(12, 3, 3, feature_scale="log").fit(v, Y) for v in (X, DENSE))
    torch.testing.assert_close(head.predict_proba(X), twin.predict_proba(DENSE), atol=1e-3, rtol=0)
    assert np.array_equal(X.indices, before)


def offset_rows(dtype, offset):
    """Return counts in which two columns lie far from zero, but for a zero in the first row."""
    X = DENSE.copy()
    X[:, [0, 7]] += offset + np.random.default_rng(1).normal(size=(300, 2))
    X[0, 7], X[:, 8] = 0, offset
    return X.astype(dtype)


@pytest.mark.parametrize("room", [2**28, 0])
@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    ("stored", "dtype", "offset"),
    [("f8", torch.float64, 1e11), ("f8", torch.float32, 1e7), ("f4", torch.float32, 1e5)],
)
def test_columns_far_from_zero_keep_their_digits(stored, dtype, offset, form, room):
    X, weights = offset_rows(stored, offset), torch.ones(2, 300).double()
    weights[1, :50] = 0
    design = as_design(form(X))
    design.held_bytes = room
    mean, scale = column_moments(design, weights)
    exact = torch.tensor(X).double() - torch.tensor(X[-1])
    torch.testing.assert_close(scale, torch.stack([exact.std(0), exact[50:].std(0)]))
    sparse, dense = (standardized(d, mean, scale, dtype) for d in (design, as_design(X)))
    E = (torch.rand(2, 3, 300, generator=torch.Generator().manual_seed(0)) * weights[:, None]).to(
        dtype
    )
    B, close = E[..., -13:], {"rtol": 0, "atol": 1e4 * torch.finfo(dtype).eps}
    torch.testing.assert_close(sparse.times(B)[..., 50:], dense.times(B)[..., 50:], **close)
    torch.testing.assert_close(sparse.transpose_times(E), dense.transpose_times(E), **close)


@pytest.mark.parametrize(("stored", "offset"), [("f8", 1e9), ("f4", 1e5)])
def test_a_column_far_from_zero_is_chosen_as_in_the_dense_matrix(stored, offset):
    X = offset_rows(stored, offset)
    dense, sparse = (VDAClassifier(3).fit(rows, Y) for rows in (X, sp.csr_array(X)))
    assert sparse.support_.tolist() == dense.support_.tolist() == [0, 1, 2]
    np.testing.assert_allclose(
        sparse.predict_proba(sp.csr_array(X)), dense.predict_proba(X), atol=1e-3
    )


def test_ordinary_counts_are_never_read_densely(monkeypatch):
    design = as_design(sp.csr_array(DENSE))
    monkeypatch.setattr(design, "read", None)
    mean, scale = column_moments(design, torch.ones(1, 300))
    standardized(design, mean, scale, torch.float64).times(torch.ones(1, 2, 13).double())
