"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

from torchvda.core.errors import InputError
from torchvda.data.tables.decoding import find_encoding, read_lines
from torchvda.data.tables.grid import Record, find_header, grid_source, sample
from torchvda.data.tables.source import Reading, Source

#: In order of preference: commas also occur inside numbers and text, and spaces everywhere.
_DELIMITERS = "\t;|, "
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_ANNOUNCED = re.compile(r'"?sep=(.)"?\n')
_COMMA_NUMBER = re.compile(r"\s*([-+]?\d+(,\d+)?|NA)?\s*")


def _records(path: Path, encoding: str, delimiter: str, strict: bool = True) -> Iterator[Record]:
    def lines() -> Iterator[str]:
        for number, line in enumerate(read_lines(path, encoding)):
            if number == 0 and _ANNOUNCED.fullmatch(line):
                line = "\n"
            elif '" ' in line and delimiter != " ":
                # Spaces after a closing quote are harmless, but the strict reader refuses them.
                line = re.sub(rf'(?<!")" +(?={re.escape(delimiter)}|$)', '"', line)
            yield line.strip() + "\n" if delimiter == " " else line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    start = 1
    try:
        for cells in reader:
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path.name}, row {start} has broken quoting: {error}") from None


def _find_delimiter(path: Path, encoding: str, reading: Reading, expected: Collection[str]) -> str:
    """Return the delimiter under which the header has the expected names and rows agree."""
    if announced := _ANNOUNCED.fullmatch(next(read_lines(path, encoding), "")):
        return announced[1]
    scores = {}
    for delimiter in _DELIMITERS:
        records = _records(path, encoding, delimiter, strict=False)
        if rows := sample(islice((r for r in records if r[0] >= (reading.header or 0)), 300)):
            at, found = find_header(rows, expected)
            widths = Counter(len(cells) for _, cells in rows[at + 1 :] or rows[at:])
            width, agreeing = widths.most_common(1)[0]
            fits = width > 1 and len(rows[at][1]) > 1 and abs(len(rows[at][1]) - width) <= 1
            scores[delimiter] = found, fits and delimiter != " ", agreeing / widths.total() * fits
    best = max(scores, key=lambda delimiter: scores[delimiter], default=",")
    if best in scores and not scores[best][2]:
        # One column, unless R left the row names out of the header.
        lines = list(islice(read_lines(path, encoding), 1, 300))
        if all(_COMMA_NUMBER.fullmatch(line) for line in lines):
            return ";" if any("," in line for line in lines) else ","
        return next((d for d in "\t;," if any(d in line for line in lines)), ",")
    return best


def open_delimited(path: Path, reading: Reading, expected: Collection[str]) -> Source:
    """Open a text table, working out its encoding, delimiter, header and decimal mark."""
    encoding, notes = find_encoding(path, reading.encoding)
    if reading.delimiter is None:
        delimiter = _find_delimiter(path, encoding, reading, expected)
    else:
        delimiter = _NAMED.get(reading.delimiter, reading.delimiter)
        if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
            raise InputError(f"delimiter must be one character, tab or space, got {delimiter!r}")
    source = grid_source(
        path.name,
        lambda: _records(path, encoding, delimiter),
        reading,
        expected,
        continental=delimiter == ";",
    )
    source.notes[:0] = notes
    return source
