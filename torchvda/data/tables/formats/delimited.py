"""CSV and its relatives.

The file is read in blocks of whole lines, which Arrow parses. A block that is not plainly one row
a line is read line by line instead, which copes with it or names the row that is wrong.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

from torchvda.data.tables.formats import geo
from torchvda.data.tables.formats.blocks import BlockParser
from torchvda.data.tables.formats.decoding import bare, next_line, open_text, read_lines
from torchvda.data.tables.formats.dialect import Dialect, find_dialect
from torchvda.data.tables.formats.grid import Grid, find_grid
from torchvda.data.tables.formats.header import Line
from torchvda.data.tables.source import Request, Source
from torchvda.data.tables.table import Table

#: Arrow spends a fixed time on each column of a block, so a wide file needs larger blocks.
_BLOCK_CHARACTERS = 2**22
_BLOCK_CHARACTERS_A_COLUMN = 2**11
_MOST_BLOCK_CHARACTERS = 2**26


def open_delimited(path: Path, request: Request) -> Source:
    """Open a text table, working out its encoding, delimiter, header and decimal mark."""
    dialect, notes = find_dialect(path, request)
    if dialect.is_geo:
        request = replace(request, options=replace(request.options, features_in_rows=True))
    grid = find_grid(path.name, dialect.lines(), request, continental=dialect.delimiter == ";")
    grid.notes[:0] = notes
    layout = replace(
        grid.layout,
        encoding=request.options.encoding,
        delimiter=dialect.delimiter,
        features_in_rows=dialect.is_geo,
    )
    source = grid.source(partial(_chunks, dialect, grid), layout)
    if dialect.is_geo:
        lines = read_lines(path, dialect.encoding)
        if columns := geo.sample_columns(lines, dialect.delimiter, len(grid.header) - 1):
            source.beside = Table.of_text(columns, path.name)
    return source


def _chunks(
    dialect: Dialect, grid: Grid, wanted: Collection[str], text: Collection[str]
) -> Iterator[Table]:
    parser = BlockParser(dialect, grid, wanted, text)
    size = max(_BLOCK_CHARACTERS, _BLOCK_CHARACTERS_A_COLUMN * grid.width)
    with open_text(dialect.path, dialect.encoding) as file:
        cursor = _Cursor(file, dialect)
        cursor.skip_to(grid.start)
        while block := file.read(min(size, _MOST_BLOCK_CHARACTERS)):
            block += next_line(file, grid.name)
            if (table := parser.parse(block, cursor.number)) is None:
                yield from grid.tables(cursor.lines(block), wanted)
            else:
                line_ends = len(block) - len(block.rstrip("\n"))
                cursor.number = int(table.rows[-1]) + line_ends
                yield table


class _Cursor:
    """Reads rows line by line, and knows the number of the file's next line."""

    def __init__(self, file: IO[str], dialect: Dialect) -> None:
        self.file = file
        self.dialect = dialect
        self.number = 1

    def skip_to(self, number: int) -> None:
        """Pass over the rows that start above this line."""
        rows = self._rows([])
        while self.number < number and next(rows, None):
            pass

    def lines(self, block: str) -> Iterator[Line]:
        """Yield a block's rows. If its last row has an open quote, read on to that row's end."""
        texts = [text + "\n" for text in block.removesuffix("\n").split("\n")]
        end = self.number + len(texts)
        rows = self._rows(texts)
        while self.number < end and (line := next(rows, None)):
            yield line

    def _rows(self, ahead: list[str]) -> Iterator[Line]:
        def texts() -> Iterator[str]:
            for text in chain(ahead, iter(partial(next_line, self.file, name), "")):
                self.number += 1
                yield bare(text.removesuffix("\n")) + "\n"

        name = self.dialect.path.name
        return self.dialect.split(texts(), self.number)
