"""Files that hold a bare matrix: npy, npz and svmlight."""

import tempfile
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from torchvda.core.errors import InputError
from torchvda.data.cells import Table, cell_text
from torchvda.data.encoder import some
from torchvda.data.tables.decoding import find_encoding, read_lines
from torchvda.data.tables.memory import require_memory
from torchvda.data.tables.source import Reading, Source, check_width, matrix_source

_SCIPY_KEYS = {"data", "indices", "indptr", "format", "shape", "row", "col", "coords", "_is_array"}


def _columns_source(name: str, columns: dict[str, np.ndarray], reading: Reading) -> Source:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) != 1:
        raise InputError(f"the arrays in {name} differ in length: {sorted(lengths)}")
    rows = np.arange(1, lengths.pop() + 1)

    def chunks(_: Collection[str]) -> Iterator[Table]:
        yield Table(list(columns), list(columns.values()), rows, name, reading.notation())

    return Source(name, list(columns), chunks)


def open_npy(path: Path, reading: Reading) -> Source:
    """Map a matrix into memory. A vector, such as labels, is a table with the column y."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.ndim == 1:
        return _columns_source(path.name, {"y": np.asarray(array)}, reading)
    return matrix_source(path.name, array, None, reading)


def open_npz(path: Path, reading: Reading) -> Source:
    """Read a matrix with vectors beside it, a SciPy sparse matrix, or one vector a column."""
    with zipfile.ZipFile(path) as archive:
        require_memory(path.name, sum(member.file_size for member in archive.infolist()))
    with np.load(path, allow_pickle=False) as file:
        try:
            arrays = dict(file)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(
                f"{path.name} holds Python objects, which are unsafe to load; save text with "
                "astype(str)"
            ) from None
    if {"format", "shape", "data"} <= arrays.keys():
        from scipy.sparse import csr_array, load_npz

        matrix = load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        arrays = {key: value for key, value in arrays.items() if key not in _SCIPY_KEYS}
        arrays["X"] = csr_array(matrix)
    stored = arrays.pop("feature_names", None)
    matrices = [key for key, array in arrays.items() if array.ndim == 2 and array.shape[1] > 1]
    matrices = ["X"] if "X" in arrays else matrices
    if len(matrices) > 1:
        raise InputError(f"{path.name} holds the matrices {some(matrices)}; name the features X")
    vectors = {
        key: array.ravel()
        for key, array in arrays.items()
        if key not in matrices and array.ndim and array.size == array.shape[0]
    }
    if not matrices:
        return _columns_source(path.name, vectors, reading)
    matrix = arrays.pop(matrices[0])
    names = None if stored is None else [cell_text(name) for name in stored.ravel().tolist()]
    beside = {key: vector for key, vector in vectors.items() if len(vector) == matrix.shape[0]}
    source = matrix_source(path.name, matrix, names, reading, beside)
    if unused := [key for key in arrays if key not in beside]:
        source.notes.append(f"Did not use the arrays {some(unused)} in {path.name}.")
    return source


def open_svmlight(path: Path, reading: Reading, expected: Collection[str]) -> Source:
    """Read a sparse matrix and its labels, y. The feature with index j is named ``xj``.

    Names follow the indices as written, so files that count from 0 or 1 cannot be confused.
    """
    from sklearn.datasets import load_svmlight_file

    encoding = find_encoding(path, reading.encoding)[0]
    with tempfile.TemporaryFile() as plain:
        entries = 0
        for line in read_lines(path, encoding):
            entries += line.count(":")
            plain.write(line.encode())
        require_memory(path.name, 64 * entries)
        plain.seek(0)
        X, y = load_svmlight_file(plain, zero_based=True)
    # A feature that is zero in every row is not written at all.
    asked = [int(name[1:]) for name in expected if name[:1] == "x" and name[1:].isdecimal()]
    width = max([X.shape[1], *(j + 1 for j in asked)])
    check_width(path.name, width - 1)
    X.resize(X.shape[0], width)
    first = 0 if 0 in asked or X.indices.min(initial=1) == 0 else 1
    names = [f"x{j}" for j in range(first, width)]
    return matrix_source(path.name, X[:, first:], names, reading, {"y": y})
