"""Where a model's columns lay in training, to tell when new rows are on another scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from torchvda.core.notes import Note
from torchvda.core.types import Matrix
from torchvda.core.wording import some

Values = NDArray[np.float64]
Marks = NDArray[np.bool_]

#: No more columns than this are watched, as that would take longer than to predict.
MOST_COLUMNS = 2000
#: Of each class's training rows, and of the new rows, about this many are looked at.
_CLASS_ROWS, _NEW_ROWS = 500, 5000
#: A column is named if this share of the new rows lies far, and at least this many do.
_FAR_SHARE, _FAR_ROWS = 0.1, 3
#: A value that is this many times smaller than any of a class is far from that class.
_SHRUNK = 8
#: Without ranges, a value is far beyond this many standard deviations. The marker of a class
#: with one row in 200 lies at 14 on average, and skewed ones well beyond.
_DEVIATIONS = 25


@dataclass(frozen=True, eq=False)
class Ranges:
    """The bounds beyond which a value is far from the training rows.

    Attributes:
        low: The training rows' least value less the width of their range, shape ``(m,)``.
        high: Their greatest value plus that width.
        floors: For each class and each column that is never negative, a fraction of the class's
            least amount; else ``low``. Logarithms of amounts fall below it.
    """

    low: Values
    high: Values
    floors: Values

    @classmethod
    def of(cls, X: Matrix, y: NDArray[np.int64], columns: Sequence[int]) -> Self:
        """Measure some columns of the training rows."""
        members = [np.flatnonzero(y == label) for label in np.unique(y)]
        if hasattr(X, "tocsr"):
            # One pass over a file, in place of one for each class.
            X, columns = X.tocsr()[:, list(columns)], range(len(columns))
        blocks = (_dense(X, _spread(rows, _CLASS_ROWS), columns) for rows in members)
        ends = [(B.min(0), B.max(0), np.where(B > 0, B, np.inf).min(0)) for B in blocks]
        least, most, positive = np.array(ends).swapaxes(0, 1)
        # A class that has zeros can have any small amount that the others have.
        smallest = np.where(least > 0, least, np.nan_to_num(positive.min(0), posinf=0))
        width = most.max(0) - least.min(0)
        low, high = least.min(0) - width, most.max(0) + width
        floors = np.where(least.min(0) >= 0, smallest / _SHRUNK, low)
        return cls(low, high, floors)

    @classmethod
    def around(cls, mean: Values, scale: Values, offsets: Values) -> Self:
        """Return what a mean and a standard deviation allow. With an offset they are of logs."""
        ends = mean + _DEVIATIONS * np.array([-scale, scale])
        ends = np.where(offsets > 0, offsets * np.expm1(ends.clip(max=100)), ends)
        return cls(ends[0], ends[1], ends[:1])

    def to_json(self) -> dict[str, Any]:
        """Return plain values, from which ``from_json`` makes the same ranges."""
        return {name: values.tolist() for name, values in vars(self).items()}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Self:
        """Undo :meth:`to_json`."""
        return cls(*(np.array(record[name], np.float64) for name in ("low", "high", "floors")))

    def far(self, X: Matrix, columns: Sequence[int] | None, ratios: Marks) -> Marks:
        """Mark the far cells of a sample of new rows. A row is held to its most fitting class.

        Counts of any depth will do in the columns that ``ratios`` marks, but logarithms will not.
        """
        if len(self.low) > MOST_COLUMNS:
            return np.zeros((0, len(self.low)), dtype=bool)
        X = _dense(X, _spread(np.arange(X.shape[0]), _NEW_ROWS), columns)
        shrunk = np.ones(X.shape, dtype=bool)
        for floor in np.unique(self.floors, axis=0):
            # Zero stays zero on most scales.
            own = (floor > X) & (X != 0)
            excess = (own.sum(1) - shrunk.sum(1))[:, None]
            shrunk = np.where(excess < 0, own, shrunk | (own & (excess == 0)))
            if not shrunk.any():
                break
        counts = ratios & (X[:, ratios] % 1 == 0).all(1, keepdims=True)
        return (shrunk | (self.low > X) | (self.high < X)) & (self.low < self.high) & ~counts


def far_columns(counts: NDArray[np.int64], rows: int, names: Sequence[str | None]) -> list[str]:
    """Return a note on the columns that have many far cells. Those without a name are skipped.

    >>> far_columns(np.array([0, 9]), 10, ["age", "dose"])[0][:44]
    "The values of 'dose' lie far from those of t"
    """
    order = np.argsort(-counts, kind="stable")[
        : np.sum(counts >= max(_FAR_SHARE * rows, _FAR_ROWS))
    ]
    if not (far := [(name, counts[j]) for j in order if (name := names[j]) is not None]):
        return []
    return [
        Note(
            f"The values of {some([name for name, _ in far], 8)} lie far from those of the "
            f"training rows, in up to {far[0][1] / rows:.0%} of the new rows. Check that both have "
            "the same units and scale, such as counts or logarithms; if not, the predictions are "
            "wrong, however sure they look."
        )
    ]


def _spread(rows: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    return rows[:: max(len(rows) // count, 1)]


def _dense(X: Matrix, rows: NDArray[np.intp], columns: Sequence[int] | None) -> Values:
    chosen = np.arange(X.shape[1]) if columns is None else np.array(columns, dtype=np.intp)
    if hasattr(X, "tocsr"):
        return np.asarray(X.tocsr()[rows][:, chosen].toarray(), dtype=np.float64)
    return np.asarray(X[np.ix_(rows, chosen)], dtype=np.float64)
