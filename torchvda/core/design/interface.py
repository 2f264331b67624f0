"""What the solver asks of every design matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from torchvda.core.precision import block_elements, precise

#: To centre after a product loses digits where a mean is more standard deviations than this.
NEAR_ZERO = 16


def even_length(total: int, most: int) -> int:
    """Return the length that splits ``total`` evenly into the fewest parts of at most ``most``."""
    parts = math.ceil(total / most)
    return math.ceil(total / parts) if total else 1


def row_slices(n_rows: int, per_row: int, device: torch.device, least: int = 1) -> Iterator[slice]:
    """Split rows into even blocks whose temporaries, ``per_row`` numbers a row, stay small."""
    most_rows = max(least, block_elements(device) // max(per_row, 1))
    step = even_length(n_rows, most_rows)
    for start in range(0, max(n_rows, 1), step):
        yield slice(start, min(start + step, n_rows))


class Products(ABC):
    """Products with some rows of G matrices, or of one matrix that G problems share."""

    @abstractmethod
    def times(self, B: Tensor) -> Tensor:
        """Return ``B X'``, from ``(G, r, m)`` to ``(G, r, rows)``."""

    @abstractmethod
    def transpose_times(self, E: Tensor) -> Tensor:
        """Return ``E X``, from ``(G, r, rows)`` to ``(G, r, m)``."""


class Design(ABC):
    """An ``n x p`` matrix of raw features, read in blocks of rows.

    A batch of G problems shares it, unless it is a stack of G matrices.
    """

    n_rows: int
    n_features: int
    device: torch.device
    #: The storage type, whose rounding decides which columns are constant.
    dtype: torch.dtype
    #: Whether a standardized dense copy is affordable whatever its size.
    in_memory = False
    #: If it is not, the most bytes of standardized columns that are copied to memory.
    held_bytes = 2**28
    #: Whether other processes hold further rows.
    sharded = False
    #: Marks the features whose slopes must sum to zero, if there are any.
    ratios: Tensor | None = None

    @abstractmethod
    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Return a dense block, shape ``(G or 1, m, rows)``.

        Args:
            rows: The rows to read.
            index: Each problem's columns, shape ``(G, m)``; all of them if omitted.
        """

    def products(self, index: Tensor | None = None) -> Products | None:
        """Return products with all of X, if that is cheaper than to read these columns densely."""
        return None

    def take(self, problems: Tensor | list[int]) -> "Design":
        """Return the matrices of some of a batch's problems. Mostly they share this one."""
        return self

    def shifted(self, origin: Tensor | None, dtype: torch.dtype) -> "Design":
        """Return ``X - origin`` in ``dtype``. Only a design that is in memory can."""
        raise NotImplementedError

    def reduce(self, partial: Tensor) -> Tensor:
        """Complete a sum over rows, of which this process may hold only some."""
        return partial

    def least(self, partial: Tensor) -> Tensor:
        """Complete a minimum over rows in the same way."""
        return partial

    def extremes(self) -> tuple[Tensor, Tensor]:
        """Return each column's least and greatest value."""
        least = torch.full((self.n_features,), torch.inf, dtype=self.dtype, device=self.device)
        most = -least
        for rows in row_slices(self.n_rows, self.n_features, self.device) if self.n_rows else ():
            block = self.read(rows)[0]
            least, most = torch.minimum(least, block.amin(1)), torch.maximum(most, block.amax(1))
        return least, most

    def mapped(self, function: Callable[[Tensor, Tensor], Tensor], by: Tensor) -> "Design":
        """Return the design with ``function(x, by[column])`` in each cell. Zero must stay zero."""
        return MappedDesign(self, function, by)

    def reduce_both(self, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """Complete two sums that differ only in their last axis, in one message."""
        if not self.sharded:
            return first, second
        total = self.reduce(torch.cat([first, second], -1))
        return total[..., : first.shape[-1]], total[..., first.shape[-1] :]

    def all_rows(self, local: Tensor) -> Tensor:
        """Complete a tensor whose last axis runs over this process's rows."""
        return local

    def own_rows(self, whole: Tensor) -> Tensor:
        """Undo :meth:`all_rows`."""
        return whole

    def origin(self, weights: Tensor) -> Tensor:
        """Return a typical row, shape ``(G or 1, p)``, about which moments do not cancel."""
        if self.n_rows == 0:
            return weights.new_zeros(1, self.n_features)
        row = int((weights > 0).sum(0).argmax())
        return precise(self.read(slice(row, row + 1))[..., 0])

    def power_sums(self, weights: Tensor, origin: Tensor) -> Tensor:
        """Return weighted sums of ``x - origin`` and of its square, shape ``(2, G, p)``."""
        by_matrix = weights.unflatten(0, (len(origin), -1))
        sums = weights.new_zeros(2, *by_matrix.shape[:2], self.n_features)
        first, second = sums
        blocks = list(row_slices(self.n_rows, origin.numel(), self.device))
        # One buffer for all blocks is twice as fast as a new tensor for each.
        buffer = origin.new_empty(len(origin), blocks[0].stop, self.n_features)
        for rows in blocks:
            block = buffer[:, : rows.stop - rows.start]
            raw = self.read(rows).mT.to(block.device)
            if raw.dtype == block.dtype:
                torch.sub(raw, origin[:, None], out=block)
            else:
                block.copy_(raw).sub_(origin[:, None])
            first.baddbmm_(by_matrix[..., rows], block)
            second.baddbmm_(by_matrix[..., rows], block.mul_(block))
        return sums.flatten(1, 2)


class MappedDesign(Design):
    """Applies a function as blocks are read, so that nothing else is copied."""

    def __init__(
        self, raw: Design, function: Callable[[Tensor, Tensor], Tensor], by: Tensor
    ) -> None:
        self.raw, self.function, self.by = raw, function, by
        for name in ("n_rows", "n_features", "device", "dtype", "held_bytes"):
            setattr(self, name, getattr(raw, name))

    def read(self, rows: slice, index: Tensor | None = None) -> Tensor:
        """Read the raw block, and apply the function."""
        by = self.by[None] if index is None else self.by[index]
        return self.function(self.raw.read(rows, index), by[..., None])
