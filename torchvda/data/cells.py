"""Rows of a table, and what their cells mean as numbers or as text. Needs only NumPy."""

import difflib
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError

#: What stands for a missing number, in any case. In a text column these are ordinary text.
_NO_NUMBER = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?", "."}
_TRUTH = {"true": 1.0, "false": 0.0}


def cell_text(value: Any) -> str:
    """Return a cell as trimmed text: empty if it is missing, and ``1`` for the number 1.0."""
    if isinstance(value, str):
        text = value.strip()
        return text if text.isascii() else unicodedata.normalize("NFC", text.strip("\ufeff\u200b"))
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return ""
        return str(int(value)) if math.fabs(value) < 2**53 and value == int(value) else str(value)
    if isinstance(value, bytes):
        return cell_text(value.decode("utf-8", "backslashreplace"))
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers.

    Attributes:
        decimal: The decimal mark.
        thousands: The mark between groups of digits, if there is one.
        missing: Further cells that stand for a missing value, in any column.
    """

    decimal: str = "."
    thousands: str | None = None
    missing: tuple[str, ...] = ()

    def number(self, text: str) -> float | None:
        """Return the number, NaN for a missing one, or None for a word."""
        if text in self.missing or (lower := text.lower()) in _NO_NUMBER:
            return math.nan
        if lower in _TRUTH:
            return _TRUTH[lower]
        if self.thousands and self.thousands in (spaced := re.sub(r"\s", " ", text)):
            mark = re.escape(self.thousands)
            if re.fullmatch(
                rf"\D?\d{{1,3}}({mark}\d{{3}})+({re.escape(self.decimal)}\d*)?", spaced
            ):
                text = spaced.replace(self.thousands, "")
        # float() would read "1_2" as twelve.
        if "_" in text or (self.decimal != "." and "." in text):
            return None
        try:
            return float(text.replace(self.decimal, ".").replace("\u2212", "-"))
        except ValueError:
            return None

    def numbers(self, cells: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.bool_] | None]:
        """Return a column as numbers, NaN where there is none, and which cells are words."""
        if cells.dtype.kind in "biuf":
            return self.blanked(cells.astype(np.float64)), None
        listed = cells.tolist()
        try:
            if not self.thousands and "_" not in (joined := "\n".join(listed)):
                if self.decimal == ".":
                    return self.blanked(np.array(listed, dtype=np.float64)), None
                if "." not in joined and joined.count("\n") == len(listed) - 1:
                    dotted = joined.replace(self.decimal, ".").split("\n")
                    return self.blanked(np.array(dotted, dtype=np.float64)), None
        except (TypeError, ValueError):
            pass
        parsed = [self._cell(cell) for cell in listed]
        words = np.array([value is None for value in parsed], dtype=bool)
        return self.blanked(np.array(parsed, dtype=np.float64)), words if words.any() else None

    def _cell(self, cell: Any) -> float | None:
        return float(cell) if isinstance(cell, int | float) else self.number(cell_text(cell))

    def blanked(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Set the numbers that stand for a missing value, such as -999, to NaN, in place."""
        for text in self.missing:
            if (code := Notation().number(text)) is not None:
                values[values == code] = np.nan
        return values


@dataclass(frozen=True)
class Table:
    """Some rows of a table.

    Attributes:
        names: The columns' names. An empty one marks row names.
        columns: One array a column, or a numeric or sparse matrix with one *row* a column.
        rows: Each row's number in its file.
        source: What to call the table in messages.
        notation: How its text cells write numbers.
    """

    names: Sequence[str]
    columns: Any
    rows: NDArray[np.int64]
    source: str = "the table"
    notation: Notation = field(default_factory=Notation)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def _places(self) -> dict[str, int]:
        places: dict[str, int] = {}
        for place, name in enumerate(self.names):
            places[name] = -1 if name in places else place
        return places

    def place(self, name: str) -> int:
        """Return the position of the one column with this name."""
        place = self._places.get(name)
        if place is None:
            raise no_such_column(self.source, name, self.names)
        if place < 0:
            raise InputError(f"{self.source} has more than one column named {name!r}")
        return place

    def where(self, row: int, name: str) -> str:
        """Describe a cell."""
        return f"{self.source}, row {self.rows[row]}, column {name!r}"

    def cells(self, name: str) -> NDArray[Any]:
        """Return a column as it is stored."""
        column = self.columns[self.place(name)]
        return column.toarray().ravel() if hasattr(column, "toarray") else np.asarray(column)

    def text(self, name: str) -> list[str]:
        """Return a column as text, empty where it is missing."""
        texts = map(cell_text, self.cells(name).tolist())
        return [text if text not in self.notation.missing else "" for text in texts]

    def parse(self, names: Sequence[str]) -> tuple[NDArray[np.float64], dict[str, Any]]:
        """Return columns as a matrix of numbers, and for those that hold words, which cells do."""
        places = [self.place(name) for name in names]
        if getattr(self.columns, "dtype", np.dtype(object)).kind in "biuf":
            block = self.columns.T[:, places]
            block = block.toarray() if hasattr(block, "toarray") else block
            return self.notation.blanked(np.asarray(block, dtype=np.float64)), {}
        values, words = np.empty((len(names), len(self))), {}
        for row, name, place in zip(values, names, places, strict=True):
            row[:], marked = self.notation.numbers(self.columns[place])
            if marked is not None:
                words[name] = marked
        return values.T, words

    def numbers(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Return columns that must hold finite numbers, with NaN where one is missing."""
        values, words = self.parse(names)
        for name, marked in words.items():
            row = int(marked.argmax())
            raise InputError(
                f"{self.where(row, name)}: {self.text(name)[row][:60]!r} is not a number; correct "
                "it, or see the options decimal, thousands and missing_values"
            )
        if (infinite := np.isinf(values)).any():
            row, column = np.argwhere(infinite)[0]
            raise InputError(f"{self.where(row, names[column])} is infinite")
        return values


def no_such_column(source: str, name: str, names: Sequence[str]) -> InputError:
    """Return the error for a column that is not there."""
    folded = {other.lower(): other for other in names[:5000]}
    close = difflib.get_close_matches(name.lower(), folded, 1, 0.75)
    listed = ", ".join(repr(other[:40]) for other in names[:8]) + (", ..." if names[8:] else "")
    hint = f"did you mean {folded[close[0]]!r}?" if close else f"it has {listed}"
    return InputError(f"{source} has no column {name!r}; {hint}")
