"""Transposing a table that has its features in rows, as an expression matrix does."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torchvda.core.errors import InputError
from torchvda.core.memory import require_memory
from torchvda.core.notes import Concern, Note
from torchvda.core.wording import counted, some
from torchvda.data.tables.cells.notation import Mark
from torchvda.data.tables.cells.strings import Cells, is_empty
from torchvda.data.tables.cells.table import Header, Places, Table
from torchvda.data.tables.formats.source import Request, Source, number_repeats

#: A cell's number in the file's table, the parsed one, the transposed one and the encoded one.
_BYTES_A_CELL = 32


def transposed(source: Source, request: Request) -> Source:
    """Return the table with one row a sample.

    The first column names the features, and the header the samples. A row such as the labels'
    becomes a column like any other. Columns of text describe the features and are left out.
    """
    table, names, corner = _named_rows(source, request)
    earlier = set(request.training.ignore if request.training else ())
    ignore = {*request.options.ignore, *earlier}
    places = np.flatnonzero([j != corner and n not in ignore for j, n in enumerate(source.header)])
    size = _BYTES_A_CELL * len(table) * len(places)
    require_memory(source.name, size, "save it with one row a sample")
    values, marks = table.parse(places)
    has_role = np.array([name in request.roles for name in names])
    known = ~np.isnan(values) | (marks == Mark.UNDETECTED)
    measured = known.any(1) & ~has_role
    is_sample = known[measured].sum(0) >= (marks[measured] == Mark.WORD).sum(0)
    if not measured.any() or not is_sample.any():
        raise InputError(
            f"{source.name} has no numeric sample columns, which features_in_rows needs; it has "
            f"{some(source.header)}"
        )
    annotations = [source.header[j] for j in places[~is_sample]]
    if left_out := annotations + [name for name in source.header if name in earlier]:
        what = f"{counted(len(left_out), 'column')} of {source.name}"
        source.notes.append(f"Left out {what} as annotation of the features: {some(left_out)}.")
    places = places[is_sample]
    written = marks[:, is_sample].any(1) | has_role
    rows = _rows_as_text(table.take(written), places)
    texts = dict(zip(np.flatnonzero(written).tolist(), rows, strict=True))
    samples = np.array([source.header[j] for j in places], dtype=object)
    names, notes = number_repeats(names, source.name)
    matrix = values[:, is_sample].T
    result = Table(Header(names), samples, source.name, texts, matrix, notation=table.notation)
    metadata = {"": samples}
    if corner is not None and source.header[corner] in request.roles:
        metadata[source.header[corner]] = samples
    if source.metadata is not None and source.layout.features_in_rows:
        metadata |= {n: source.metadata.text(n).take(places - 1) for n in source.metadata.header}
    ignored = [name for name in source.header if name in ignore]
    return replace(
        Source.of(replace(result, lines=table.rows)),
        notes=source.notes + notes,
        layout=replace(source.layout, ignore=ignored + annotations),
        metadata=Table.of_text(metadata, source.name),
        measured=True,
        hint=source.hint,
    )


def _named_rows(source: Source, request: Request) -> tuple[Table, list[str], int | None]:
    """Return the rows that have a name, those names, and the position of their column."""
    name = source.header[0] if source.row_names is None else source.row_names
    index = None if name in source.header else source.metadata
    corner = 0 if index else source.header.index(name)
    table = source.whole([] if index else [name])
    cells = index.verbatim(0) if index else table.verbatim(corner)
    # A label such as 01 must stay as it is written.
    if source.layout.delimiter and set(request.roles).intersection(cells.to_pylist()):
        table = source.whole(source.header)
    has_name = ~is_empty(cells)
    if not has_name.any():
        raise InputError(f"{source.name} has no rows with a name below its header")
    if unnamed := int((~has_name).sum()):
        note = f"Left out {counted(unnamed, 'row')} of {source.name} with no name."
        source.notes.append(Note(note, Concern.LEFT_OUT))
    return table.take(has_name), cells.filter(has_name).to_pylist(), None if index else corner


def _rows_as_text(table: Table, places: Places) -> list[Cells]:
    if not len(table):
        return []
    columns = [
        table.texts[place]
        if place in table.texts
        else pc.replace_substring(table.verbatim(place), ".", table.notation.decimal)
        for place in places
    ]
    cells = pa.concat_arrays(columns)
    return [cells.take(np.arange(row, len(cells), len(table))) for row in range(len(table))]
