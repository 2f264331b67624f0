"""Rows, or readings of one subject, that a split can put on both of its sides."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from torchvda.core.types import Matrix
from torchvda.data.tables.encoder import Encoder
from torchvda.data.tables.filling import row_blocks
from torchvda.data.tables.kinds import DATE
from torchvda.data.tables.wording import counted, some

Hashes = NDArray[np.uint64]

_SAMPLE_ROWS = 200
_SAMPLE_IDS = 5000
_LEAST_SUBJECTS = 4
#: What may stand for the subject in an id: all but its last part, its first part, or what comes
#: before the letter of a reading, as in M12b.
_SUBJECT_PATTERNS = (
    *(f"(.+){separator}" for separator in ("_", "-", "[.]", " ", "/", ":")),
    "^([^-_. ]+)[-_. ]",
    "(.*[0-9])[A-Za-z]",
)


def duplicate_rows(X_train: Matrix, X_test: Matrix, encoder: Encoder) -> list[str]:
    """Return a note if test rows equal training rows, more often than coarse values explain.

    Rows that agree by chance have many neighbours that agree in all features but one. Copied
    rows do not.

    >>> X = np.random.default_rng(0).normal(size=(20, 2))
    >>> duplicate_rows(X, X[:3], Encoder(["a", "b"]))[0][:54]
    'Possible leak: 3 test rows of 3 duplicate training row'
    """
    keys = np.random.default_rng(0).integers(2**63, size=X_train.shape[1], dtype=np.uint64) * 2 + 1
    train, test = _hashes(X_train, keys), _hashes(X_test, keys)
    # Rows of zeros are empty, and not copies.
    twins = int((_is_among(test, train) & (test != 0)).sum())
    if not twins:
        return []
    column, variety = _most_varied(X_train)
    keys[encoder.span(encoder.owners[column])] = 0
    distinct = _count_distinct(np.r_[train, test])
    near = distinct - _count_distinct(np.r_[_hashes(X_train, keys), _hashes(X_test, keys)])
    repeats = len(train) + len(test) - distinct
    if 2 * near >= min(repeats, distinct / 2) or (twins < 3 and variety < 0.5):
        return []
    return [
        f"Possible leak: {counted(twins, 'test row')} of {len(test):,} duplicate training rows. "
        "Remove the duplicate rows, or set group to a column that keeps them on one side."
    ]


def repeated_subjects(name: str, ids: Sequence[str], y: NDArray[np.int64]) -> list[str]:
    """Return a note if the ids, or a part of them, suggest several readings of each subject.

    >>> ids = [f"m{mouse}_{reading}" for mouse in range(8) for reading in range(3)]
    >>> "group_pattern='(.+)_'" in repeated_subjects("id", ids, np.arange(24) // 12)[0]
    True
    """
    ids, y = ids[:_SAMPLE_IDS], y[:_SAMPLE_IDS]
    where = f"the ids in {name!r}" if name else "the row names"
    effect = "so one subject can be in both the training and the test or validation rows"
    if repeated := [text for text, count in Counter(ids).items() if text and count > 1]:
        setting = f"group={name}" if name else "group_pattern='.+'"
        return [f"Possible leak: {where} repeat ({some(repeated, 3)}), {effect}. Set {setting}."]
    for pattern in () if DATE.fullmatch(ids[0]) else _SUBJECT_PATTERNS:
        if not re.search(pattern, ids[0]):
            continue
        found = list(map(re.compile(pattern).search, ids))
        parts = [(match[1], match.string[match.end(1) :]) for match in found if match]
        if len(parts) == len(ids) and (subjects := _count_subjects(parts, y)):
            group = f"dataset.group={name} and " if name else ""
            return [
                f"Possible leak: {where} ({some(ids, 2)}) suggest repeated readings of "
                f"{subjects:,} subjects, {effect}. To keep each on one side, group the rows by "
                f"that part of the id with {group}\"dataset.group_pattern='{pattern}'\"."
            ]
    return []


def _count_subjects(parts: list[tuple[str, str]], y: NDArray[np.int64]) -> int:
    """Return how many subjects the ids' first parts name, or 0 if they name something else."""
    stems, endings = (len(set(column)) for column in zip(*parts, strict=True))
    if stems < _LEAST_SUBJECTS or len(parts) < 1.2 * stems:
        return 0
    # A subject keeps its class, unlike a plate or a batch. A stem for each class is its name.
    pairs = len({(stem, label) for (stem, _), label in zip(parts, y.tolist(), strict=True)})
    keeps_class = pairs <= 1.1 * stems and stems >= 2 * len(np.unique(y))
    # In a paired design it does not, but then the same few endings come back for many subjects.
    paired = stems >= max(10, 3 * endings) and stems > len(np.unique(y))
    return stems if keeps_class or paired else 0


def _hashes(X: Matrix, keys: Hashes) -> Hashes:
    """Return one number a row, the same for rows that are equal where the keys are not 0."""

    def mixed(values: NDArray[np.float64]) -> Hashes:
        bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)
        # Round numbers differ only in their highest bits, which a product would lose.
        bits ^= bits >> 32
        return bits

    if hasattr(X, "tocsr"):
        sums = np.r_[np.uint64(0), np.cumsum(mixed(X.data) * keys[X.indices])]
        return np.diff(sums[X.indptr])
    return np.concatenate([mixed(np.asarray(X[rows])) @ keys for rows in row_blocks(X)])


def _is_among(hashes: Hashes, others: Hashes) -> NDArray[np.bool_]:
    others = np.sort(others)
    return others[np.searchsorted(others, hashes).clip(max=len(others) - 1)] == hashes


def _count_distinct(hashes: Hashes) -> int:
    return int(np.count_nonzero(np.diff(np.sort(hashes)))) + 1


def _most_varied(X: Matrix) -> tuple[int, float]:
    """Return the column with most different values, and their share of the rows."""
    sample = X[:: max(X.shape[0] // _SAMPLE_ROWS, 1)][:, :2000]
    sample = sample.toarray() if hasattr(sample, "toarray") else sample
    levels = np.count_nonzero(np.diff(np.sort(sample, axis=0), axis=0), axis=0) + 1
    return int(levels.argmax()), levels.max() / len(sample)
