"""AnnData's h5ad files. Of a large one only the matrix in use is read, where it lies."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError, ignoring_warnings
from torchvda.core.memory import require_memory
from torchvda.core.types import Matrix
from torchvda.data.memory import in_memory_limit, stack_rows
from torchvda.data.tables.formats.objects import anndata_source
from torchvda.data.tables.formats.source import Request, Source

_BLOCK_NUMBERS = 2**22
_SMALLER = "save it with X in CSR format, or with fewer cells, genes or layers"


def open_h5ad(path: Path, request: Request) -> Source:
    """Open the file, and go on as with an AnnData."""
    try:
        import anndata
        import h5py
    except ImportError:
        raise InputError(
            f'{path.name} is an HDF5 file; to read h5ad, run pip install "torchvda[h5ad]"'
        ) from None
    # anndata warns of older layouts, which it reads, and of repeated names, which get a note.
    with h5py.File(path, "r") as file, ignoring_warnings():
        if not {"obs", "var"} <= file.keys():
            kind = "a 10x HDF5" if "matrix/barcodes" in file else "an HDF5"
            raise InputError(f"{path.name} is {kind} file, but not h5ad; convert it to h5ad")
        # Files of anndata 0.7 and earlier do not say how they are laid out.
        if (size := _bytes(file)) > in_memory_limit() and "encoding-type" in file.attrs:
            return anndata_source(path.name, _without_matrices(file, path.name), request)
        require_memory(path.name, 2 * size, "save it again with a current anndata")
        return anndata_source(path.name, anndata.read_h5ad(path), request)


def _bytes(group: Any) -> int:
    sizes: list[int] = []
    group.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)


def _without_matrices(file: Any, name: str) -> Any:
    """Return the file laid out as an AnnData, whose matrices are yet to be read."""
    from anndata.io import read_elem

    def part(group: Any) -> SimpleNamespace:
        X = _Stored(group["X"], name) if "X" in group else None
        return SimpleNamespace(X=X, var=read_elem(group["var"]))

    return SimpleNamespace(
        **vars(part(file)),
        obs=read_elem(file["obs"]),
        raw=part(file["raw"]) if "raw/X" in file else None,
        layers={key: _Stored(item, name) for key, item in file.get("layers", {}).items()},
    )


@dataclass(frozen=True)
class _Stored:
    """A matrix in an open file."""

    item: Any
    file_name: str

    def to_memory(self) -> Matrix:
        """Return it, or if it is large a matrix that stays on disk."""
        from anndata.io import read_elem

        from torchvda.data.sparse_rows import SparseRows

        item, kind = self.item, self.item.attrs.get("encoding-type")
        if kind == "csr_matrix":
            path = Path(item.file.filename).resolve()
            entries = partial(_entries, path, item.name, _version(path))
            X = SparseRows.of(entries, self._pointers(), int(item.attrs["shape"][1]))
            # To unpack the file takes several times as long as a pass of the solver over it.
            return X.copied() if item["data"].compression else X
        if kind == "array" and item.ndim == 2 and item.size:
            step = max(_BLOCK_NUMBERS // item.shape[1], 1)
            return stack_rows(item[start : start + step] for start in range(0, len(item), step))
        require_memory(self.file_name, 2 * _bytes(item) if kind == "csc_matrix" else 0, _SMALLER)
        return read_elem(item)

    def _pointers(self) -> NDArray[np.int64]:
        indptr, item = self.item["indptr"][:].astype(np.int64), self.item
        count = min(len(item["data"]), len(item["indices"]))
        if (np.diff(indptr, prepend=0, append=count) < 0).any():
            raise InputError(f"{self.file_name} is damaged: its rows do not match its entries")
        return indptr


@contextmanager
def _entries(path: Path, name: str, version: tuple[int, int] | None) -> Iterator[tuple[Any, Any]]:
    """Open the file for each read, so that it is not locked, and any process can do so."""
    import h5py

    if _version(path) != version:
        raise InputError(f"{path.name} has been changed or removed while it is in use")
    # Each chunk is read once, so HDF5's cache would only add a copy.
    with h5py.File(path, "r", rdcc_nbytes=0) as file:
        yield file[name]["data"], file[name]["indices"]


def _version(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None
