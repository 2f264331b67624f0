"""A projection of the columns of the user's X, for a head that has other columns."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchvda.core.errors import InputError
from torchvda.core.sparsity import Projection


@dataclass(frozen=True, eq=False)
class EncodedProjection:
    """Shows a projection one squared norm for each column of X, and spreads its mask back.

    A text column has the sum over its categories, and a column that was left out has zero.

    Attributes:
        projection: The user's function.
        places: For each of the head's columns, the column of X that it comes from.
        width: The number of columns of X.
    """

    projection: Projection
    places: NDArray[np.int64]
    width: int

    def __call__(self, norms: Tensor) -> Tensor:
        """Return the mask of the head's columns to keep, given their squared norms."""
        places = torch.tensor(self.places, device=norms.device)
        totals = norms.new_zeros(*norms.shape[:-1], self.width).index_add_(-1, places, norms)
        mask = self.projection(totals)
        # Once it is spread, a mask that is too wide would pass for a right one.
        if not isinstance(mask, Tensor) or mask.shape != totals.shape:
            got = f"shape {tuple(mask.shape)}" if isinstance(mask, Tensor) else type(mask).__name__
            raise InputError(
                f"projection must return a boolean tensor of shape {tuple(totals.shape)}, with "
                f"an entry for each column of X, got {got}"
            )
        return mask.to(norms.device).index_select(-1, places)
