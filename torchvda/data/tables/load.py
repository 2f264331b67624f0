"""``dataset=file``: a data set from the user's own files."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from torchvda.core.errors import InputError
from torchvda.data.cells import Table, cell_text, no_such_column
from torchvda.data.dataset import Dataset
from torchvda.data.encoder import Encoder, Tally, counted, some
from torchvda.data.folds import split_rows
from torchvda.data.options import refuse_unknown
from torchvda.data.tables import matrices
from torchvda.data.tables.opening import open_table
from torchvda.data.tables.roles import (
    Roles,
    find_classes,
    gather,
    joined_table,
    own_columns,
    read_weights,
    role_table,
)
from torchvda.data.tables.source import Reading, Source, listed
from torchvda.data.tables.survey import Kinds, Survey

_ROLES = [field.name for field in fields(Roles)]
_READING = [field.name for field in fields(Reading)]
_OTHERS = "path test_path labels_path test_labels_path ignore text numeric missing test_size seed"


@dataclass
class _File:
    """A file's features, its role columns, and which of its rows are used."""

    source: Source
    table: Table
    roles: Roles
    labels: list[str]
    used: matrices.Mask

    @classmethod
    def open(
        cls, path: Any, labels_path: Any, roles: Roles, reading: Reading, expected: list[str]
    ) -> "_File":
        source = open_table(path, reading, [*roles.names(), *expected])
        if labels_path is None:
            table, roles = role_table(source, roles)
        else:
            table, roles = joined_table(source, roles, labels_path, reading)
        assert roles.target is not None
        # The codes for missing features do not apply to labels.
        table = replace(table, notation=replace(table.notation, missing=()))
        return cls(source, table, roles, table.text(roles.target), np.ones(len(table), dtype=bool))

    def leave_out_incomplete(self, kinds: Kinds, drop: bool) -> None:
        """Drop the rows with a missing value on request; else only features may be missing."""
        required = self.roles.target, self.roles.group, self.roles.fold
        for name in (name for name in required if name is not None):
            empty = np.array([not text for text in self.table.text(name)])
            if empty.any() and not drop:
                where = self.table.where(int(empty.argmax()), name)
                raise InputError(f"{where} is empty; fill it in, or set missing=drop")
            self.used &= ~empty
        if drop:
            self.used &= ~matrices.incomplete_rows(self.source, kinds.features, kinds.text)
            if self.roles.weight is not None:
                self.used &= ~np.isnan(self.table.numbers([self.roles.weight])[:, 0])
        if not self.used.any():
            raise InputError(f"every row of {self.source.name} has a missing value")
        if dropped := int((~self.used).sum()):
            note = f"Dropped {counted(dropped, 'row')} with missing values from {self.source.name}."
            self.source.notes.append(note)

    def column(self, name: str | None, mask: matrices.Mask) -> Any:
        return None if name is None else np.array(self.table.text(name), dtype=object)[mask]

    def weights(self, mask: matrices.Mask) -> Any:
        name = self.roles.weight
        return None if name is None else read_weights(self.table, name, mask)[mask]

    def indices(self, classes: list[Any], mask: matrices.Mask) -> Any:
        place = {str(label): index for index, label in enumerate(classes)}
        return np.array([place[self.labels[row]] for row in np.flatnonzero(mask)], dtype=np.int64)


