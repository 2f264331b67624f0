"""The measurements, saved to one JSON file as they come."""

import fcntl
import json
import statistics
from pathlib import Path
from typing import Any

from torchvda.core.errors import InputError

FORMAT = 1
Record = dict[str, Any]


class Results:
    """One record a suite, data set and method. A new record replaces the one before it.

    Args:
        folder: Where ``results.json`` is, or will be.
    """

    def __init__(self, folder: Path) -> None:
        self.file = folder / "results.json"
        self._records = self._read()

    def add(self, record: Record) -> None:
        """Keep a record and save the file, with what other runs have added to it meanwhile."""
        self.file.parent.mkdir(parents=True, exist_ok=True)
        with self.file.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._records = self._read() | {_key(record): record}
            lines = ",\n".join(map(json.dumps, self._records.values()))
            text = f'{{"format": {FORMAT}, "records": [\n{lines}\n]}}\n'
            partial = self.file.with_suffix(".partial")
            partial.write_text(text, encoding="utf-8")
            partial.replace(self.file)

    def _read(self) -> dict[tuple[str, str, str], Record]:
        if not self.file.exists():
            return {}
        try:
            saved = json.loads(self.file.read_text(encoding="utf-8"))
            if saved["format"] != FORMAT:
                raise ValueError
            return {_key(record): record for record in saved["records"]}
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.file} is not a benchmark's results in format {FORMAT}; "
                "choose another folder with output="
            ) from None

    def all(self) -> list[Record]:
        """Return every record."""
        return list(self._records.values())

    def of(self, suite: str) -> dict[str, dict[str, Record]]:
        """Return a suite's records by data set and method."""
        found: dict[str, dict[str, Record]] = {}
        for (name, dataset, method), record in self._records.items():
            if name == suite:
                found.setdefault(dataset, {})[method] = record
        return found


def median_seconds(record: Record) -> float:
    """Return the time that is reported for a finished case."""
    return float(statistics.median(record["seconds"]))


def _key(record: Record) -> tuple[str, str, str]:
    return record["suite"], record["dataset"], record["method"]
