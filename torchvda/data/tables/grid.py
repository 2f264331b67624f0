"""From rows of cells, as a text file or a sheet has them, to a table with a header."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice

import numpy as np

from torchvda.core.errors import InputError
from torchvda.data.cells import Notation, Table, cell_text
from torchvda.data.encoder import counted
from torchvda.data.tables.source import Reading, Source, chunk_rows

#: A row's number in its file, and its cells.
Record = tuple[int, list[str]]

_SAMPLE_ROWS, _SAMPLE_CELLS = 1000, 100_000
_HEADER_WITHIN = 100
_COMMA = re.compile(r"[-+\u2212]?\d*,\d+([eE][-+]?\d+)?")
_POINT = re.compile(r"[-+\u2212]?\d*\.\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


def filled(cells: list[str]) -> int:
    """Return how many cells hold something."""
    return sum(map(bool, map(str.strip, cells)))


def sample(records: Iterable[Record]) -> list[Record]:
    """Return the first rows that hold something."""
    rows: list[Record] = []
    cells = 0
    for record in records:
        if filled(record[1]):
            rows.append(record)
            cells += len(record[1])
        if len(rows) >= _SAMPLE_ROWS or (cells > _SAMPLE_CELLS and len(rows) > 8):
            break
    return rows


def find_header(rows: list[Record], expected: Collection[str]) -> tuple[int, int]:
    """Return which of the sampled rows is the header, and how many expected names it has.

    It is the first row about as full as the data; rows above it are titles. If several could be
    it, the one with most of the expected names is.
    """
    counts = [filled(cells) for _, cells in rows]
    usual = Counter(counts[len(counts) // 2 :]).most_common(1)[0][0]
    full = [i for i, count in enumerate(counts[:_HEADER_WITHIN]) if 2 * count >= usual] or [0]
    wanted = set(expected)
    found = {i: len(wanted.intersection(map(cell_text, rows[i][1]))) for i in full if wanted}
    if any(found.values()):
        best = max(found, key=lambda i: (found[i], counts[i] >= usual - 1))
        return best, found[best]
    return next(
        (i for i in full if counts[i] >= usual - 1 and counts[i] >= min(usual, 2)), full[0]
    ), 0


def _decimal_mark(name: str, rows: list[Record], continental: bool) -> str:
    cells = [(number, cell.strip()) for number, row in rows for cell in row[:2000]]
    commas, points = ([c for c in cells if form.fullmatch(c[1])] for form in (_COMMA, _POINT))
    sure_commas, sure_points = (
        sum(not _GROUPED.fullmatch(c) for _, c in f) for f in (commas, points)
    )
    if sure_commas or sure_points:
        return "," if sure_commas > sure_points else "."
    if doubtful := commas or (points if continental else []):
        number, cell = doubtful[0]
        mark = "," if commas else "."
        raise InputError(
            f"{name}, row {number}: {cell!r} could be a decimal or a number in the thousands; "
            f"set decimal='{mark}' or thousands='{mark}'"
        )
    return "."


def _header_names(name: str, header: Record, data: list[Record]) -> list[str]:
    names = [cell_text(cell) for cell in header[1]]
    longer = [cells for _, cells in data if len(cells) == len(names) + 1]
    if data and len(longer) == len(data) and any(cells[-1].strip() for cells in longer):
        # R's write.table gives the row names no cell in the header.
        if len({cells[0] for cells in longer}) < len(longer):
            raise InputError(f"{name}: the rows have one field more than the header")
        names.insert(0, "")
    return names


def grid_source(
    name: str,
    records: Callable[[], Iterator[Record]],
    reading: Reading,
    expected: Collection[str],
    *,
    ragged: bool = False,
    continental: bool = False,
    guess_decimal: bool = True,
) -> Source:
    """Find the header and the way that numbers are written.

    Args:
        name: What to call the file.
        records: Starts a pass over its rows.
        reading: The user's options.
        expected: Names that the header is likely to have.
        ragged: Whether rows may lack their last, empty cells.
        continental: Whether a point might separate thousands, as in files with semicolons.
        guess_decimal: False if numbers are known to have a decimal point.
    """
    rows = sample(record for record in records() if record[0] >= (reading.header or 0))
    if not rows:
        raise InputError(
            f"{name} is empty" + (f" from row {reading.header}" if reading.header else "")
        )
    notes = []
    if reading.header == 0:
        last, data, names = 0, rows, [f"x{j + 1}" for j in range(len(rows[0][1]))]
    else:
        at = find_header(rows, expected)[0] if reading.header is None else 0
        last, data = rows[at][0], rows[at + 1 :]
        names = _header_names(name, rows[at], data)
        if at:
            notes.append(f"Skipped {counted(at, 'line')} above the header of {name}.")

    # Columns with neither a name nor a value are a margin.
    places = [
        j for j, column in enumerate(names) if column or any(filled(c[j : j + 1]) for _, c in data)
    ]
    kept = [names[j] for j in places]
    if kept and re.fullmatch(r"Unnamed: 0|\.\.\.1", kept[0]):
        kept[0] = ""
    for place, column in zip(places[1:], kept[1:], strict=True):
        if not column:
            raise InputError(
                f"column {place + 1} of {name} has no name in row {last}; name it, or set header "
                "to the right row"
            )
    known = reading.decimal or reading.thousands in (".", ",") or not guess_decimal
    notation = reading.notation("." if known else _decimal_mark(name, data, continental))
    layout = _Layout(name, len(names), places, kept, notation, ragged, notes)
    return Source(name, kept, lambda _: layout.chunks(r for r in records() if r[0] > last), notes)


class _Layout:
    """Cuts the rows below the header into chunks."""

    def __init__(
        self,
        name: str,
        width: int,
        places: list[int],
        names: list[str],
        notation: Notation,
        ragged: bool,
        notes: list[str],
    ) -> None:
        self.name, self.width, self.places, self.names = name, width, places, names
        self.notation, self.ragged, self.notes = notation, ragged, notes
        self.margin = sorted(set(range(width)) - set(places))

    def chunks(self, records: Iterator[Record]) -> Iterator[Table]:
        rows = self._rows(records)
        while batch := list(islice(rows, chunk_rows(self.width))):
            cells = np.array([row for _, row in batch], dtype=object).T
            numbers = np.array([number for number, _ in batch])
            yield Table(self.names, cells[self.places], numbers, self.name, self.notation)

    def _rows(self, records: Iterator[Record]) -> Iterator[Record]:
        skipped = waiting = 0
        for number, cells in records:
            # A lone pair of quotes is how one missing value is written.
            if not any(map(str.strip, cells)) and (self.width > 1 or cells != [""]):
                waiting += len(cells) > 1 and not self.ragged
                continue
            skipped, waiting = skipped + waiting, 0
            if len(cells) != self.width or self.margin:
                cells = self._fitted(number, cells)
            yield number, cells
        note = f"Skipped {counted(skipped, 'row')} of empty cells in {self.name}."
        if skipped and note not in self.notes:
            self.notes.append(note)

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        short = len(cells) <= self.places[-1] and not self.ragged
        if short or filled(cells[self.width :]):
            raise InputError(
                f"{self.name}, row {number} has {counted(len(cells), 'field')}, but the header "
                f"has {self.width}; correct the row, or set delimiter or header"
            )
        cells = (cells + [""] * self.width)[: self.width]
        if filled([cells[j] for j in self.margin]):
            raise InputError(f"{self.name}, row {number} has a value in a column with no name")
        return cells
