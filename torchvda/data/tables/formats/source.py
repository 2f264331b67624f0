"""What every reader returns, and what it is told."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from torchvda.core.design.compressed import entry_blocks, is_stored
from torchvda.core.errors import InputError
from torchvda.core.types import Matrix
from torchvda.core.wording import counted, some
from torchvda.data.memory import stack_rows
from torchvda.data.tables.cells.notation import Notation, find_notation
from torchvda.data.tables.cells.table import Header, Table
from torchvda.data.tables.options import Layout, ReadOptions

MAX_FEATURES = 5_000_000

#: Starts a pass over the rows. Its arguments are the columns to read, and those of them that must
#: keep their text as it is written.
Chunks: TypeAlias = Callable[[Collection[str], Collection[str]], Iterator[Table]]


@dataclass(frozen=True)
class Request:
    """What a reader is told about the table that it is to open.

    Attributes:
        roles: The columns that have a role, such as the target.
        text: The columns that are categories, whatever they look like.
        features: The features that the table should have, if a training table came before it.
        columns: Every feature of that training table, which an array has in this order.
        training: That table's layout.
    """

    options: ReadOptions = field(default_factory=ReadOptions)
    roles: Sequence[str] = ()
    text: Collection[str] = ()
    features: Sequence[str] = ()
    columns: Sequence[str] = ()
    training: Layout | None = None

    @property
    def expected(self) -> set[str]:
        """Names that the header is likely to have. They help to find it."""
        return set() if self.options.features_in_rows else {*self.roles, *self.features} - {""}

    def showing_numbers(self, names: Sequence[str]) -> list[int]:
        """Return the positions of the columns that can show how numbers are written."""
        numeric = (set(self.columns).intersection(names) or set(names)) - {*self.text, *self.roles}
        return [place for place, name in enumerate(names) if name in numeric]

    def notation(
        self, cells: Iterable[str], source: str, delimiter: str | None = None
    ) -> tuple[Notation, list[str]]:
        """Return the table's notation, from the options, some cells and the training table."""
        earlier = self.training.notation if self.training else None
        if self.options.settles_notation:
            spaced = earlier and earlier.thousands in (" ", "'")
            return self.options.notation(earlier if spaced else None), []
        other_delimiter = self.training is None or delimiter != self.training.delimiter
        found, notes = find_notation(cells, source, earlier, delimiter, other_delimiter)
        return self.options.notation(found), notes


@dataclass
class Source:
    """A table that can be read in chunks, more than once.

    Attributes:
        typed: Whether numbers are stored as such, so that the reader needed no notation.
        metadata: Columns that describe the samples and are never features.
        index: The columns that the table itself marks as naming the rows.
        target, weight: The columns that have these roles by the format's custom.
        categorical: The columns that a file stores as categories. They may still be ids.
        text, numeric: Those that count as listed in these options, by their dtype in a frame.
        measured: Whether all columns are such, as in a matrix.
        set_aside: Columns that are features only on request, each with the reason.
        hint: What to add to an error, if the file may have been read in the wrong way.
    """

    name: str
    header: Header
    chunks: Chunks
    notes: list[str] = field(default_factory=list)
    layout: Layout = field(default_factory=Layout)
    typed: bool = True
    metadata: Table | None = None
    index: Sequence[str] = ("",)
    target: str | None = None
    weight: str | None = None
    categorical: Collection[str] = ()
    text: Collection[str] = ()
    numeric: Collection[str] = ()
    measured: bool = False
    set_aside: Mapping[str, str] = field(default_factory=dict)
    hint: str = ""

    def __post_init__(self) -> None:
        check_width(self.name, len(self.header))

    @classmethod
    def of(cls, table: Table) -> "Source":
        """Return the source of a table that is held whole."""
        return cls(table.source, table.header, lambda wanted, text: iter([table]))

    def has(self, name: str | None) -> bool:
        """Tell whether there is such a column, among the features or the metadata."""
        return name in self.header or (self.metadata is not None and name in self.metadata.header)

    @property
    def row_names(self) -> str | None:
        """The column that names the rows, unless the user chooses another."""
        return next(filter(self.has, self.index), None)

    def whole(self, text: Collection[str] = ()) -> Table:
        """Return all rows. The numbers of a large table go into a temporary file."""
        chunks = self.chunks(self.header, text)
        first, second = next(chunks, None), next(chunks, None)
        if first is None or not len(first):
            raise InputError(f"{self.name} has no rows below its header")
        if second is None:
            return first
        held, parts = np.asarray(first.held), []

        def numbers() -> Iterator[Matrix]:
            for table in chain([first, second], chunks):
                parts.append(replace(table, matrix=None))
                same = np.array_equal(np.asarray(table.held), held)
                yield table.matrix if same else table.parse(held)[0]

        matrix = stack_rows(numbers())
        texts = _joined_texts(parts)
        # A column of numbers with a word further down has lost its text, and is read again.
        if mixed := [self.header[j] for j in {j for t in parts for j in t.texts} - texts.keys()]:
            texts |= _joined_texts(list(self.chunks(mixed, mixed)))
        rows = np.concatenate([table.rows for table in parts])
        return replace(first, rows=rows, texts=texts, matrix=matrix)


