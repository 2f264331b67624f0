"""Missing values, filled in anew from the training rows of each fold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvda.core.design.dense import DenseDesign
from torchvda.core.design.interface import Design, row_slices
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.precision import precise
from torchvda.core.types import Matrix


@dataclass(frozen=True)
class Imputer:
    """The cells of a design that were missing, whatever they hold now.

    Attributes:
        design: All cells.
        marks: Not zero where a cell was missing.
        columns: The columns that have such a cell.
    """

    design: Design
    marks: Design
    columns: Tensor

    @classmethod
    def of(cls, design: Design, imputed: Matrix) -> Self | None:
        """Return the gaps that a boolean matrix marks, or None if it marks nothing."""
        if imputed is None:
            return None
        from scipy.sparse import csr_array

        shape = design.n_rows, design.n_features
        if np.shape(imputed) != shape:
            raise InputError(f"imputed must have the shape of X, {shape}, got {np.shape(imputed)}")
        marks = csr_array(imputed, dtype=np.float32)
        columns = torch.tensor(np.unique(marks.nonzero()[1]), device=design.device).long()
        return cls(design, as_design(marks, design.device), columns) if len(columns) else None

    def filled(self, weights: Sequence[NDArray[np.float64]]) -> Design:
        """Return the design with each gap at its column's mean under some row weights.

        Several sets of weights give a stack, which must fit in memory.
        """
        refilled = [_Refilled(self, self._fill(weight)) for weight in weights]
        if len(refilled) == 1 and not self.design.in_memory:
            return refilled[0]
        rows = slice(0, self.design.n_rows)
        return DenseDesign(torch.stack([each.read(rows)[0].T for each in refilled]))

    def _fill(self, weight: NDArray[np.float64]) -> Tensor:
        design = self.design
        fill = torch.zeros(design.n_features, dtype=design.dtype, device=design.device)
        fill[self.columns] = self._means(weight).to(design.dtype).to(design.device)
        return fill

    def _means(self, weight: NDArray[np.float64]) -> Tensor:
        """Return the means of the known values in ``columns``, and zero where there are none."""
        # Sums are taken about a known value, so that a constant column stays exactly constant.
        largest = [x.masked_fill(w == 0, -torch.inf).amax(1) for x, w in self._blocks(weight)]
        origin = torch.stack(largest).amax(0).nan_to_num(neginf=0)
        parts = [
            torch.stack([((x - origin[:, None]) * w).sum(1), w.sum(1)])
            for x, w in self._blocks(weight)
        ]
        sums, totals = torch.stack(parts).sum(0)
        return origin + sums / torch.where(totals > 0, totals, 1)

    def _blocks(self, weight: NDArray[np.float64]) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield blocks of ``columns``, with the weight of each cell; that of a gap is zero."""
        index = self.columns[None]
        for rows in row_slices(self.design.n_rows, len(self.columns), self.design.device):
            values = precise(self.design.read(rows, index)[0])
            known = precise(self.marks.read(rows, index)[0]) == 0
            yield values, known * values.new_tensor(weight[rows])


class _Refilled(Design):
    """Fills the gaps as blocks are read, so that a memory map stays on disk."""

    def __init__(self, gaps: Imputer, fill: Tensor) -> None:
        self.gaps = gaps
        self.fill = fill
        for name in ("n_rows", "n_features", "device", "dtype", "held_bytes"):
            setattr(self, name, getattr(gaps.design, name))

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        fill = self.fill[None] if index is None else self.fill[index]
        missing = self.gaps.marks.read(rows, index) != 0
        return torch.where(missing, fill[..., None], self.gaps.design.read(rows, index))
