"""Parsing a block of a delimited file with Arrow."""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from torchvda.data.tables.cells import as_cells, is_empty
from torchvda.data.tables.formats import geo
from torchvda.data.tables.formats.dialect import Dialect
from torchvda.data.tables.formats.grid import Grid
from torchvda.data.tables.notation import NO_NUMBER
from torchvda.data.tables.table import Table

_NULLS = sorted(
    {case(text) for text in NO_NUMBER for case in (str.lower, str.upper, str.title)} | {"NaN"}
)
#: Arrow's threads each take a piece of a block, which must hold several whole lines.
_PIECE_BYTES = 2**19
_PIECE_BYTES_A_COLUMN = 2**10


class BlockParser:
    """Lets Arrow parse a block, where that gives the same as reading it line by line."""

    def __init__(
        self, dialect: Dialect, grid: Grid, wanted: Collection[str], text: Collection[str]
    ) -> None:
        self.dialect = dialect
        self.grid = grid
        self.margin = grid.margin
        wanted, text = set(wanted), set(text)
        self.places = [place for place, name in enumerate(grid.header) if name in wanted] or [0]
        first = grid.sample[0].cells if grid.sample else []
        #: The columns that Arrow converts to numbers: those whose first cell is one.
        self.numeric = [
            place
            for place in self.places
            if grid.header[place] not in text
            and grid.fields[place] < len(first)
            and grid.notation.number(first[grid.fields[place]].strip()) is not None
        ]

    def parse(self, block: str, first: int) -> Table | None:
        """Return a block's rows, or None if it must be read line by line."""
        if self.dialect.is_geo:
            block = block.removesuffix("\n").removesuffix("!series_matrix_table_end")
        if not self._is_plain(block):
            return None
        # Arrow's threads must not hold a buffer of Python's, which they could outlive.
        with pa.BufferOutputStream() as stream:
            stream.write(block.encode())
            data = stream.getvalue()
        for numeric in (self.numeric, []):
            if (batch := self._read(data, numeric, '"' in block)) is not None:
                rows = _row_numbers(data, first, batch.num_rows)
                return None if rows is None else self._table(batch, rows, numeric)
        return None

    def _is_plain(self, block: str) -> bool:
        """Tell whether a block is free of what Arrow would read in its own way."""
        delimiter = self.dialect.delimiter
        odd = ["\ufeff", "\x1a", "\0"]
        if '"' in block:
            if block.count('"') % 2:
                return False
            odd += [f"{delimiter} ", "\n "] if ' "' in block else []
        if delimiter == " ":
            odd += ["  ", "\n ", " \n", "\t"]
        if self.dialect.is_geo and any(map(geo.is_remark, block.split("\n"))):
            return False
        ends = block[:1] + block[-1:]
        return delimiter.isascii() and " " not in ends and not any(t in block for t in odd)

    def _read(self, data: pa.Buffer, numeric: list[int], quoted: bool) -> pa.RecordBatch | None:
        grid = self.grid
        fields = [*(grid.fields[place] for place in self.places), *self.margin]
        types = dict.fromkeys(map(str, fields), pa.string())
        types |= dict.fromkeys((str(grid.fields[place]) for place in numeric), pa.float64())
        names = list(map(str, range(grid.width)))
        piece = max(_PIECE_BYTES, _PIECE_BYTES_A_COLUMN * grid.width)
        piece = min(piece, len(data) + 1)
        try:
            table = pyarrow.csv.read_csv(
                data,
                pyarrow.csv.ReadOptions(block_size=piece, column_names=names),
                pyarrow.csv.ParseOptions(
                    delimiter=self.dialect.delimiter, newlines_in_values=quoted
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=[*_NULLS, *grid.notation.missing],
                    decimal_point=grid.notation.decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return table.combine_chunks().to_batches()[0] if table.num_rows else None

    def _table(
        self, batch: pa.RecordBatch, rows: NDArray[np.int64], numeric: list[int]
    ) -> Table | None:
        grid, converted = self.grid, set(numeric)
        held = [j for j, place in enumerate(self.places) if place in converted]
        matrix = batch.select(held).to_tensor(null_to_nan=True).to_numpy() if held else None
        texts = {p: batch.column(j) for j, p in enumerate(self.places) if p not in converted}
        places = np.array(numeric, dtype=np.intp)
        table = Table(grid.header, rows, grid.name, texts, matrix, places, grid.notation)
        margins = (batch.column(str(field)) for field in self.margin)
        sound = all(is_empty(as_cells(cells)).all() for cells in margins)
        return table if sound and not _has_empty_row(table) else None


def _row_numbers(data: pa.Buffer, first: int, rows: int) -> NDArray[np.int64] | None:
    """Return the numbers of the lines that are not blank, or None unless each is one row."""
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    lengths = np.diff(ends, prepend=-1, append=len(data)) - 1
    numbers = first + np.flatnonzero(lengths)
    return numbers if len(numbers) == rows else None


def _has_empty_row(table: Table) -> bool:
    empty = np.ones(len(table), bool) if table.matrix is None else np.isnan(table.matrix[:, 0])
    if table.matrix is not None:
        empty[empty] = np.isnan(table.matrix[empty]).all(1)
    for cells in table.texts.values():
        if not empty.any():
            break
        empty &= is_empty(as_cells(cells))
    return bool(empty.any())
