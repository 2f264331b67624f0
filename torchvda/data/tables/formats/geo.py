"""The lines round the table in a series matrix of the Gene Expression Omnibus (GEO)."""

import csv
import re
from collections.abc import Iterable
from itertools import takewhile

_OPENING = re.compile(r'"?[!^](series|sample|platform|dataset|database)[_ ]', re.IGNORECASE)
_SAMPLE = "!Sample_"


def is_opening(line: str) -> bool:
    """Tell whether a line is one with which only a GEO file starts."""
    return _OPENING.match(line) is not None


def is_remark(line: str) -> bool:
    """Tell whether a line of a GEO file is not a part of its table."""
    return line.startswith(("!", '"!', "^", "#"))


def sample_columns(lines: Iterable[str], delimiter: str, samples: int) -> dict[str, list[str]]:
    """Return what the lines above the table say about each sample.

    A line is a column under its own name, and each characteristic is a column too.

    >>> line = '!Sample_characteristics_ch1,"state: ripe","state: green"'
    >>> sample_columns([line], ",", 2)["state"]
    ['ripe', 'green']
    """
    columns: dict[str, list[str]] = {}
    for line in takewhile(lambda line: is_remark(line) or not line.strip(delimiter + "\n"), lines):
        if not line.lstrip('"').startswith(_SAMPLE):
            continue
        name, *cells = next(csv.reader([line], delimiter=delimiter))
        if len(cells) != samples:
            continue
        columns.setdefault(name.removeprefix("!"), cells)
        # Samples need not list their characteristics in the same order.
        for sample, cell in enumerate(cells if "characteristics" in name else ()):
            key, colon, value = cell.partition(":")
            if colon and key.strip():
                columns.setdefault(key.strip(), [""] * samples)[sample] = value.strip()
    return columns
