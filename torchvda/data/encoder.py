"""From a table's own columns to the numeric matrix that a head takes. Needs only NumPy."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError
from torchvda.data.cells import Table, cell_text


@dataclass
class Tally:
    """Counts what had to be filled in while encoding."""

    missing: Counter[str] = field(default_factory=Counter)
    unseen: dict[str, Counter[str]] = field(default_factory=dict)

    def notes(self, rows: str = "") -> list[str]:
        """Return sentences for a summary. ``rows`` says where, as in ``" in the test rows"``."""
        notes = []
        if total := self.missing.total():
            columns = some([name for name, _ in self.missing.most_common()])
            notes.append(f"Imputed {counted(total, 'missing value')}{rows} (in {columns}).")
        for name, counts in self.unseen.items():
            notes.append(
                f"{name!r} has {counted(counts.total(), 'value')}{rows} not seen in training "
                f"({some(list(counts))}), treated as missing."
            )
        return notes


def counted(number: int, noun: str) -> str:
    """Return ``1 row`` or ``2 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], most: int = 4) -> str:
    """List the first few names."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:40]) for name in names[:most]) + more


@dataclass(frozen=True, eq=False)
class Encoder:
    """A numeric feature is one column; a text feature has one 0/1 column for each category.

    Attributes:
        features: The features' names, in order.
        categories: The categories of the text features.
        fill: Each column's training mean, which stands in for a missing value or an unseen
            category. Without it, missing values are refused.
        missing_values: Further cells that stood for a missing value in training.
        id_column: The column that named the training rows, if one did.
    """

    features: Sequence[str]
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    fill: NDArray[np.float64] | None = None
    missing_values: tuple[str, ...] = ()
    id_column: str | None = None

    @cached_property
    def owners(self) -> list[str]:
        """The feature that each column belongs to."""
        return [name for name in self.features for _ in self.categories.get(name, (None,))]

    @cached_property
    def columns(self) -> list[str]:
        """The columns' names; a category's is ``feature=category``."""
        return [
            name if category is None else f"{name}={category}"
            for name in self.features
            for category in self.categories.get(name, (None,))
        ]

    @cached_property
    def _starts(self) -> dict[str, int]:
        return {name: start for start, name in reversed(list(enumerate(self.owners)))}

    def to_json(self) -> dict[str, Any]:
        """Return plain values for :meth:`from_json`."""
        return {
            "features": list(self.features),
            "categories": {name: list(values) for name, values in self.categories.items()},
            "fill": None if self.fill is None else self.fill.tolist(),
            "missing_values": list(self.missing_values),
            "id_column": self.id_column,
        }

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> "Encoder":
        """Rebuild an encoder. Raises KeyError, TypeError or ValueError for a damaged record."""
        fill = None if record["fill"] is None else np.array(record["fill"], dtype=np.float64)
        missing, categories = tuple(record["missing_values"]), dict(record["categories"])
        encoder = cls(list(record["features"]), categories, fill, missing, record["id_column"])
        if fill is not None and fill.shape != (len(encoder.owners),):
            raise ValueError("the encoder's means do not match its columns")
        return encoder

    def needed(self, columns: Sequence[int]) -> list[str]:
        """Return the features that some columns are made from."""
        return list(dict.fromkeys(self.owners[column] for column in columns))

    def encode(
        self, table: Any, needed: Sequence[str], columns: Sequence[int], tally: Tally
    ) -> NDArray[np.float64]:
        """Return some columns of a table, with what is missing filled in.

        Args:
            table: A ``Table``, a DataFrame or a dict, matched by name; or an array or sparse
                matrix with every feature in order.
            needed: The features that the columns are made from; see :meth:`needed`.
            columns: The columns' positions, ascending.
            tally: Receives the counts of missing values and unseen categories.
        """
        rows = self._as_table(table, needed)
        block, places = self.block(rows, needed, tally)
        if (holes := np.isnan(block)).any():
            if self.fill is None:
                row, column = np.argwhere(holes)[0]
                raise InputError(f"{rows.where(row, self.owners[places[column]])} is missing")
            block = np.where(holes, self.fill[places], block)
        order = places.argsort()
        return block[:, order[np.searchsorted(places[order], columns)]]

    def block(
        self, table: Table, features: Sequence[str], tally: Tally
    ) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """Return some features' columns, with NaN to be filled in, and their positions."""
        missing = (*table.notation.missing, *self.missing_values)
        table = replace(table, notation=replace(table.notation, missing=missing))
        numeric = [name for name in features if name not in self.categories]
        blocks, places = [table.numbers(numeric)], [self._starts[name] for name in numeric]
        holes = np.isnan(blocks[0]).sum(0)
        tally.missing.update({numeric[j]: int(holes[j]) for j in holes.nonzero()[0]})
        for name in (name for name in features if name in self.categories):
            known = {category: code for code, category in enumerate(self.categories[name])}
            texts = table.text(name)
            codes = np.array([known.get(text, -1) for text in texts], dtype=np.intp)
            for row in np.flatnonzero(codes < 0):
                counts = tally.unseen.setdefault(name, Counter()) if texts[row] else tally.missing
                counts[texts[row] or name] += 1
            blocks.append(
                np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(known)))
            )
            places += range(self._starts[name], self._starts[name] + len(known))
        whole = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        return whole, np.array(places, dtype=np.intp)

    def _as_table(self, table: Any, needed: Sequence[str]) -> Table:
        if isinstance(table, Table):
            return table
        if hasattr(table, "to_pydict"):
            table = table.to_pydict()
        if hasattr(table, "items") and not hasattr(table, "tocsr"):
            named = [(cell_text(name), values) for name, values in table.items()]
            wanted, names = set(needed), [name for name, _ in named]
            # A frame that was made from a bare array has only positions for names.
            if wanted & set(names) or names != [str(j) for j in range(len(self.features))]:
                columns = [_column(v) if name in wanted else None for name, v in named]
                lengths = {len(column) for column in columns if column is not None}
                if len(lengths) > 1:
                    raise InputError(f"the table's columns differ in length: {sorted(lengths)}")
                count = lengths.pop() if lengths else len(_column(named[0][1])) if named else 0
                return Table(names, columns, np.arange(1, count + 1))
        if hasattr(table, "detach"):
            table = table.detach().cpu().to_dense().numpy()
        matrix = table.tocsr() if hasattr(table, "tocsr") else np.asarray(table)
        if matrix.ndim != 2 or matrix.shape[1] != len(self.features):
            raise InputError(
                f"an array must have all {len(self.features)} features in order, got shape "
                f"{matrix.shape}; a DataFrame or dict needs only the selected ones, by name"
            )
        return Table(self.features, matrix.T, np.arange(1, matrix.shape[0] + 1))


def _column(values: Any) -> NDArray[Any]:
    if hasattr(values, "isna") and np.asarray(values).dtype.kind not in "biuf":
        return values.astype(object).where(~values.isna(), None).to_numpy()
    array = np.atleast_1d(np.asarray(values))
    # NumPy would turn a NaN among strings into the word "nan".
    return np.atleast_1d(np.array(values, dtype=object)) if array.dtype.kind in "US" else array
