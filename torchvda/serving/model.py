"""A saved model: raw columns in, the user's labels out."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from torchvda.core.errors import InputError
from torchvda.data.encoder import Encoder, Tally
from torchvda.nn.base import VDAModule
from torchvda.serving import file


class Model:
    """A classifier from a model file; see :func:`load`.

    A table is a DataFrame or a dict of columns, matched by name, of which only ``features`` need
    be present. An array or sparse matrix must have all the training features, in order.

    Attributes:
        classes: The labels, in the order of the probabilities.
        features: The names of the features that the model reads.
    """

    def __init__(self, stored: file.Stored) -> None:
        record = stored.encoder
        self._encoder = Encoder(stored.columns) if record is None else Encoder.from_json(record)
        if self._encoder.columns != stored.columns:
            raise ValueError("the encoder does not give the model's columns")
        self._head, self._used = stored.head, stored.used
        self.classes = list(stored.classes)
        self.features = self._encoder.needed(stored.used)

    def __repr__(self) -> str:
        return f"Model({len(self.features)} features, {len(self.classes)} classes)"

    def predict(self, table: Any, readout: str | None = None) -> NDArray[Any]:
        """Return one label a row, under the model's readout or the one that is named."""
        return np.array(self.classes)[self._reported(table, readout).argmax(1)]

    def predict_proba(self, table: Any, readout: str | None = None) -> NDArray[np.float64]:
        """Return the probabilities of ``classes``, shape ``(rows, c)``."""
        return self._reported(table, readout)

    def _reported(self, table: Any, readout: str | None) -> NDArray[np.float64]:
        tally = Tally()
        probabilities = self._probabilities(table, readout, tally)
        if notes := tally.notes():
            warnings.warn(" ".join(notes), stacklevel=3)
        return probabilities

    def _probabilities(self, table: Any, readout: str | None, tally: Tally) -> NDArray[np.float64]:
        X = self._encoder.encode(table, self.features, self._used, tally)
        return self._head.predict_proba(X, readout).numpy()


def load(path: str | os.PathLike[str]) -> Model:
    """Read a ``model.safetensors`` file. Nothing in it is executed."""
    stored = file.read(path)
    try:
        return Model(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: its parts do not fit together") from error


def save_model(
    path: Path,
    head: VDAModule,
    columns: Sequence[str],
    classes: Sequence[Any],
    encoder: Encoder | None,
) -> None:
    """Write a head that takes raw columns, with what is needed to apply it to a table."""
    record = None if encoder is None else encoder.to_json()
    file.write(path, file.Stored(*file.compact(head), list(columns), list(classes), record))
