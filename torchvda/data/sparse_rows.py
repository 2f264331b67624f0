"""Some rows of a large sparse matrix, which are read where they lie: in a file, or in memory."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from torchvda.core.design.compressed import csr, entry_blocks, is_stored
from torchvda.core.memory import require_disk
from torchvda.core.types import Matrix

Positions = NDArray[np.int64]
#: Opens the values and the columns of the whole matrix's entries, as two arrays that can be sliced.
Entries = Callable[[], AbstractContextManager[tuple[Any, Any]]]

#: One read takes about this many entries at most, and passes over gaps of up to this many. The
#: first is twice a block, so that one read covers a block and the test rows amid it.
_READ_ENTRIES, _GAP_ENTRIES = 2**22, 2**15
#: Columns that are likely to have more entries than this are copied to disk, not to memory.
_HELD_ENTRIES = 2**23


class SparseRows(csr_array):
    """A CSR matrix that does not hold its entries.

    Indexing and ``compressed.entry_blocks`` read only what they need. All else that SciPy offers
    works too, after a copy to temporary files. SciPy's results are of this class, but are plain.
    """

    _entries: Entries | None = None
    #: Where each row starts among the whole matrix's entries, ascending.
    _starts: Positions
    _dtype: np.dtype[Any]

    @classmethod
    def of(cls, entries: Entries, indptr: NDArray[Any], width: int) -> Self:
        """Return all rows of a matrix."""
        with entries() as (values, _):
            return cls._made(entries, indptr[:-1], np.diff(indptr), width, values.dtype)

    @classmethod
    def view(cls, X: Matrix, rows: slice | Positions) -> Self:
        """Return some ascending rows of any CSR matrix, without a copy."""
        if not is_stored(X):
            X = cls.of(partial(_held, X.data, X.indices), X.indptr, X.shape[1])
        return cls._made(X._entries, X._starts[rows], np.diff(X.indptr)[rows], X.shape[1], X.dtype)

    @classmethod
    def _made(
        cls, entries: Entries, starts: Positions, lengths: Positions, width: int, dtype: Any
    ) -> Self:
        X = cls((len(starts), width))
        del X.data, X.indices
        X._entries, X._starts, X._dtype = entries, starts.astype(np.int64), dtype
        X.indptr = _pointers(lengths)
        return X

    @property
    def is_stored(self) -> bool:
        """Whether the entries are still only where they lie."""
        return self._entries is not None and "data" not in vars(self)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values."""
        return self._dtype if self.is_stored else self.data.dtype

    @cached_property
    def data(self) -> NDArray[Any]:
        """The values, for SciPy."""
        return self._copy[0]

    @cached_property
    def indices(self) -> NDArray[Any]:
        """Their columns."""
        return self._copy[1].astype(self.indptr.dtype, copy=False)

    @cached_property
    def _copy(self) -> tuple[NDArray[Any], NDArray[Any]]:
        with self.copied()._entries() as entries:  # type: ignore[misc]
            return entries

    def copied(self) -> "SparseRows":
        """Return the same rows in temporary files."""
        return on_disk(block for _, block in entry_blocks(self))

    def __getitem__(self, key: Any) -> Matrix:
        """Read some rows, or some columns of all rows."""
        rows, *columns = key if isinstance(key, tuple) else (key,)
        if self.is_stored and not columns and (isinstance(rows, slice) or np.ndim(rows) == 1):
            return self._rows(np.arange(self.shape[0])[rows])
        all_rows = isinstance(rows, slice) and rows == slice(None)
        if self.is_stored and all_rows and (first := self[:1][key]).ndim == 2:
            blocks = (block[key] for _, block in entry_blocks(self))
            is_small = self.nnz * first.shape[1] / self.shape[1] <= _HELD_ENTRIES
            return vstack(list(blocks), format="csr") if is_small else on_disk(blocks)
        return super().__getitem__(key)

    def _rows(self, rows: Positions) -> Matrix:
        if not (np.diff(rows) > 0).all():
            distinct, places = np.unique(rows, return_inverse=True)
            return self._rows(distinct)[places]
        parts = list(self._runs(rows)) or [csr_array((0, self.shape[1]), dtype=self.dtype)]
        return parts[0] if len(parts) == 1 else vstack(parts, format="csr")

    def _runs(self, rows: Positions) -> Iterator[Matrix]:
        """Yield ascending rows, with one read for those that lie near each other."""
        assert self._entries is not None
        starts = self._starts[rows]
        ends = starts + self.indptr[rows + 1] - self.indptr[rows]
        is_far = starts[1:] - ends[:-1] > _GAP_ENTRIES
        is_full = np.diff((starts - starts[:1]) // _READ_ENTRIES) > 0
        runs = np.split(np.column_stack([starts, ends]), np.flatnonzero(is_far | is_full) + 1)
        with self._entries() as (values, columns):
            for run in runs if len(rows) else ():
                span = slice(int(run[0, 0]), int(run[-1, 1]))
                index = columns[span].astype(np.int32, copy=False)
                # Every other line of this matrix is the gap between two of the rows.
                yield csr(values[span], index, run.ravel() - span.start, self.shape[1])[::2]


def on_disk(blocks: Iterable[Matrix]) -> SparseRows:
    """Stack CSR matrices in temporary files that have no name, and map those."""
    lengths = []
    with tempfile.TemporaryFile() as values, tempfile.TemporaryFile() as columns:
        for block in blocks:
            require_disk(block.data.nbytes + block.indices.nbytes)
            block.data.tofile(values)
            block.indices.astype(np.int32, copy=False).tofile(columns)
            lengths.append(np.diff(block.indptr))
        width = block.shape[1]
        indptr = _pointers(np.concatenate(lengths))
        files = (values, block.dtype), (columns, np.int32)
        # An empty file cannot be mapped.
        entries = [
            np.memmap(f, kind, "c") if indptr[-1] else np.zeros(0, kind) for f, kind in files
        ]
        return SparseRows.of(partial(_held, *entries), indptr, width)


def _held(values: Any, columns: Any) -> AbstractContextManager[tuple[Any, Any]]:
    return nullcontext((values, columns))


def _pointers(lengths: NDArray[Any]) -> NDArray[Any]:
    indptr = np.r_[0, lengths.cumsum(dtype=np.int64)]
    return indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr
