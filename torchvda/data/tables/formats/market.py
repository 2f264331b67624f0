"""Matrix Market files, alone or in a folder as 10x Genomics' Cell Ranger writes it."""

import io
from pathlib import Path

from scipy.io import mminfo, mmread

from torchvda.core.errors import InputError
from torchvda.core.memory import require_memory
from torchvda.core.types import Matrix
from torchvda.core.wording import some
from torchvda.data.tables.cells.strings import cell_text
from torchvda.data.tables.formats.decoding import find_encoding, open_bytes, read_lines
from torchvda.data.tables.formats.source import Request, Source, matrix_source

#: The text, the parsed entries and the matrix that is made from them.
_BYTES_AN_ENTRY = 64


def open_market(path: Path, request: Request) -> Source:
    """Read a matrix. With barcodes and features beside it, its rows are the features."""
    files = sorted([*path.glob("*.mtx"), *path.glob("*.mtx.gz")]) if path.is_dir() else [path]
    if not files:
        raise InputError(f"{str(path)!r} is a folder with no matrix.mtx in it; name a file")
    if len({file.name.removesuffix(".gz") for file in files}) > 1:
        raise InputError(f"{path.name} holds {some([f.name for f in files])}; name one of them")
    file = files[0]
    barcodes = _companion(file, "barcodes")
    features = _companion(file, "features") or _companion(file, "genes")
    if barcodes is None or features is None:
        if path.is_dir():
            lacking = "barcodes.tsv" if barcodes is None else "features.tsv or genes.tsv"
            raise InputError(f"the 10x folder {path.name} has no {lacking}")
        matrix = _read(file)
        return matrix_source(file.name, matrix.T if request.options.features_in_rows else matrix)
    matrix = _read(file).T
    ids = [row[0] for row in _fields(barcodes, request)]
    # A feature's line has its id, its symbol and its type.
    lines = [[*row, "", ""] for row in _fields(features, request)]
    names, assays = [row[1] or row[0] for row in lines], [row[2] for row in lines]
    if matrix.shape[::-1] == (len(ids), len(names)) and len(ids) != len(names):
        matrix = matrix.T
    if matrix.shape != (len(ids), len(names)):
        raise InputError(
            f"{file.name} has {matrix.shape[1]:,} rows and {matrix.shape[0]:,} columns, but there "
            f"are {len(names):,} features and {len(ids):,} barcodes"
        )
    return matrix_source(path.resolve().name, matrix, names, {"": ids}, assays)


def _companion(matrix: Path, kind: str) -> Path | None:
    """Return the file of barcodes or features. GEO puts the same prefix before all three."""
    prefix, found, _ = matrix.name.rpartition("matrix.mtx")
    paths = (matrix.with_name(f"{prefix}{kind}{suffix}") for suffix in (".tsv", ".tsv.gz"))
    return next((path for path in paths if found and path.is_file()), None)


def _fields(path: Path, request: Request) -> list[list[str]]:
    lines = read_lines(path, find_encoding(path, request)[0])
    return [[cell_text(cell) for cell in line.split("\t")] for line in lines if line.strip()]


def _read(path: Path) -> Matrix:
    with open_bytes(path) as file:
        # SciPy's parser can crash on a last line that has no end, and on a zero byte.
        content = file.read().removeprefix(b"\xef\xbb\xbf") + b"\n"
    if b"\0" in content:
        raise InputError(f"{path.name} is damaged: it is not plain text")
    rows, columns, entries, *_ = mminfo(io.BytesIO(content))
    require_memory(path.name, _BYTES_AN_ENTRY * (entries + rows + columns))
    return mmread(io.BytesIO(content))
