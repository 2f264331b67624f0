"""Parquet files, read a batch of rows at a time."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from torchvda.core.errors import InputError
from torchvda.data.cells import Table, cell_text
from torchvda.data.tables.source import Reading, Source, chunk_rows


def _values(column: Any) -> Any:
    if pa.types.is_floating(column.type) or (
        pa.types.is_integer(column.type) and not column.null_count
    ):
        return column.to_numpy(zero_copy_only=False)
    values = np.empty(len(column), dtype=object)
    values[:] = [v if isinstance(v, float) else cell_text(v) for v in column.to_pylist()]
    return values


def open_parquet(path: Path, reading: Reading) -> Source:
    """Open a Parquet file. An index that pandas stored without a name gives the row names."""
    schema = pq.read_schema(path)
    unnamed = [name for name in schema.names if re.fullmatch(r"__index_level_\d+__", name)]
    stored = unnamed[:1] + [name for name in schema.names if name not in unnamed]
    names = ["" if name in unnamed else cell_text(name) for name in stored]

    def chunks(wanted: Collection[str]) -> Iterator[Table]:
        chosen = set(wanted)
        read = [s for s, name in zip(stored, names, strict=True) if name in chosen] or stored[:1]
        start = 1
        try:
            with pq.ParquetFile(path, buffer_size=2**16, pre_buffer=False) as file:
                for batch in file.iter_batches(chunk_rows(len(read)), columns=read):
                    found = dict(zip(batch.schema.names, map(_values, batch.columns), strict=True))
                    rows = np.arange(start, start + batch.num_rows)
                    columns = [found.get(name) for name in stored]
                    yield Table(names, columns, rows, path.name, reading.notation())
                    start += batch.num_rows
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path.name} is damaged: {error}".splitlines()[0]) from None

    widths = {field.type.bit_width for field in schema if pa.types.is_floating(field.type)}
    return Source(path.name, names, chunks, single=widths == {32})
