"""Many fits of a head whose sizes have columns of their own, made one after another."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass

import torch
from torch import Tensor

from torchvda.core.design.wrap import as_design
from torchvda.core.types import Matrix
from torchvda.core.units import index_mask
from torchvda.nn.base import VDAModule


@dataclass(frozen=True)
class SeparateFits:
    """The fitted heads of G problems at S sizes. The members are those of ``JointFits``."""

    sizes: tuple[int, ...]
    heads: list[list[VDAModule]]

    def _each(self, value: Callable[[VDAModule], Tensor]) -> Tensor:
        return torch.stack([torch.stack([value(head) for head in row]) for row in self.heads])

    def _summaries(self, field: str) -> Tensor:
        device = self.heads[0][0].vertices.device
        return self._each(lambda head: torch.tensor(getattr(head.summary, field), device=device))

    @property
    def objective(self) -> Tensor:
        """Risk plus ridge penalty, shape ``(G, S)``."""
        return self._summaries("objective")

    @property
    def converged(self) -> Tensor:
        """Whether each fit met its tolerance, shape ``(G, S)``."""
        return self._summaries("converged")

    def selected(self) -> Tensor:
        """Return the features in use, shape ``(G, S, p)``."""
        return self._each(lambda head: index_mask(head.support, head.in_features))

    def predict(self, X: Matrix, readout: str | None = None) -> Tensor:
        """Return every model's class indices, shape ``(G, S, rows)``."""
        design = as_design(X, self.heads[0][0].vertices.device)
        return self._each(lambda head: head.predict_scores(design, readout).argmax(-1))

    def model(self, k: int) -> VDAModule:
        """Return a new head with the first problem's solution at k."""
        return deepcopy(self.heads[0][self.sizes.index(k)])
