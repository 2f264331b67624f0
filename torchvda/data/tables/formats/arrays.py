"""Files of named arrays: NumPy's npy and npz, SciPy's sparse npz, and MATLAB's mat."""

import math
import zipfile
from pathlib import Path

import numpy as np

from torchvda.core.errors import InputError
from torchvda.core.memory import require_memory
from torchvda.core.notes import advice
from torchvda.core.types import Matrix
from torchvda.core.wording import some
from torchvda.data.memory import in_memory_limit
from torchvda.data.tables.cells.strings import cell_text
from torchvda.data.tables.formats.objects import frame_source
from torchvda.data.tables.formats.source import Request, Source, matrix_source

_LABELS = ("y", "Y", "gnd", "label", "labels")
_SCIPY_KEYS = {"data", "indices", "indptr", "format", "shape", "row", "col", "coords", "_is_array"}


def open_npy(path: Path, request: Request) -> Source:
    """Read a matrix, or map a large one. A vector, such as labels, is a table with the column y."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    array = array if array.ndim > 1 and array.nbytes > in_memory_limit() else np.array(array)
    return _arrays_source(path.name, {"y" if array.ndim == 1 else "X": array}, request)


def open_npz(path: Path, request: Request) -> Source:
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
        from scipy.sparse import load_npz

        arrays = {key: value for key, value in arrays.items() if key not in _SCIPY_KEYS}
        arrays["X"] = load_npz(path)
    return _arrays_source(path.name, arrays, request)


def open_matlab(path: Path, request: Request) -> Source:
    """Read a matrix with vectors beside it. The fields of a struct count as variables."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        shapes = {name: shape for name, shape, kind in whosmat(file) if kind != "sparse"}
        require_memory(path.name, 8 * sum(map(math.prod, shapes.values())))
        file.seek(0)
        variables = loadmat(file, simplify_cells=True)
    arrays: dict[str, Matrix] = {}
    for name, value in variables.items():
        if not name.startswith("__"):
            fields = value if isinstance(value, dict) else {name: value}
            arrays |= {key: _as_array(field) for key, field in fields.items()}
    if "X" in shapes and not isinstance(variables["X"], dict):
        # SciPy makes a vector of a single sample or a single feature.
        arrays["X"] = arrays["X"].reshape(shapes["X"])
    return _arrays_source(path.name, arrays, request)


def _as_array(value: Matrix) -> Matrix:
    if not hasattr(value, "tocsr"):
        return np.asarray(value)
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    return value.toarray().ravel() if 1 in value.shape else value


def _arrays_source(name: str, arrays: dict[str, Matrix], request: Request) -> Source:
    """Return the source for one matrix with vectors beside it, or for one vector a column."""
    stored = arrays.pop("feature_names", None)
    matrices = [key for key, array in arrays.items() if array.ndim == 2 and array.shape[1] > 1]
    matrices = ["X"] if "X" in arrays else matrices
    if len(matrices) > 1:
        raise InputError(f"{name} holds the matrices {some(matrices)}; name the features X")
    vectors = {
        key: array.ravel()
        for key, array in arrays.items()
        if key not in matrices and array.ndim and array.size == array.shape[0]
    }
    if not matrices and not vectors:
        raise InputError(f"{name} holds neither a matrix nor vectors")
    if not matrices:
        return frame_source(name, vectors, request)
    matrix = arrays.pop(matrices[0])
    matrix = matrix.T if request.options.features_in_rows else matrix
    names = None if stored is None else [cell_text(text) for text in stored.ravel().tolist()]
    metadata = {key: vector for key, vector in vectors.items() if vector.shape == matrix.shape[:1]}
    source = matrix_source(name, matrix, names, metadata)
    source.target = next((key for key in _LABELS if key in metadata), None)
    if unused := [key for key in arrays if key not in metadata]:
        source.notes.append(f"Did not use the arrays {some(unused)} in {name}.")
    if not metadata and any(vector.shape == matrix.shape[1:] for vector in vectors.values()):
        source.hint = f"use {advice(features_in_rows=True)} if the samples are in columns"
    return source
