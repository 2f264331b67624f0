"""A large h5ad file stays on disk, and gives the rows that it gives in memory."""

import json
import pickle
import tempfile

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from torchvda import InputError, VDADataModule
from torchvda.cli import train
from torchvda.data import load_dataset, memory, sparse_rows
from torchvda.data.tables.formats import h5ad
from torchvda.selection.digest import digest

Y = np.arange(200) % 2
X = np.random.default_rng(0).poisson(0.5 + np.eye(30)[Y], (200, 30)).astype(np.float32)
X[[0, 7, 199]] = 0


def write(path, X=X, **options):
    obs = pd.DataFrame({"kind": Y}, pd.Index(map(str, range(200)), dtype=object))
    var = pd.DataFrame(index=pd.Index([f"g{j}" for j in range(30)], dtype=object))
    layers = {"by_gene": sp.csc_matrix(2 * X), "dense": 3 * X}
    with pd.option_context("future.infer_string", False):
        cells = anndata.AnnData(sp.csr_matrix(X), obs, var, layers=layers)
        cells.raw = anndata.AnnData(sp.csr_matrix(4 * X), obs, var)
        cells.write_h5ad(path, **options)
    return {"path": path, "target": "kind"}


@pytest.fixture
def make_large(monkeypatch):
    def patch():
        monkeypatch.setattr(memory, "IN_MEMORY_BYTES", 1000)
        monkeypatch.setattr(sparse_rows, "_READ_ENTRIES", 300)
        monkeypatch.setattr(sparse_rows, "_GAP_ENTRIES", 20)
        monkeypatch.setattr(h5ad, "_BLOCK_NUMBERS", 100)
        monkeypatch.delattr(anndata, "read_h5ad")

    return patch


@pytest.mark.parametrize(
    ("reading", "writing"),
    [
        *(({"layer": layer}, {}) for layer in ("X", "raw", "by_gene", "dense")),
        ({}, {"compression": "gzip"}),
        ({"ignore": ["g3"]}, {}),
        ({"missing_values": [2]}, {}),
        ({}, {"X": np.where(X == 3, np.nan, X)}),
    ],
)
def test_a_large_file_gives_the_same_rows(tmp_path, make_large, monkeypatch, reading, writing):
    options = write(tmp_path / "cells.h5ad", **writing) | reading
    whole = load_dataset("file", **options)
    make_large()
    monkeypatch.setattr(sparse_rows, "_HELD_ENTRIES", 500)
    large = load_dataset("file", **options)
    assert (large.feature_names, large.notes) == (whole.feature_names, whole.notes)
    assert digest(large.X_train) == digest(whole.X_train) or reading.get("layer") == "dense"
    share = VDADataModule(large, rank=1, world_size=2)
    share.setup()
    assert np.array_equal(memory.dense(share.train.X), memory.dense(whole.X_train)[80:])
    for part in ("X_train", "X_test"):
        assert np.array_equal(*(memory.dense(getattr(data, part)) for data in (large, whole)))


@pytest.mark.parametrize("more", ["k=compact", "k=3 dataset.test_size=0 model=nonlinear"])
def test_the_command_makes_no_copy_of_it(tmp_path, make_large, monkeypatch, more):
    write(tmp_path / "cells.h5ad")
    monkeypatch.chdir(tmp_path)
    line = f"dataset=file dataset.path=cells.h5ad dataset.target=kind {more}".split()
    assert train.run([*line, "report=false", "hydra.run.dir=small"]) == 0
    make_large()
    monkeypatch.setattr(sparse_rows, "on_disk", None)
    assert train.run([*line, f"report={'compact' in more}", "hydra.run.dir=large"]) == 0
    small, large = (
        json.loads((tmp_path / name / "metrics.json").read_text()) for name in ("small", "large")
    )
    for key in ("selected_features", "train_error", "test_error"):
        assert large[key] == small[key]


def test_its_rows_are_a_scipy_matrix_that_can_be_sent_to_another_process(
    tmp_path, make_large, monkeypatch
):
    make_large()
    rows = load_dataset("file", **write(tmp_path / "cells.h5ad"), test_size=0).X_train
    with monkeypatch.context() as patch:
        patch.delattr(tempfile, "TemporaryFile")
        rows = pickle.loads(pickle.dumps(rows))
        for key in ([5, 3, 3, -1], slice(None, None, 7), slice(9, 9), Y == 1, np.s_[:, [4, 1]]):
            assert np.array_equal(rows[key].toarray(), X[key])
    assert sp.issparse(rows)
    assert np.array_equal((2 * rows.T)[3:9].toarray(), 2 * X.T[3:9])
    assert rows[4, 5] == X[4, 5]


def test_a_file_that_changes_or_is_damaged_is_refused(tmp_path, make_large):
    make_large()
    rows = load_dataset("file", **(options := write(tmp_path / "cells.h5ad"))).X_train
    write(tmp_path / "cells.h5ad", 1 + X)
    with pytest.raises(InputError, match="has been changed"):
        rows[:5]
    for name, value in (("X/indices", 30), ("X/indptr", 10**6)):
        with h5py.File(tmp_path / "cells.h5ad", "a") as file:
            file[name][50] = value
        with pytest.raises(InputError, match=r"cells\.h5ad"):
            load_dataset("file", **options)
