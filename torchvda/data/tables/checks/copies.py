"""Features that all but copy the label. A feature that only predicts it well is not one."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from torchvda.core.notes import advice, leak
from torchvda.core.types import Matrix
from torchvda.core.wording import some
from torchvda.data.memory import dense
from torchvda.data.tables.encoding.encoder import Encoder

Codes = NDArray[np.int64]

#: This many training rows are looked at.
_SAMPLE_ROWS = 2000
_BLOCK_COLUMNS = 2000
_FIRST_ROWS = 100
#: A copy leaves at most this share of the errors of always naming the largest class.
_ALONE, _TOGETHER = 0.1, 0.05
#: With fewer rows to a category, any column can fit the labels.
_ROWS_A_CELL = 4
#: Sets of up to ``_MOST_TOGETHER`` are tried among the best ``_MOST_CANDIDATES`` columns.
_MOST_TOGETHER, _MOST_CANDIDATES = 4, 10
#: Among more coded columns than this, some set of them is likely to fit by chance.
_MOST_CODED = 50
#: The share of a column's variance that lies within the classes, if it is a label with noise.
_NOISE = 0.01
#: Classes that were measured lie at least this much more thinly where they meet.
_THINNING = 1.15


def label_copies(X: Matrix, y: Codes, encoder: Encoder) -> list[str]:
    """Return notes on single features, and on a few categorical ones together, that give y."""
    rows = np.sort(np.random.default_rng(0).permutation(len(y))[:_SAMPLE_ROWS])
    y = np.unique(y[rows], return_inverse=True)[1]
    baseline = len(y) - np.bincount(y).max()
    # With so few rows outside the largest class, one of the columns would match them by chance.
    if baseline * np.log(len(y) / max(baseline, 1)) < np.log(len(encoder.features)) + 3:
        return []
    coded = {name: _category_codes(X, rows, encoder.span(name)) for name in encoder.categories}
    numbers: dict[str, Codes] = {}
    separating: dict[str, NDArray[np.float64]] = {}
    most_levels = 2 * (y.max() + 1)
    for names, block in _numeric_blocks(X, rows, encoder, baseline):
        # The first rows clear most columns, at a small part of the cost.
        steps = np.diff(np.sort(block[:_FIRST_ROWS], axis=0), axis=0)
        for j in np.flatnonzero(np.count_nonzero(steps, axis=0) < most_levels):
            column = block[:, j].copy()
            if 1 < len(levels := np.unique(column)) <= most_levels:
                numbers[names[j]] = levels.searchsorted(column)
        separating |= {names[j]: block[:, j].copy() for j in _separating(block, y)}
    # Where many features separate the classes, one of them will look cut by chance.
    may_be_cut = len(separating) <= _MOST_TOGETHER
    copies = [n for n, x in separating.items() if _is_code(x, y) or (may_be_cut and _is_cut(x, y))]
    errors = {name: _errors(codes, y) for name, codes in (coded | numbers).items()}
    copies = list(dict.fromkeys(copies + [n for n in errors if errors[n] <= _ALONE * baseline]))

    notes = []
    if copies:
        verb = "copies" if len(copies) == 1 else "copy"
        notes.append(_note(copies, f"all but {verb} the label"))
    coded |= numbers if len(numbers) <= _MOST_CODED else {}
    candidates = sorted(coded.keys() - copies, key=lambda name: (errors[name], name))
    if len(coded) <= _MOST_CODED and (found := _together(candidates, coded, y, baseline)):
        names = [name for name in encoder.features if name in found]
        notes.append(_note(names, "together all but define the label"))
    return notes


def _note(names: list[str], finding: str) -> str:
    return leak(
        f"{some(names, 8)} {finding}. If such a column is not known before the label is, use "
        f"{advice(ignore=names)} to leave it out."
    )


def _category_codes(X: Matrix, rows: Codes, columns: range) -> Codes:
    """Return each row's category. A missing one, which has no 1, is a category of its own."""
    block = dense(X[:, columns.start : columns.stop][rows])
    return np.where(block.max(1) == 1, block.argmax(1), len(columns))


