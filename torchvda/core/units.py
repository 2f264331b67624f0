"""What "at most k" counts. A *unit* is what counts as one: a feature, or a group of features."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.errors import InputError


def descending_rank(scores: Tensor) -> Tensor:
    """Return each entry's place along the last axis, largest first; ties go to the earlier."""
    order = scores.argsort(dim=-1, descending=True, stable=True)
    places = torch.arange(scores.shape[-1], device=scores.device).expand_as(order)
    return torch.empty_like(order).scatter_(-1, order, places)


def index_mask(index: Tensor, size: int) -> Tensor:
    """Return a mask of this size that is true at the indices."""
    return index.new_zeros(size, dtype=torch.bool).index_fill_(0, index, True)


@dataclass(frozen=True)
class Units(ABC):
    """The units that a support is made of.

    Attributes:
        count: How many units there are.
        n_kept: How many of them are always kept.
        kept: Whether each feature is always kept, shape ``(p,)``.
        noun: What an error calls the units.
    """

    count: int
    n_kept: int
    kept: Tensor
    noun: str

    @abstractmethod
    def numbers(self) -> Tensor:
        """Return each feature's unit, shape ``(p,)``."""

    @abstractmethod
    def total(self, values: Tensor) -> Tensor:
        """Sum values of features, ``(..., p)``, over each unit."""

    @abstractmethod
    def rank(self, energy: Tensor) -> Tensor:
        """Return for each feature the place of its unit. A feature over a limit ranks last."""

    @abstractmethod
    def most_columns(self, k: int) -> int:
        """Return the most features that the search holds for k units."""

    def shared(self, values: Tensor) -> Tensor:
        """Give each feature the sum of the values ``(..., p)`` over its unit."""
        return self.total(values).gather(-1, self.numbers().expand_as(values))

    def whole(self, mask: Tensor) -> Tensor:
        """Extend a mask of features, ``(..., p)``, to all features of their units."""
        return self.shared(mask.int()) > 0

    def touched(self, mask: Tensor) -> Tensor:
        """Count the units that have a feature in a mask ``(..., p)``, as shape ``(..., 1)``."""
        return (self.total(mask.int()) > 0).sum(-1, keepdim=True)

    def on(self, index: Tensor, device: torch.device) -> Self:
        """Return the units of the columns at some positions ``(..., m)``, in place of all p."""
        return replace(self, count=index.shape[-1], kept=pad(self.kept, (1, 0))[index].to(device))

    @property
    def limited(self) -> bool:
        """Whether even a model with all units leaves features out."""
        return False

    def as_lists(self) -> tuple[list[int] | None, list[int] | None]:
        """Return each feature's group and each group's limit, where there are any."""
        return None, None


@dataclass(frozen=True)
class SingleFeatures(Units):
    """Each feature, a row of B, is a unit."""

    def numbers(self) -> Tensor:
        """Return 0 to p - 1."""
        return torch.arange(self.count, device=self.kept.device)

    def total(self, values: Tensor) -> Tensor:
        """Return the values."""
        return values

    def shared(self, values: Tensor) -> Tensor:
        """Return the values."""
        return values

    def rank(self, energy: Tensor) -> Tensor:
        """Return each feature's place."""
        return descending_rank(energy)

    def most_columns(self, k: int) -> int:
        """Return k."""
        return min(k, self.count)


