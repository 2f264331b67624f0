"""An open table file, the options for reading one, and the limits on size."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from torchvda.core.errors import InputError
from torchvda.data.cells import Notation, Table, cell_text

MAX_FEATURES = 5_000_000
MAX_CLASSES = 1_000
MAX_CATEGORIES = 1_000
MAX_LINE_CHARACTERS = 2**27
MAX_WORKBOOK_BYTES = 2**31
_CHUNK_CELLS = 1_000_000


def chunk_rows(width: int) -> int:
    """Return how many rows to read at a time."""
    return min(max(_CHUNK_CELLS // max(width, 1), 16), 65_536)


def listed(names: Any) -> list[str]:
    """Return an option that is one name, several or none as a list of names."""
    several = isinstance(names, Collection) and not isinstance(names, str)
    return [cell_text(name) for name in (names if several else [] if names is None else [names])]


@dataclass(frozen=True)
class Reading:
    """Options that settle what a file leaves open. None means to work it out from the file.

    Attributes:
        format: csv, parquet, xlsx, npz, npy or svmlight.
        encoding: The text encoding.
        delimiter: The character between fields, or ``"tab"`` or ``"space"``.
        decimal: The decimal mark, ``"."`` or ``","``.
        thousands: The mark between groups of digits.
        header: The number of the header's row, or 0 if there is none.
        sheet: The name of a workbook's sheet.
        missing_values: Further cells that stand for a missing value.
        features_in_rows: Whether each row is a feature and each column a sample.
    """

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None
    sheet: str | None = None
    missing_values: Any = None
    features_in_rows: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', got {self.decimal!r}")
        if self.thousands not in (None, ".", ",", " ", "'") or (
            self.thousands and self.thousands == self.decimal
        ):
            raise InputError(
                "thousands must be '.', ',', a space or an apostrophe, and not the decimal mark; "
                f"got {self.thousands!r}"
            )
        if self.header is not None and not (isinstance(self.header, int) and self.header >= 0):
            raise InputError(f"header must be a row number, or 0 for none, got {self.header!r}")

    def notation(self, decimal: str = ".") -> Notation:
        """Return how numbers are written, given the decimal mark that the file suggests."""
        implied = {".": ",", ",": "."}.get(self.thousands or "", decimal)
        return Notation(self.decimal or implied, self.thousands, tuple(listed(self.missing_values)))


@dataclass
class Source:
    """A table that can be read in chunks, more than once.

    Attributes:
        name: What to call it in messages.
        names: Its columns. An empty first name marks row names.
        chunks: Starts a pass over the rows. Only the named columns need be filled.
        notes: What the user should know about how it was read.
        matrix: All features, if the file is a bare numeric or sparse matrix.
        beside: Columns that come with that matrix, such as its labels.
        single: Whether float32 holds its numbers exactly.
    """

    name: str
    names: Sequence[str]
    chunks: Callable[[Collection[str]], Iterator[Table]]
    notes: list[str] = field(default_factory=list)
    matrix: Any = None
    beside: dict[str, Any] = field(default_factory=dict)
    single: bool = False

    def __post_init__(self) -> None:
        check_width(self.name, len(self.names))


def check_width(name: str, width: int) -> None:
    """Refuse a table with more features than the limit."""
    if width > MAX_FEATURES:
        raise InputError(f"{name} has {width:,} features, and the limit is {MAX_FEATURES:,}")


def matrix_source(
    name: str,
    matrix: Any,
    names: Sequence[str] | None,
    reading: Reading,
    beside: dict[str, Any] | None = None,
) -> Source:
    """Return the source for a numeric matrix. Unnamed columns are x1, x2 and so on."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold a matrix of numbers, got {matrix.shape} {matrix.dtype}")
    n, p = matrix.shape
    check_width(name, p)
    columns = [f"x{j + 1}" for j in range(p)] if names is None else names
    if len(columns) != p:
        raise InputError(f"{name} has {p} features but {len(columns)} feature names")
    sparse = hasattr(matrix, "tocsr")

    def chunks(_: Collection[str]) -> Iterator[Table]:
        step = chunk_rows(min(p, 256) if sparse else p)
        for start in range(0, n, step):
            rows = np.arange(start + 1, min(start + step, n) + 1)
            yield Table(columns, matrix[start : start + step].T, rows, name, reading.notation())

    return Source(name, columns, chunks, [], matrix, beside or {}, matrix.dtype == np.float32)
