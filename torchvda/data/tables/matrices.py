"""Encode the rows of a file into training and test matrices, and impute what is missing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError
from torchvda.data.cells import Table
from torchvda.data.encoder import Encoder, Tally
from torchvda.data.tables.memory import fits_in_memory, new_matrix
from torchvda.data.tables.source import MAX_CATEGORIES, Source, check_width, chunk_rows

Mask = NDArray[np.bool_]


def chosen_rows(source: Source, names: Sequence[str], mask: Mask) -> Iterator[Table]:
    """Yield the chunks, cut down to the rows that are marked."""
    start = 0
    for table in source.chunks(names):
        keep = mask[start : start + len(table)]
        start += len(table)
        if keep.all():
            yield table
        elif keep.any():
            columns = table.columns
            if isinstance(columns, list):
                columns = [None if cells is None else cells[keep] for cells in columns]
            else:
                columns = columns[:, np.flatnonzero(keep)]
            yield replace(table, columns=columns, rows=table.rows[keep])


def incomplete_rows(source: Source, features: Sequence[str], text: Sequence[str]) -> Mask:
    """Mark the rows in which a feature is missing."""
    if hasattr(source.matrix, "tocsr"):
        return np.isnan(source.matrix @ np.ones(source.matrix.shape[1]))
    numeric, parts = [name for name in features if name not in set(text)], []
    for table in source.chunks(features):
        holes = np.isnan(table.numbers(numeric)).any(1)
        for name in text:
            holes |= np.array([not cell for cell in table.text(name)])
        parts.append(holes)
    return np.concatenate(parts)


def find_categories(source: Source, text: Sequence[str], train: Mask) -> dict[str, list[str]]:
    """Return each text column's categories among the training rows."""
    found: dict[str, set[str]] = {name: set() for name in text}
    for table in chosen_rows(source, text, train) if text else ():
        for name, seen in found.items():
            seen.update(filter(None, table.text(name)))
            if len(seen) > MAX_CATEGORIES:
                raise InputError(
                    f"the text column {name!r} has more than the limit of {MAX_CATEGORIES:,} "
                    "categories; list it in ignore, or set it as the id or group"
                )
    # A column with no training value becomes a constant, which is never selected.
    return {name: sorted(seen) or ["none"] for name, seen in found.items()}


def encode_rows(source: Source, encoder: Encoder, mask: Mask, on_disk: bool, tally: Tally) -> Any:
    """Return the marked rows' columns, with NaN where a value is to be imputed."""
    matrix, features = source.matrix, list(encoder.features)
    if hasattr(matrix, "tocsr"):
        return _sparse_rows(source, features, mask)
    as_stored = isinstance(matrix, np.memmap) and on_disk and features == list(source.names)
    as_stored = as_stored and bool(mask.all()) and not encoder.missing_values
    if as_stored and all(np.isfinite(matrix[rows]).all() for rows in _blocks(matrix)):
        return matrix
    X, start = new_matrix((int(mask.sum()), len(encoder.owners)), on_disk, source.single), 0
    for table in chosen_rows(source, features, mask):
        block, places = encoder.block(table, features, tally)
        X[start : start + len(table)] = block[:, places.argsort()] if encoder.categories else block
        start += len(table)
    return X


def _sparse_rows(source: Source, features: list[str], mask: Mask) -> Any:
    X = source.matrix if mask.all() else source.matrix[np.flatnonzero(mask)]
    if features != list(source.names):
        header = Table(source.names, None, np.arange(0), source.name)
        X = X[:, [header.place(name) for name in features]]
    if not (finite := np.isfinite(X.data)).all():
        entry = int(finite.argmin())
        row = np.flatnonzero(mask)[np.searchsorted(X.indptr, entry, "right") - 1] + 1
        raise InputError(
            f"{source.name}, row {row}, column {features[X.indices[entry]]!r} is NaN or infinite; "
            "sparse data is not imputed, but missing=drop leaves such rows out"
        )
    return X


def keep_on_disk(source: Source, rows: int, encoder: Encoder) -> bool:
    """Tell whether the encoded table is too large to hold in memory."""
    check_width(source.name, len(encoder.owners))
    return not fits_in_memory(8 * rows * len(encoder.owners))


def column_means(X: Any, weights: NDArray[np.float64] | None) -> NDArray[np.float64]:
    """Return the weighted mean of each column's known values, or 0 if it has none."""
    weights = np.ones(X.shape[0]) if weights is None else weights
    if hasattr(X, "tocsr"):
        return np.asarray(X.T @ weights).ravel() / max(weights.sum(), 1e-300)
    # Sums are taken about a known value, so that a constant column's mean is that constant.
    origin, sums, totals = np.full(X.shape[1], np.nan), np.zeros(X.shape[1]), np.zeros(X.shape[1])
    for rows in _blocks(X):
        block = np.asarray(X[rows], dtype=np.float64)
        origin = np.where(np.isnan(origin), np.fmax.reduce(block, axis=0), origin)
        known = ~np.isnan(block)
        sums += weights[rows] @ np.where(known, block - origin, 0)
        totals += weights[rows] @ known
    return np.nan_to_num(origin) + sums / np.where(totals > 0, totals, 1)


def impute(X: Any, fill: NDArray[np.float64]) -> None:
    """Fill in the NaNs, in place."""
    for rows in _blocks(X):
        block = X[rows]
        np.copyto(block, fill, where=np.isnan(block), casting="same_kind")


def _blocks(X: Any) -> Iterator[slice]:
    step = chunk_rows(X.shape[1])
    return (slice(start, start + step) for start in range(0, len(X), step))