def load_file(**options: Any) -> Dataset:
    """Read a table, split it, and encode it from its training rows. See docs/files.md."""
    refuse_unknown("dataset=file", options, [*_OTHERS.split(), *_ROLES, *_READING])
    given = {name: value for name, value in options.items() if value is not None}
    if "path" not in given:
        raise InputError("set dataset.path to the file to train on")
    if (missing := given.get("missing", "impute")) not in ("impute", "drop"):
        raise InputError(f"missing must be 'impute' or 'drop', got {missing!r}")
    reading = Reading(**{name: given[name] for name in _READING if name in given})
    roles = Roles(*(cell_text(given[name]) if name in given else None for name in _ROLES))
    main = _File.open(given["path"], given.get("labels_path"), roles, reading, [])
    kinds = _kinds(main, *(listed(given.get(name)) for name in ("ignore", "text", "numeric")))
    main.leave_out_incomplete(kinds, missing == "drop")
    where = f"the column {main.roles.target!r} of {main.table.source}"
    classes, notes = find_classes([main.labels[row] for row in np.flatnonzero(main.used)], where)

    if "test_path" in given:
        other, train = _test_file(main, kinds, given, reading), main.used
        other.leave_out_incomplete(kinds, missing == "drop")
        test, split = other.used, f"test rows from {other.source.name}"
        tested = {other.labels[row] for row in np.flatnonzero(test)}
        if new := sorted(tested - {str(label) for label in classes}):
            classes = find_classes([*map(str, classes), *new] * 2, where)[0]
            notes.append(f"The test labels {some(new)} do not occur in training.")
    else:
        other, (train, test, split) = main, _split(main, classes, given)

    categories = matrices.find_categories(main.source, kinds.text, train)
    codes, id_column = reading.notation().missing, main.roles.id or None
    encoder = Encoder(kinds.features, categories, None, codes, id_column)
    on_disk = matrices.keep_on_disk(main.source, int(train.sum() + test.sum()), encoder)
    tallies, weights = (Tally(), Tally()), main.weights(train)
    X_train = matrices.encode_rows(main.source, encoder, train, on_disk, tallies[0])
    fill = matrices.column_means(X_train, weights)
    parts: dict[str, Any] = {"X_train": X_train}
    if test.any():
        parts["X_test"] = matrices.encode_rows(other.source, encoder, test, on_disk, tallies[1])
        parts.update(y_test=other.indices(classes, test), weights_test=other.weights(test))
        parts.update(ids_test=other.column(other.roles.id, test))
    for X, tally in zip((X_train, parts.get("X_test")), tallies, strict=True):
        if tally.missing or tally.unseen:
            matrices.impute(X, fill)

    notes += tallies[0].notes(" in the training rows") + tallies[1].notes(" in the test rows")
    return Dataset(
        name=main.source.name,
        y_train=main.indices(classes, train),
        classes=classes,
        feature_names=encoder.columns,
        encoder=replace(encoder, fill=fill),
        ids_train=main.column(main.roles.id, train),
        weights_train=weights,
        row_groups=main.column(main.roles.group, train),
        fold_ids=main.column(main.roles.fold, train),
        split=split,
        notes=list(dict.fromkeys([*main.source.notes, *other.source.notes, *kinds.notes, *notes])),
        **parts,
    )


def _kinds(file: _File, ignore: list[str], text: list[str], numeric: list[str]) -> Kinds:
    """Sort out the candidate features. Without an id column, one that looks like it serves."""
    source = file.source
    present = Counter(source.names)
    for name in (*ignore, *text, *numeric):
        if name not in present:
            raise no_such_column(source.name, name, source.names)
    taken = {"", *ignore, *(file.roles.names() if source.matrix is None else ())}
    names = [name for name in source.names if name not in taken]
    if repeated := [name for name in names if present[name] > 1]:
        raise InputError(f"{source.name} has more than one feature named {repeated[0]!r}")
    kinds = Kinds(names, text, [], [])
    if source.matrix is None:
        survey = Survey(names, text, numeric)
        for table in source.chunks(names):
            survey.add(table)
        kinds = survey.kinds()
    if not kinds.features:
        raise InputError(f"{source.name} has no feature columns. {' '.join(kinds.notes)}".strip())
    if file.roles.id is None and kinds.ids:
        table, name = file.table, kinds.ids[0]
        columns = [*table.columns, gather(source, [name]).columns[0]]
        file.table = replace(table, names=[*table.names, name], columns=columns)
        file.roles = replace(file.roles, id=name)
    return kinds


def _test_file(main: _File, kinds: Kinds, given: dict[str, Any], reading: Reading) -> _File:
    """Open the test file, which needs the labels and features but none of the other columns."""
    path, labels = given["test_path"], given.get("test_labels_path", given.get("labels_path"))
    if labels is not None and main.roles.id is None and "test_labels_path" not in given:
        raise InputError("set test_labels_path: without ids, the test file needs its own labels")
    target = None if labels is not None and "target" not in given else main.roles.target
    names = own_columns(open_table(path, reading, [*main.roles.names(), *kinds.features]))
    id, weight = (name if name in names else None for name in (main.roles.id, main.roles.weight))
    return _File.open(path, labels, Roles(target, id, weight=weight), reading, kinds.features)


def _split(file: _File, classes: list[Any], given: dict[str, Any]) -> tuple[Any, Any, str]:
    groups, seed = file.column(file.roles.group, file.used), given.get("seed", 0)
    y = file.indices(classes, file.used)
    tested = split_rows(y, given.get("test_size", 0.2), seed, groups=groups)[1]
    test = np.zeros_like(file.used)
    test[np.flatnonzero(file.used)[tested]] = True
    kind = "stratified split" if groups is None else f"split by {file.roles.group}"
    return file.used & ~test, test, f"{kind}, seed {seed}" if test.any() else "no test rows"