def _joined_texts(tables: Sequence[Table]) -> dict[int, pa.Array]:
    """Return the columns that every chunk holds as text."""
    shared = set(tables[0].texts).intersection(*(table.texts for table in tables))
    return {j: pa.concat_arrays([table.texts[j] for table in tables]) for j in sorted(shared)}


def check_width(name: str, width: int) -> None:
    """Refuse a table with more features than the limit."""
    if width > MAX_FEATURES:
        raise InputError(f"{name} has {width:,} features, and the limit is {MAX_FEATURES:,}")


def number_repeats(names: Sequence[str], source: str) -> tuple[list[str], list[str]]:
    """Return feature names made distinct, and a note if any were not.

    >>> number_repeats(["A", "A", "A.1"], "a.csv")[0]
    ['A', 'A.2', 'A.1']
    """
    taken = set(names)
    if len(taken) == len(names):
        return list(names), []
    distinct, repeats = [], Counter[str]()
    for name in names:
        new = name
        while name in repeats and new in taken:
            new = f"{name}.{repeats[name]}"
            repeats[name] += 1
        repeats.setdefault(name, 1)
        taken.add(new)
        distinct.append(new)
    renamed = [new for new, name in zip(distinct, names, strict=True) if new != name]
    note = f"Numbered {counted(len(renamed), 'repeated feature name')} in {source}, in order"
    return distinct, [f"{note}: {some(renamed)}."]


def matrix_source(
    name: str,
    matrix: Matrix,
    names: Sequence[str] | None = None,
    metadata: Mapping[str, object] | None = None,
    assays: Sequence[str] = (),
) -> Source:
    """Return the source for a matrix with one row a sample.

    Its columns are x1, x2 and so on by default. ``assays`` has their types, as 10x names them.
    """
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold a matrix of numbers, got {matrix.shape} {matrix.dtype}")
    n, p = matrix.shape
    check_width(name, p)
    if not n:
        raise InputError(f"{name} has no rows")
    if names is not None and len(names) != p:
        raise InputError(f"{name} has {p} features but {len(names)} feature names")
    if hasattr(matrix, "tocsr"):
        # Converting a matrix with damaged indices would crash the process.
        for part in (block for _, block in entry_blocks(matrix)) if is_stored(matrix) else [matrix]:
            if hasattr(part, "check_format"):
                part.check_format(full_check=True)
        matrix = matrix.tocsr()
    distinct, notes = number_repeats(names or [f"x{j + 1}" for j in range(p)], name)
    rows = np.arange(1, n + 1)
    source = Source.of(Table(Header(distinct), rows, name, matrix=matrix))
    source.notes, source.measured, source.layout = notes, True, Layout(width=p)
    source.metadata = Table.of_text(metadata, name, rows) if metadata else None
    # Hashtags and guides name a cell's sample or treatment, which is often the label.
    if "Gene Expression" in assays:
        pairs = zip(distinct, assays, strict=True)
        source.set_aside = {f: f"of the type {of}" for f, of in pairs if of != "Gene Expression"}
    return source
