"""Tell a file's format and open it."""

import os
import re
import zipfile
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from torchvda.core.errors import InputError
from torchvda.data.tables.arrays import open_npy, open_npz, open_svmlight
from torchvda.data.tables.decoding import find_encoding, read_lines
from torchvda.data.tables.delimited import open_delimited
from torchvda.data.tables.memory import require_memory
from torchvda.data.tables.source import Reading, Source, matrix_source

FORMATS = ("csv", "tsv", "parquet", "xlsx", "npz", "npy", "svmlight")
_SVMLIGHT_LINE = re.compile(r"\s*[-+]?[\d.]+(\s+(qid|\d+):\S+)*\s*")


def _format(path: Path, reading: Reading) -> str:
    """Go by the content, because names often mislead."""
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or encrypted Excel file; save it as xlsx or CSV")
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if any(member.startswith("xl/") for member in members):
            return "xlsx"
        if all(member.endswith(".npy") for member in members):
            return "npz"
        raise InputError(f"{path.name} is a zip archive, but not xlsx or npz; unpack or convert it")
    lines = islice(read_lines(path, find_encoding(path, reading.encoding)[0]), 50)
    # A line's label and first entries are enough to tell.
    bare = [" ".join(line.partition("#")[0].split(None, 4)[:4]) for line in lines]
    bare = list(filter(None, bare))
    sparse = any(":" in line for line in bare) and all(map(_SVMLIGHT_LINE.fullmatch, bare))
    return "svmlight" if sparse or {".svm", ".svmlight", ".libsvm"} & {*path.suffixes} else "csv"


def open_table(
    path: str | os.PathLike[str], reading: Reading | None = None, expected: Collection[str] = ()
) -> Source:
    """Open a file of any supported format, with one row a sample.

    Args:
        path: The file.
        reading: Options that settle what the file leaves open.
        expected: Names that the header is likely to have. They help to find it.
    """
    file, reading = Path(path).expanduser(), reading or Reading()
    if not file.is_file():
        raise InputError(
            f"{str(path)!r} is {'a folder' if file.is_dir() else 'not an existing file'}"
        )
    if reading.format not in (None, *FORMATS):
        raise InputError(f"format must be one of {', '.join(FORMATS)}, got {reading.format!r}")
    kind = reading.format
    try:
        kind = kind or _format(file, reading)
        source = _open(file, kind, reading, expected)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot read {file.name}: {error.strerror or error}".splitlines()[0]
        ) from None
    except Exception as error:
        # Each library has its own errors for a damaged file.
        cause = f"{error}".strip().partition("\n")[0] or type(error).__name__
        raise InputError(f"{file.name} is damaged or not {kind or 'a table'}: {cause}") from error
    return _transposed(source, reading) if reading.features_in_rows else source


def _open(file: Path, kind: str, reading: Reading, expected: Collection[str]) -> Source:
    if kind == "parquet":
        from torchvda.data.tables.parquet import open_parquet

        return open_parquet(file, reading)
    if kind == "xlsx":
        from torchvda.data.tables.workbook import open_workbook

        return open_workbook(file, reading, expected)
    if kind == "svmlight":
        return open_svmlight(file, reading, expected)
    if kind in ("npy", "npz"):
        return (open_npy if kind == "npy" else open_npz)(file, reading)
    return open_delimited(file, reading, expected)


def _transposed(source: Source, reading: Reading) -> Source:
    """Turn an expression matrix round. Its first column names the features."""
    if source.matrix is not None:
        matrix = source.matrix.T
        matrix = matrix.tocsr() if hasattr(matrix, "tocsr") else matrix
        return matrix_source(source.name, matrix, None, reading)
    first, *samples = source.names
    notes, names, blocks = source.notes, list[str](), list[np.ndarray]()
    for table in source.chunks(source.names):
        if not blocks:
            # Columns that hold no number at all describe the features.
            values, words = table.parse(samples)
            text = {
                n
                for n, v in zip(samples, values.T, strict=True)
                if n in words and np.isnan(v).all()
            }
            notes += [
                f"Left out the text column {name!r} of {source.name}." for name in sorted(text)
            ]
            samples = [name for name in samples if name not in text]
        names += table.text(first)
        blocks.append(table.numbers(samples))
        require_memory(source.name, 3 * len(names) * len(samples) * 8)
    if not blocks:
        raise InputError(f"{source.name} has no rows below its header")
    turned = matrix_source(
        source.name, np.vstack(blocks).T, names, reading, {"": np.array(samples)}
    )
    return replace(turned, notes=notes)
