"""The solutions of a batch of problems."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchvda.core.precision import precise


@dataclass(frozen=True)
class Fits:
    """Solutions of G problems at S sizes, on m columns that each problem's sizes share.

    Attributes:
        sizes: The values of k, descending.
        index: The columns' positions (see :mod:`torchvda.core.design.columns`), shape ``(G, m)``.
        coef: The intercept and standardized slopes, shape ``(G, S, q, m)``.
        active: The columns in use, shape ``(G, S, supports, m)``.
        objective: Risk plus ridge penalty, shape ``(G, S)``.
        converged: Whether the tolerance was met, shape ``(G, S)``.
    """

    sizes: tuple[int, ...]
    index: Tensor
    coef: Tensor
    active: Tensor
    objective: Tensor
    converged: Tensor

    def only(self, sizes: Sequence[int]) -> "Fits":
        """Return the solutions at those of ``sizes`` that are here."""
        places = [s for s, k in enumerate(self.sizes) if k in sizes]
        if len(places) == len(self.sizes):
            return self
        names = ("coef", "active", "objective", "converged")
        at = self.index.new_tensor(places)
        parts: dict[str, Any] = {name: getattr(self, name).index_select(1, at) for name in names}
        return replace(self, sizes=tuple(self.sizes[s] for s in places), **parts)

    def spread(self, values: Tensor, n_features: int) -> Tensor:
        """Move values of shape ``(G, S, r, m)`` to their places among all ``1 + p`` positions."""
        whole = values.new_zeros(*values.shape[:-1], 1 + n_features)
        return whole.scatter_add_(-1, self.index[:, None, None].expand_as(values), values)

    def selected(self, usable: Tensor) -> Tensor:
        """Return the features in use as a mask ``(G, S, p)``, without the constant ones."""
        used = self.spread(self.active.any(2, keepdim=True), usable.shape[1])
        return used[:, :, 0, 1:] & usable[:, None]

    def risk(self, ridge: Tensor) -> Tensor:
        """Return the objective less the penalty, for a ridge of shape ``(G,)``."""
        slopes = precise(self.coef[..., 1:]).square().sum((2, 3))
        return (precise(self.objective) - 0.5 * precise(ridge)[:, None] * slopes).clamp_min(0)


def positions(mask: Tensor, count: int | None = None) -> Tensor:
    """Return the index of the intercept and of the features marked in ``mask``, ``(G, p)``.

    A caller who knows that every problem has ``count`` of them saves a wait for the device.
    """
    width = 1 + (int(mask.sum(1).max()) if count is None else count)
    places = torch.arange(1, 1 + mask.shape[1], device=mask.device)
    index = places.new_zeros(len(mask), width)
    return index.scatter_(1, mask.cumsum(1) * mask, places * mask)
