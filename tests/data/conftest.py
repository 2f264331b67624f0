import warnings

import anndata
import pandas as pd
import pytest

from torchvda.data import load_dataset


@pytest.fixture
def write_h5ad():
    """Write cells, with an index of the kind that anndata can store under every pandas."""

    def to_file(path, X, obs, genes, raw=None, **layers):
        with (
            warnings.catch_warnings(action="ignore"),
            pd.option_context("future.infer_string", False),
        ):
            obs = obs.set_axis(pd.Index(list(map(str, obs.index)), dtype=object))
            data = anndata.AnnData(X, obs, pd.DataFrame(index=genes), layers=layers)
            if raw is not None:
                data.raw = anndata.AnnData(raw[0], obs, pd.DataFrame(index=raw[1]))
            data.write_h5ad(path)
        return path

    return to_file


@pytest.fixture
def write(tmp_path):
    """Write text, bytes or a DataFrame to a file, and return its path."""

    def to_file(name, content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(**{"index": False, "lineterminator": "\n", **options})
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return to_file


@pytest.fixture
def read(write):
    """Load a file, or the content of one, with every row for training unless told otherwise."""

    def load(content, **options):
        path = content if hasattr(content, "exists") else write("table.csv", content)
        return load_dataset("file", **{"path": path, "target": "state", "test_size": 0, **options})

    return load
