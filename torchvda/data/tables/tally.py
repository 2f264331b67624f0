"""Counts of the cells that were not read as they stand."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from torchvda.data.tables.cells import Mask
from torchvda.data.tables.notation import Mark
from torchvda.data.tables.wording import counted, some

_RULES = {
    Mark.BELOW: "such as <0.5 as half the limit",
    Mark.ABOVE: "such as >100 as the limit",
    Mark.UNDETECTED: "such as <LOD or ND as half the column's lowest training value",
}


@dataclass
class Tally:
    """Counts what had to be filled in while encoding, by feature.

    Attributes:
        missing: The missing values.
        unseen: The categories that training did not have.
        limits: The values beyond a limit of detection, for each way of writing one.

    >>> tally = Tally()
    >>> tally.add_strangers("site", {"": 2})
    >>> tally.notes()
    ["Imputed 2 missing values (in 'site')."]
    """

    missing: Counter[str] = field(default_factory=Counter)
    unseen: dict[str, Counter[str]] = field(default_factory=dict)
    limits: dict[Mark, Counter[str]] = field(default_factory=dict)

    def add_numbers(
        self, names: Sequence[str], values: NDArray[np.float64], marks: NDArray[np.int8]
    ) -> None:
        """Count the gaps and the limits in some numeric columns."""
        self.missing.update(_by_column(names, np.isnan(values)))
        for mark in _RULES if marks.any() else ():
            if counts := _by_column(names, marks == mark):
                self.limits.setdefault(mark, Counter()).update(counts)

    def add_strangers(self, name: str, counts: Mapping[str, int]) -> None:
        """Count a text column's cells that are none of its categories."""
        for text, count in counts.items():
            if text:
                self.unseen.setdefault(name, Counter())[text] += count
            else:
                self.missing[name] += count

    def notes(self, rows: str = "") -> list[str]:
        """Return sentences for a summary. ``rows`` says where, as in ``" in the test rows"``."""
        notes = []
        if total := self.missing.total():
            notes.append(f"Imputed {counted(total, 'missing value')}{rows} ({_in(self.missing)}).")
        for name, counts in self.unseen.items():
            notes.append(
                f"{name!r} has {counted(counts.total(), 'value')}{rows} not seen in training "
                f"({some(list(counts))}), treated as missing."
            )
        for mark, counts in self.limits.items():
            notes.append(
                f"{_in(counts).replace('in', 'In', 1)}, read {counted(counts.total(), 'value')}"
                f"{rows} beyond a detection limit: a cell {_RULES[mark]}."
            )
        return notes


def _by_column(names: Sequence[str], marked: Mask) -> dict[str, int]:
    if not marked.any():
        return {}
    counts = marked.sum(0)
    return {names[j]: int(counts[j]) for j in counts.nonzero()[0]}


def _in(counts: Counter[str]) -> str:
    return f"in {some([name for name, _ in counts.most_common()])}"
