"""Excel workbooks."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl

from torchvda.core.errors import InputError
from torchvda.data.cells import cell_text
from torchvda.data.encoder import some
from torchvda.data.tables.grid import Record, find_header, grid_source, sample
from torchvda.data.tables.source import MAX_WORKBOOK_BYTES, Reading, Source


def _text(cell: Any, decimal: str) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return cell_text(value)
    # A format such as 00 is how a sheet shows the label 01.
    if re.fullmatch("00+", cell.number_format or "") and value == int(value):
        return str(int(value)).zfill(len(cell.number_format))
    return cell_text(value).replace(".", decimal)


def _cells(sheet: Any) -> Iterator[tuple[int, Any]]:
    # Some writers state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return enumerate(sheet.iter_rows(min_row=1, min_col=1), 1)


def _choose(path: Path, book: Any, wanted: str | None, expected: Collection[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        if str(wanted) not in sheets:
            raise InputError(f"{path.name} has no sheet {wanted!r}; it has {some(list(sheets))}")
        return sheets[str(wanted)]
    found = {}
    for title, sheet in sheets.items():
        rows = sample((n, [_text(cell, ".") for cell in row]) for n, row in _cells(sheet))
        if rows:
            found[title] = find_header(rows, expected)[1]
    best = [title for title, count in found.items() if count == max(found.values())]
    if not best:
        raise InputError(f"{path.name} is empty")
    if len(best) > 1:
        raise InputError(f"{path.name} has tables on the sheets {some(best)}; set sheet to one")
    return sheets[best[0]]


def _refuse_uncomputed(path: Path, file: Any, title: str, empty: set[tuple[int, int]]) -> None:
    with closing(openpyxl.load_workbook(file, read_only=True)) as book:
        for number, row in _cells(book[title]):
            for column, cell in enumerate(row):
                if cell.data_type == "f" and (number, column) in empty:
                    raise InputError(
                        f"{path.name}, cell {cell.coordinate} is a formula with no saved value; "
                        "open the workbook in a spreadsheet program and save it"
                    )


def open_workbook(path: Path, reading: Reading, expected: Collection[str]) -> Source:
    """Read the sheet that holds the table. A sheet is small enough to keep in memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"{path.name} unpacks to more than the limit of 2 GB; save it as CSV")
    records: list[Record] = []
    empty = set()
    decimal = reading.notation().decimal
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it drops.
        warnings.simplefilter("ignore", UserWarning)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheet = _choose(path, book, reading.sheet, expected)
            for number, row in _cells(sheet):
                records.append((number, [_text(cell, decimal) for cell in row]))
                # A formula that gives empty text has the type "str".
                empty |= {
                    (number, j)
                    for j, cell in enumerate(row)
                    if cell.value is None and cell.data_type != "str"
                }
        if empty:
            _refuse_uncomputed(path, file, sheet.title, empty)
    width = max((len(cells) for _, cells in records), default=0)
    for _, cells in records:
        cells += [""] * (width - len(cells))
    return grid_source(
        path.name, lambda: iter(records), reading, expected, ragged=True, guess_decimal=False
    )
