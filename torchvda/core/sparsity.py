"""What "at most k" counts: rows of B, groups of rows, or each class's own.

A *unit* is what counts as one: a feature, or a group of features. A *support* is a set of units.
A model has one support, or one for each class.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from torchvda.core.checks import is_whole
from torchvda.core.errors import InputError

#: Takes the features' squared norms ``(..., p)``, and returns the mask of those to keep.
Projection = Callable[[Tensor], Tensor]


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

    def whole(self, mask: Tensor) -> Tensor:
        """Extend a mask of features, ``(p,)``, to all features of their units."""
        return self.total(mask.int())[self.numbers()] > 0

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
        return values.new_zeros(*values.shape[:-1], self.count).index_add_(-1, self.group, values)

    def strongest(self, energy: Tensor, limit: Tensor | None) -> Tensor:
        """Mark the features that are among the strongest ``limit`` of their group."""
        if limit is None:
            return torch.ones_like(energy, dtype=torch.bool)
        # Line the features up by group, and within a group by energy.
        place = descending_rank(-(self.group * len(self.group) + descending_rank(energy)))
        starts = self.width.cumsum(0) - self.width
        return place - starts[self.group] < limit[self.group]

    def rank(self, energy: Tensor) -> Tensor:
        """Rank the groups by the energy of the features that they may use."""
        allowed = self.strongest(energy, self.limit)
        rank = descending_rank(self.total(torch.where(allowed, energy, 0)))[..., self.group]
        return rank.masked_fill(~allowed, self.count)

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


@dataclass(frozen=True)
class Sparsity:
    """The set of slopes B in which all classes share one support of at most k units.

    Attributes:
        units: What k counts.
        max_features: The most features of all supports together.
        nonnegative: Whether a class's score may only rise with its features.
    """

    per_class: ClassVar[bool] = False
    units: Units
    max_features: int | None = None
    nonnegative: bool = False

    def supports(self, q: int) -> int:
        """Return how many supports a model with q vertex coordinates has."""
        return 1

    def energy(self, B: Tensor) -> Tensor:
        """Return each feature's squared norm in each support, shape ``(..., J, p)``."""
        return (B * B).sum(-2, keepdim=True)

    def wanted(self, B: Tensor) -> Tensor:
        """Return slopes, or directions for them, with zero where the sign is forbidden."""
        return B.clamp_min(0) if self.nonnegative else B

    def may_exceed_budget(self, k: int, supports: int) -> bool:
        """Tell whether so many supports of k units could use more than ``max_features``."""
        units = self.units
        most = min(units.n_kept + supports * (k - units.n_kept), units.count)
        return self.max_features is not None and most > self.max_features

    def check_size(self, k: Any) -> int:
        """Return k as an int, if a model of that size exists."""
        units = self.units
        if not is_whole(k):
            raise InputError(f"k must be a whole number, got {k!r}")
        if not 0 <= k <= units.count:
            raise InputError(
                f"k must be between 0 and {units.count}, the number of {units.noun}, got {k}"
            )
        if k < units.n_kept:
            raise InputError(
                f"k={k} is less than the {units.n_kept} {units.noun} that are always kept"
            )
        return int(k)

    def rank(self, B: Tensor, usable: Tensor) -> Tensor:
        """Return for each feature the place of its unit, so that ``rank < k`` is the projection.

        Args:
            B: Slopes, shape ``(..., q, p)``.
            usable: False for constant features, which rank last; broadcasts to ``(..., 1, p)``.
        """
        energy = torch.where(usable, self.energy(B), -1e-30)
        return self.units.rank(energy.masked_fill(self.units.kept, torch.inf))

    def project(self, B: Tensor, k: int, usable: Tensor) -> Tensor:
        """Return the nearest slopes that use at most k units."""
        return B * (self.rank(B, usable) < k)


class PerClass(Sparsity):
    """The set in which each class, a column of B, has a support of its own."""

    per_class = True

    def supports(self, q: int) -> int:
        """Return q: with these sets, each class owns a coordinate."""
        return q

    def energy(self, B: Tensor) -> Tensor:
        """Return each slope's square."""
        return B * B


def make_sparsity(
    n_features: int,
    keep: Any = None,
    groups: Any = None,
    k_per_group: Any = None,
    per_class: bool = False,
    device: torch.device | str = "cpu",
    noun: str = "features",
    max_features: int | None = None,
    nonnegative: bool = False,
) -> Sparsity:
    """Check the user's description of the set. ``SparseVDA`` documents the arguments."""
    index = _integers([] if keep is None else keep, "keep").ravel()
    outside = index[(index < 0) | (index >= n_features)]
    if len(outside):
        raise InputError(f"keep must hold indices from 0 to {n_features - 1}, got {outside[0]}")
    kept = np.zeros(n_features, dtype=bool)
    kept[index] = True
    units: Units
    if groups is not None:
        units = _groups(kept, groups, k_per_group, device)
    elif k_per_group is not None:
        raise InputError("k_per_group needs groups")
    else:
        units = SingleFeatures(n_features, int(kept.sum()), torch.tensor(kept, device=device), noun)
    if max_features is not None and max_features < units.n_kept:
        raise InputError(
            f"max_features={max_features} is less than the {units.n_kept} {units.noun} that are "
            "always kept"
        )
    return PerClass(units, max_features, nonnegative) if per_class else Sparsity(units)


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
