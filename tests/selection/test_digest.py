import numpy as np
import scipy.sparse
import torch

from torchvda.selection import digest as module
from torchvda.selection.digest import digest

X = np.arange(60.0).reshape(20, 3)


def test_the_container_and_the_chunks_do_not_matter(tmp_path, monkeypatch):
    np.save(tmp_path / "X.npy", X)
    expected = digest(X)
    monkeypatch.setattr(module, "_CHUNK_BYTES", 50)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert {digest(x) for x in (X, np.asfortranarray(X), torch.tensor(X), mapped)} == {expected}


def test_every_difference_shows():
    long = np.zeros(5000)
    moved = np.where(np.arange(5000) == 2500, 1.0, long)
    values = [X, X.reshape(3, 20), long, moved, [[1], 2], [1, [2]], {"a": 1}, {"a": "1"}, None]
    for sparse in (scipy.sparse.csr_array, lambda x: torch.tensor(x).to_sparse()):
        values += [sparse(X), sparse(X[::-1].copy())]
    assert len({digest(value) for value in values}) == len(values)


def test_a_function_is_known_by_name_not_by_address():
    kernels = [lambda a, b: a @ b.T for _ in range(2)]
    assert digest(kernels[0]) == digest(kernels[1]) != digest(np.dot)
