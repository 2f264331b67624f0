"""Sparsity sets and the Euclidean projection onto them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchvda.core.checks import is_whole
from torchvda.core.errors import InputError


def descending_rank(scores: Tensor) -> Tensor:
    """Return each entry's place along the last axis, largest first; ties go to the earlier."""
    order = scores.argsort(dim=-1, descending=True, stable=True)
    places = torch.arange(scores.shape[-1], device=scores.device).expand_as(order)
    return torch.empty_like(order).scatter_(-1, order, places)


def _integers(values: Any, name: str) -> np.ndarray:
    array = np.asarray(values.cpu() if isinstance(values, Tensor) else values)
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{name} must hold whole numbers, got values of type {array.dtype}")
    return array.astype(np.int64)


@dataclass(frozen=True)
class Sparsity:
    """What "at most k" counts. A *unit* is a feature, or a group of features if there are groups.

    Attributes:
        n_units: How many units there are.
        n_kept: How many of them are always kept.
        kept: Whether each feature is always kept, shape ``(p,)``.
        unit: Each feature's unit, shape ``(p,)``, if there are groups.
        limit: The most features to use of each unit, if that excludes any.
        per_class: Whether each vertex coordinate has a support of its own.
    """

    n_units: int
    n_kept: int
    kept: Tensor
    unit: Tensor | None = None
    limit: Tensor | None = None
    per_class: bool = False

    @classmethod
    def of(
        cls,
        n_features: int,
        keep: Any = None,
        groups: Any = None,
        k_per_group: Any = None,
        per_class: bool = False,
        device: torch.device | str = "cpu",
    ) -> "Sparsity":
        """Check the user's description of the set."""
        index = _integers([] if keep is None else keep, "keep").ravel()
        outside = index[(index < 0) | (index >= n_features)]
        if len(outside):
            raise InputError(f"keep must hold indices from 0 to {n_features - 1}, got {outside[0]}")
        kept = np.zeros(n_features, dtype=bool)
        kept[index] = True
        mask = torch.tensor(kept, device=device)
        if groups is None:
            if k_per_group is not None:
                raise InputError("k_per_group needs groups")
            return cls(n_features, int(kept.sum()), mask, per_class=per_class)

        ids = _integers(groups, "groups")
        if ids.shape != (n_features,):
            raise InputError(f"groups must have shape ({n_features},), got {ids.shape}")
        _, unit, widths = np.unique(ids, return_inverse=True, return_counts=True)
        forced = np.bincount(unit[kept], minlength=len(widths))
        limit = _integers(widths if k_per_group is None else k_per_group, "k_per_group")
        if limit.shape not in ((), widths.shape) or (limit < 1).any():
            raise InputError(
                f"k_per_group must be one number of at least 1, or one for each of the "
                f"{len(widths)} groups, got {k_per_group}"
            )
        limit = np.minimum(limit, widths)
        if (forced > limit).any():
            raise InputError("keep names more features of one group than k_per_group allows")
        return cls(
            len(widths),
            int((forced > 0).sum()),
            mask,
            torch.tensor(unit, device=device),
            torch.tensor(limit, device=device) if (limit < widths).any() else None,
            per_class,
        )

    @property
    def plain(self) -> bool:
        """Whether a model of size k has exactly k columns."""
        return self.unit is None and not self.per_class

    def check_size(self, k: Any) -> int:
        """Return k as an int, if a model of that size exists."""
        if not is_whole(k):
            raise InputError(f"k must be a whole number, got {k!r}")
        units = "features" if self.unit is None else "feature groups"
        if not 0 <= k <= self.n_units:
            raise InputError(
                f"k must be between 0 and {self.n_units}, the number of {units}, got {k}"
            )
        if k < self.n_kept:
            raise InputError(f"k={k} is less than the {self.n_kept} {units} that are always kept")
        return int(k)

    def energy(self, B: Tensor) -> Tensor:
        """Return each feature's squared norm: ``(..., q, p)`` to ``(..., supports, p)``."""
        return B * B if self.per_class else (B * B).sum(-2, keepdim=True)

    def within_limit(self, energy: Tensor) -> Tensor:
        """Mark the features that are among the strongest ``limit`` of their group."""
        if self.unit is None or self.limit is None:
            return torch.ones_like(energy, dtype=torch.bool)
        p = energy.shape[-1]
        by_group = descending_rank(-(self.unit * p + descending_rank(energy)))
        widths = self.unit.new_zeros(self.n_units).index_add_(0, self.unit, self.unit * 0 + 1)
        return by_group < (widths.cumsum(0) - widths + self.limit)[self.unit]

    def per_unit(self, values: Tensor) -> Tensor:
        """Sum values of features over each unit."""
        if self.unit is None:
            return values
        return values.new_zeros(*values.shape[:-1], self.n_units).index_add_(-1, self.unit, values)

    def rank(self, B: Tensor, usable: Tensor) -> Tensor:
        """Return for each feature the place of its unit, so that ``rank < k`` is the projection.

        Args:
            B: Slopes, shape ``(..., q, p)``.
            usable: False for constant features, which rank last; broadcasts to ``(..., 1, p)``.
        """
        energy = torch.where(usable, self.energy(B), -1e-30).masked_fill(self.kept, torch.inf)
        if self.unit is None:
            return descending_rank(energy)
        allowed = self.within_limit(energy)
        rank = descending_rank(self.per_unit(torch.where(allowed, energy, 0)))[..., self.unit]
        return rank.masked_fill(~allowed, self.n_units)

    def project(self, B: Tensor, k: int, usable: Tensor) -> Tensor:
        """Return the nearest slopes that use at most k units."""
        return B * (self.rank(B, usable) < k)