@dataclass(frozen=True)
class Groups(Units):
    """A group of features is a unit.

    Attributes:
        group: Each feature's group, shape ``(p,)``.
        width: Each group's number of features.
        limit: The most features to use of each group, if that excludes any.
    """

    group: Tensor
    width: Tensor
    limit: Tensor | None

    def numbers(self) -> Tensor:
        """Return each feature's group."""
        return self.group

    def total(self, values: Tensor) -> Tensor:
        """Sum over each group."""
        totals = values.new_zeros(*values.shape[:-1], self.count)
        return totals.scatter_add_(-1, self.group.expand_as(values), values)

    def on(self, index: Tensor, device: torch.device) -> Self:
        """Number each group by the place of its first column. The intercept's is group 0."""
        number = pad(self.group + 1, (1, 0))[index].to(device)
        ascending, order = number.sort(stable=True)
        group = order.gather(-1, torch.searchsorted(ascending, number))
        width = torch.zeros_like(group).scatter_add_(-1, group, torch.ones_like(group))
        limit = None if self.limit is None else pad(self.limit.to(device), (1, 0))[number]
        return replace(super().on(index, device), group=group, width=width, limit=limit)

    def strongest(self, energy: Tensor, limit: Tensor | None) -> Tensor:
        """Mark the features that are among the strongest ``limit`` of their group."""
        if limit is None:
            return torch.ones_like(energy, dtype=torch.bool)
        # Line the features up by group, and within a group by energy.
        place = descending_rank(-(self.group * energy.shape[-1] + descending_rank(energy)))
        ends = self.width.cumsum(-1) - self.width + limit
        return place < ends.gather(-1, self.group)

    def rank(self, energy: Tensor) -> Tensor:
        """Rank the groups by the energy of the features that they may use."""
        allowed = self.strongest(energy, self.limit)
        rank = descending_rank(self.total(torch.where(allowed, energy, 0)))
        rank = rank.gather(-1, self.group.expand_as(energy))
        return rank.masked_fill(~allowed, torch.iinfo(rank.dtype).max)

    @cached_property
    def shortlist(self) -> Tensor:
        """How many features of each group the search holds, to choose ``limit`` from."""
        return self.width if self.limit is None else self.width.minimum(3 * self.limit + 10)

    @cached_property
    def _widest_first(self) -> list[int]:
        return [0, *self.shortlist.sort(descending=True).values.cumsum(0).tolist()]

    def most_columns(self, k: int) -> int:
        """Return the features of the k widest groups."""
        return self._widest_first[min(k, self.count)]

    @property
    def limited(self) -> bool:
        """Whether some group may not use all of its features."""
        return self.limit is not None

    def as_lists(self) -> tuple[list[int] | None, list[int] | None]:
        """Return each feature's group and each group's limit."""
        return self.group.tolist(), None if self.limit is None else self.limit.tolist()


def make_units(
    n_features: int, keep: Any, groups: Any, k_per_group: Any, device: torch.device | str, noun: str
) -> Units:
    """Check the user's description of the units. ``SparseVDA`` documents the arguments."""
    index = _integers([] if keep is None else keep, "keep").ravel()
    outside = index[(index < 0) | (index >= n_features)]
    if len(outside):
        raise InputError(f"keep must hold indices from 0 to {n_features - 1}, got {outside[0]}")
    kept = np.zeros(n_features, dtype=bool)
    kept[index] = True
    if groups is not None:
        return _groups(kept, groups, k_per_group, device)
    if k_per_group is not None:
        raise InputError("k_per_group needs groups")
    return SingleFeatures(n_features, int(kept.sum()), torch.tensor(kept, device=device), noun)


def _groups(kept: np.ndarray, groups: Any, k_per_group: Any, device: torch.device | str) -> Groups:
    ids = _integers(groups, "groups")
    if ids.shape != kept.shape:
        raise InputError(f"groups must have shape {kept.shape}, got {ids.shape}")
    _, group, width = np.unique(ids, return_inverse=True, return_counts=True)
    limit = _integers(width if k_per_group is None else k_per_group, "k_per_group")
    if limit.shape not in ((), width.shape) or (limit < 1).any():
        raise InputError(
            f"k_per_group must be one number of at least 1, or one for each of the "
            f"{len(width)} groups, got {k_per_group}"
        )
    limit = np.minimum(limit, width)
    forced = np.bincount(group[kept], minlength=len(width))
    if (forced > limit).any():
        raise InputError("keep names more features of one group than k_per_group allows")
    return Groups(
        count=len(width),
        n_kept=int((forced > 0).sum()),
        kept=torch.tensor(kept, device=device),
        noun="feature groups",
        group=torch.tensor(group, device=device),
        width=torch.tensor(width, device=device),
        limit=torch.tensor(limit, device=device) if (limit < width).any() else None,
    )


def _integers(values: Any, name: str) -> np.ndarray:
    array = np.asarray(values.cpu() if isinstance(values, Tensor) else values)
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{name} must hold whole numbers, got values of type {array.dtype}")
    return array.astype(np.int64)