def _numeric_blocks(
    X: Matrix, rows: Codes, encoder: Encoder, baseline: int
) -> Iterator[tuple[list[str], NDArray[np.float64]]]:
    columns = np.flatnonzero([name not in encoder.categories for name in encoder.owners])
    if hasattr(X, "tocsr"):
        # A column that is nearly all zeros cannot tell the classes apart.
        X, rows = X[rows], np.arange(len(rows))
        columns = np.flatnonzero(np.bincount(X.indices) >= (1 - _ALONE) * baseline)
    for start in range(0, len(columns), _BLOCK_COLUMNS):
        chosen = columns[start : start + _BLOCK_COLUMNS]
        block = dense(X[:, chosen[0] : chosen[-1] + 1][rows][:, chosen - chosen[0]])
        yield [encoder.owners[j] for j in chosen], block.astype(np.float64, copy=False)


def _errors(codes: Codes, y: Codes) -> int:
    """Return the errors of naming each category's commonest class."""
    classes = y.max() + 1
    table = np.bincount(codes * classes + y, minlength=(codes.max() + 1) * classes)
    best = table.reshape(-1, classes).max(1)
    return len(y) - int(best.sum()) if _ROWS_A_CELL * np.count_nonzero(best) <= len(y) else len(y)


def _together(
    names: list[str], coded: dict[str, Codes], y: Codes, baseline: int
) -> tuple[str, ...]:
    """Return the smallest set of columns whose categories, combined, give the label."""
    for size in range(2, _MOST_TOGETHER + 1):
        for chosen in combinations(names[:_MOST_CANDIDATES], size):
            joint = np.zeros_like(y)
            for name in chosen:
                joint = joint * (coded[name].max() + 1) + coded[name]
            # More sets are tried than single columns, so each cell needs twice the rows.
            cells, codes = np.unique(joint, return_inverse=True)
            enough = 2 * _ROWS_A_CELL * len(cells) <= len(y)
            if enough and _errors(codes, y) <= _TOGETHER * baseline:
                return chosen
    return ()


def _separating(block: NDArray[np.float64], y: Codes) -> Codes:
    """Return the columns in which the classes' ranges do not overlap."""
    ordered = block[np.argsort(y, kind="stable")]
    starts = np.searchsorted(np.sort(y), np.arange(y.max() + 1))
    lows = np.sort(np.minimum.reduceat(ordered, starts), axis=0)
    highs = np.sort(np.maximum.reduceat(ordered, starts), axis=0)
    return np.flatnonzero((lows[1:] > highs[:-1]).all(0))


def _is_code(values: NDArray[np.float64], y: Codes) -> bool:
    """Tell whether a column that separates the classes is the label with noise, or counts rows."""
    means = np.bincount(y, values) / np.bincount(y)
    if np.var(values - means[y]) < _NOISE * np.var(values):
        return True
    return all((np.diff(values[y == label]) > 0).all() for label in range(y.max() + 1))


def _is_cut(values: NDArray[np.float64], y: Codes) -> bool:
    """Tell whether classes meet where the values are dense, as those cut from a score do.

    Measured classes thin out towards each other. So the rows next to a cut are compared with as
    many rows beyond them on either side.
    """
    ordered = np.sort(values)
    cuts = np.flatnonzero(np.diff(y[values.argsort()])) + 1
    reach = min(int(np.bincount(y).min()) // 3, 25)
    if reach < 5:
        return False
    marks = ordered[np.add.outer([-3 * reach, -reach, reach - 1, 3 * reach - 1], cuts)]
    below, across, above = np.diff(marks, axis=0)
    return bool(across.sum() <= _THINNING * np.sqrt(below * above).sum())
