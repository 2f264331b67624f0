"""The columns that are not features: labels, ids, groups, weights and folds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError
from torchvda.data.cells import Table, no_such_column
from torchvda.data.encoder import counted, some
from torchvda.data.tables.opening import open_table
from torchvda.data.tables.source import MAX_CLASSES, Reading, Source


@dataclass(frozen=True)
class Roles:
    """The names of the columns that have a role."""

    target: str | None
    id: str | None = None
    group: str | None = None
    weight: str | None = None
    fold: str | None = None

    def names(self) -> list[str]:
        """Return those that are set."""
        return list(dict.fromkeys(name for name in vars(self).values() if name is not None))


def gather(source: Source, names: Sequence[str]) -> Table:
    """Return some columns of all rows as one table, as they are stored."""
    if source.matrix is not None:
        rows = np.arange(1, source.matrix.shape[0] + 1)
        return Table(list(source.beside), list(source.beside.values()), rows, source.name)
    parts = [
        replace(table, names=names, columns=[table.cells(name).copy() for name in names])
        for table in source.chunks(names)
    ]
    if not parts:
        raise InputError(f"{source.name} has no rows below its header")
    columns = [np.concatenate([part.columns[j] for part in parts]) for j in range(len(names))]
    return replace(parts[0], columns=columns, rows=np.concatenate([part.rows for part in parts]))


def own_columns(source: Source) -> Sequence[str]:
    """Return the columns that can have a role."""
    return source.names if source.matrix is None else list(source.beside)


def role_table(source: Source, roles: Roles) -> tuple[Table, Roles]:
    """Return the role columns of a file that has its labels, and the roles filled in."""
    names = own_columns(source)
    if roles.target is None:
        if "y" not in source.beside:
            which = "labels_path, a file" if source.matrix is not None else "target, the column"
            raise InputError(
                f"set {which} of the labels; {source.name} has {some(names, 8) or 'none'}"
            )
        roles = replace(roles, target="y")
    if roles.id is None and "" in names:
        roles = replace(roles, id="")
    for name in roles.names():
        if name not in names:
            raise no_such_column(source.name, name, names)
    return gather(source, roles.names()), roles


def joined_table(source: Source, roles: Roles, path: Any, reading: Reading) -> tuple[Table, Roles]:
    """Return the role columns from a second file, in the order of the first one's rows.

    Rows are matched by id where both files have ids, and else by position.
    """
    names = own_columns(source)
    key = roles.id if roles.id in names else "" if "" in names else None
    mine = gather(source, [key] if key is not None else names[:1])
    ids = None if key is None else mine.text(key)
    table = _labels_file(path, roles, reading, ids, len(mine))

    if ids is not None and len(table.names) > 1:
        candidates = [name for name in table.names if name != roles.target]
        likeliest = max(candidates, key=lambda name: len({*ids} & {*table.text(name)}))
        key = roles.id if roles.id is not None and roles.id in candidates else likeliest
        table = _in_order(table, key, ids)
    elif len(table) != len(mine):
        raise InputError(
            f"{table.source} has {len(table):,} labels for the {len(mine):,} samples of "
            f"{source.name}; if its samples are in columns, set features_in_rows=true"
        )
    else:
        source.notes.append(f"The labels in {table.source} were matched to samples by position.")
        if key is not None:
            columns = [*table.columns, mine.cells(key)]
            table = replace(table, names=[*table.names, key], columns=columns)

    roles = replace(roles, id=roles.id if key is None else key)
    if roles.target is not None:
        return table, roles
    others = [name for name in table.names if name not in ("", *roles.names())]
    if len(others) != 1:
        raise InputError(f"set target to the labels' column; {table.source} has {some(others, 8)}")
    return table, replace(roles, target=others[0])


def _labels_file(
    path: Any, roles: Roles, reading: Reading, ids: list[str] | None, samples: int
) -> Table:
    """Read a file of labels, which often has no header."""
    plain = Reading(encoding=reading.encoding)
    source = open_table(path, plain, roles.names())
    table = gather(source, source.names)
    names_a_sample = len(table.names) > 1 and table.names[0] in {*(ids or ())} - {""}
    one_short = len(table.names) == 1 and len(table) == samples - 1 and roles.target is None
    # A heading would not come again among the labels.
    if names_a_sample or (one_short and table.names[0] in table.text(table.names[0])):
        source = open_table(path, replace(plain, header=0))
        return gather(source, source.names)
    return table


def _in_order(table: Table, column: str, ids: list[str]) -> Table:
    known = table.text(column)
    for what, names in ((table.source, known), ("the samples", ids)):
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the id {repeated[0]!r} occurs more than once in {what}")
    place = {name: row for row, name in enumerate(known)}
    if absent := [name for name in ids if name not in place]:
        raise InputError(
            f"{table.source} has no label for {counted(len(absent), 'sample')}: {some(absent)}"
        )
    order = np.array([place[name] for name in ids])
    return replace(table, columns=[cells[order] for cells in table.columns], rows=table.rows[order])


def read_weights(table: Table, name: str, used: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return a column of weights, which must be there and not negative in the rows used."""
    weights = table.numbers([name])[:, 0]
    if (wrong := used & ~(weights >= 0)).any():
        raise InputError(f"{table.where(int(wrong.argmax()), name)}: a weight must be 0 or more")
    return weights


def find_classes(labels: Sequence[str], where: str) -> tuple[list[Any], list[str]]:
    """Return the sorted labels, as integers if that loses nothing, and notes on near misses."""
    texts = sorted(set(labels))
    if len(texts) > min(MAX_CLASSES, max(len(labels) // 2, 20)):
        raise InputError(
            f"{where} has {len(texts):,} different labels in {len(labels):,} rows; classes "
            f"must repeat, and the limit is {MAX_CLASSES:,}. Is it the right column?"
        )
    forms = Counter(re.sub(r"\.0+$", "", text.casefold()) for text in texts)
    alike = [text for text in texts if forms[re.sub(r"\.0+$", "", text.casefold())] > 1]
    notes = [f"The labels {some(alike)} look alike but are separate classes."] if alike else []
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts):
        return sorted(map(int, texts)), notes
    return list(texts), notes
