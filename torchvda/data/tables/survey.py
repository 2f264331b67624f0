"""A first pass over a training table: which columns are numbers, categories or ids."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from torchvda.core.errors import InputError
from torchvda.data.cells import Table
from torchvda.data.encoder import counted, some
from torchvda.data.tables.source import MAX_CATEGORIES

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|index|idx|row|rowid|key|no|nr)\.?)$|[a-z]I[dD]$|^(?i:id)[\W_]|^#$"
)
#: Numbers with separators, a currency or a per cent sign.
_DRESSED = re.compile(r"[-+(\u2212]?[$€£¥]?\s?-?\d([\d.,'\s]*\d)?\s?[%$€£¥]?\)?")
#: With fewer rows than this, distinct values are no sign of an id.
_ENOUGH_ROWS = 10


@dataclass
class _Words:
    """The cells of a column that are not numbers."""

    first: str
    where: str
    counts: Counter[str] = field(default_factory=Counter)
    total: int = 0


@dataclass(frozen=True)
class Kinds:
    """The candidate columns, sorted out.

    Attributes:
        features: The columns to fit on, in the file's order.
        text: Those of them that are categories.
        ids: Columns that were left out because they identify the rows.
        notes: What to tell the user.
    """

    features: list[str]
    text: list[str]
    ids: list[str]
    notes: list[str]


class Survey:
    """Collects what is needed to tell the kinds of columns apart.

    Args:
        names: The candidate columns.
        text: Those that the user declared to be categories.
        numeric: Those that the user declared to be numeric features.
    """

    def __init__(self, names: Sequence[str], text: Sequence[str], numeric: Sequence[str]) -> None:
        self.names, self.text, self.numeric = names, set(text), set(numeric)
        self.rows, self.numbers = 0, np.zeros(len(names), dtype=np.int64)
        self.words: dict[str, _Words] = {}
        #: The values so far of the columns that have held only distinct whole numbers.
        self.serials: dict[int, list[np.ndarray]] | None = None

    def add(self, table: Table) -> None:
        """Take in a chunk."""
        values, words = table.parse(self.names)
        self.rows += len(table)
        self.numbers += (~np.isnan(values)).sum(0)
        for name, marked in words.items():
            texts, rows = table.text(name), np.flatnonzero(marked)
            seen = self.words.setdefault(name, _Words(texts[rows[0]], table.where(rows[0], name)))
            seen.total += len(rows)
            if len(seen.counts) <= 20 * MAX_CATEGORIES:
                seen.counts.update(texts[row] for row in rows)

        open_ = range(len(self.names)) if self.serials is None else self.serials
        whole = (values == np.round(values)).all(0)
        earlier = self.serials or {}
        self.serials = {
            j: [*earlier.get(j, []), values[:, j].copy()]
            for j in open_
            if whole[j] and len(np.unique(values[:, j])) == len(table)
        }

    def kinds(self) -> Kinds:
        """Decide, or refuse a column that could be read in two ways."""
        features, text, ids, empty, notes = (list[str]() for _ in range(5))
        for j, name in enumerate(self.names):
            if name in self.numeric:
                features.append(name)
            elif name in self.text or (name in self.words and self._is_text(name, self.numbers[j])):
                features.append(name)
                text.append(name)
            elif name in self.words or self._is_serial(j, notes):
                ids.append(name)
            else:
                (features if self.numbers[j] else empty).append(name)
        notes += [
            f"{name!r} has the name of an id but is used as a feature; set ignore, or group, "
            "if it identifies rows."
            for name in features
            if _ID_NAME.search(name) and name not in self.text | self.numeric
        ]
        if ids:
            notes.append(
                f"Left out {some(ids)}: looks like an id. List it in numeric or text to use it."
            )
        if empty:
            notes.append(f"Left out {counted(len(empty), 'column')} with no values: {some(empty)}.")
        if text:
            notes.append(f"One-hot coded {counted(len(text), 'text column')}: {some(text)}.")
        return Kinds(features, text, ids, notes)

    def _is_text(self, name: str, numbers: int) -> bool:
        """Tell categories from ids, given that the column holds words."""
        seen = self.words[name]
        dressed = sum(count for word, count in seen.counts.items() if _DRESSED.fullmatch(word))
        if 2 * dressed > seen.counts.total():
            raise InputError(
                f"{seen.where}: {seen.first[:60]!r} is not a plain number; remove signs such as % "
                "or $, set decimal or thousands, or list the column in text if it holds categories"
            )
        distinct = len(seen.counts) >= 0.9 * seen.counts.total() and seen.total >= _ENOUGH_ROWS
        if numbers >= seen.total and not (distinct and _ID_NAME.search(name)):
            raise InputError(
                f"{seen.where}: {seen.first[:60]!r} is not a number, but most of the column is; "
                "correct it, add it to missing_values, or list the column in text"
            )
        return not (distinct or (len(seen.counts) == self.rows and _ID_NAME.search(name)))

    def _is_serial(self, j: int, notes: list[str]) -> bool:
        if self.serials is None or j not in self.serials:
            return False
        values = np.concatenate(self.serials[j])
        if len(np.unique(values)) < len(values):
            return False
        if _ID_NAME.search(self.names[j]):
            return True
        if len(values) < _ENOUGH_ROWS:
            return False
        if np.ptp(values) == len(values) - 1:
            return True
        if (np.diff(values) > 0).all():
            notes.append(
                f"{self.names[j]!r} only ever increases and is used as a feature; set id or "
                "ignore if it numbers the rows."
            )
        return False
