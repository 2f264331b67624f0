"""Stream a file's rows for prediction."""

import os
from collections.abc import Iterator, Sequence

from torchvda.core.errors import InputError
from torchvda.data.cells import Table, cell_text, no_such_column
from torchvda.data.encoder import Encoder, counted, some
from torchvda.data.tables.opening import open_table
from torchvda.data.tables.roles import gather, own_columns
from torchvda.data.tables.source import Reading


class Rows:
    """The chunks of a file, each with its ids if the file has any.

    Args:
        path: The file.
        encoder: The model's encoder.
        needed: The features that the model uses. The file must have these, in any order.
        id: The column of ids. By default it is the one used in training, or else the row names.
        reading: Options that settle what the file leaves open.

    Attributes:
        id_name: What to call the ids in the output, or None if there are none.
        notes: What to tell the user; complete once all chunks are read.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        encoder: Encoder,
        needed: Sequence[str],
        id: str | None = None,
        reading: Reading | None = None,
    ) -> None:
        self._source = source = open_table(path, reading, needed)
        present, names = set(source.names), own_columns(source)
        if absent := [name for name in needed if name not in present]:
            raise InputError(
                f"{source.name} lacks {counted(len(absent), 'feature')} that the model uses: "
                f"{some(absent, 8)}; it has {some(source.names)}"
            )
        if id is not None and cell_text(id) not in names:
            raise no_such_column(source.name, cell_text(id), names)
        choices = (encoder.id_column, "") if id is None else (cell_text(id),)
        self._id = next((name for name in choices if name in names), None)
        self._needed, self.notes = needed, source.notes
        self.id_name = None if self._id is None else self._id or "id"

    def __iter__(self) -> Iterator[tuple[Table, list[str] | None]]:
        source, id = self._source, self._id
        beside = None if id is None or source.matrix is None else gather(source, [id]).text(id)
        start = 0
        for table in source.chunks([*self._needed, *([] if id is None else [id])]):
            if beside is not None:
                yield table, beside[start : start + len(table)]
            else:
                yield table, None if id is None else table.text(id)
            start += len(table)
        if not start:
            raise InputError(f"{source.name} has no rows below its header")
