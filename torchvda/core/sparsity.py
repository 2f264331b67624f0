"""The sparsity sets. The solver knows a set only by its projection.

A *support* is a set of units. A model has one support, or one for each class. The projection keeps
the support of largest *energy*, which is a feature's squared norm in that support's slopes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.checks import is_whole
from torchvda.core.errors import InputError
from torchvda.core.precision import like, precise_device
from torchvda.core.units import Units, make_units

#: Takes the features' squared norms ``(..., p)``, and returns the mask of those to keep.
Projection = Callable[[Tensor], Tensor]

#: The energy of a feature that may not be used. It adds nothing to its group's.
EXCLUDED = -1e-30
#: Energies that differ by this factor leave a projection no doubt about their order.
PRIORITY = 1e3


@dataclass(frozen=True)
class Sparsity:
    """The set of slopes B whose supports have at most k units.

    Attributes:
        units: What k counts.
        per_class: Whether each class, a column of B, has a support of its own.
        max_features: The most features of all supports together.
        nonnegative: Whether a class's score may only rise with its features.
        projection: The user's own constraint on each support.
    """

    units: Units
    per_class: bool = False
    max_features: int | None = None
    nonnegative: bool = False
    projection: Projection | None = None

    def supports(self, q: int) -> int:
        """Return how many supports a model with q vertex coordinates has.

        Two classes' scores mirror each other, so they have one, unless signs tell them apart.
        """
        return q if self.per_class and (q > 2 or self.nonnegative) else 1

    @property
    def is_plain(self) -> bool:
        """Whether any k whole units make a support."""
        return self.projection is None and not self.units.limited

    def energy(self, B: Tensor) -> Tensor:
        """Return each feature's energy ``(..., J, p)`` in slopes ``(..., q, p)``."""
        squares = self.wanted(B).square()
        return squares.sum(-2, keepdim=True) if self.supports(B.shape[-2]) == 1 else squares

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

    def support(self, energy: Tensor, k: int | Tensor) -> Tensor:
        """Return the mask of the features that the projection keeps, given their energies."""
        kept = self.units.kept
        energy = self._allowed(energy).masked_fill(kept, torch.inf)
        return (self.units.rank(energy) < k) & (energy >= 0)

    def project(self, B: Tensor, k: int, usable: Tensor) -> Tensor:
        """Return the nearest slopes ``(..., q, p)`` in the set; ``usable`` features vary."""
        return B * self.support(torch.where(usable, self.energy(B), EXCLUDED), k)

    def _allowed(self, energy: Tensor) -> Tensor:
        """Return the energies, with the features that the user's projection drops excluded."""
        if self.projection is None:
            return energy
        return energy.masked_fill(~self._ask_user(energy), EXCLUDED)

    def _ask_user(self, energy: Tensor) -> Tensor:
        assert self.projection is not None
        norms, kept = energy.clamp_min(0), self.units.kept
        largest = norms.amax(-1, keepdim=True)
        norms = torch.where(kept, torch.where(largest > 0, PRIORITY * largest, 1), norms)
        mask = self.projection(norms)
        if not (isinstance(mask, Tensor) and mask.dtype == torch.bool):
            got = f"a tensor of {mask.dtype}" if isinstance(mask, Tensor) else type(mask).__name__
            raise InputError(
                f"projection must return a boolean tensor, true for the features to keep; got {got}"
            )
        if mask.shape != norms.shape:
            raise InputError(
                f"projection was given norms of shape {tuple(norms.shape)}, and must return a "
                f"mask of that shape; got {tuple(mask.shape)}. The features are on the last axis"
            )
        mask = mask.to(kept.device)
        if self.units.n_kept and (kept & ~mask).any():
            raise InputError("projection does not allow all of the features in keep together")
        return mask

    def on(self, index: Tensor, sample: Tensor) -> "Restricted":
        """Return the same set on the columns at positions ``(..., J, m)``.

        The user's projection is called in the dtype and on the device of ``sample``.
        """
        units = self.units.on(index, precise_device(index.device))
        return Restricted(**vars(self) | {"units": units}, whole=self, index=index, sample=sample)


@dataclass(frozen=True, kw_only=True)
class Restricted(Sparsity):
    """A sparsity set on a few columns of X. All others have no energy."""

    whole: Sparsity
    index: Tensor
    sample: Tensor

    def _ask_user(self, energy: Tensor) -> Tensor:
        own, index = like(energy.clamp_min(0), self.sample), self.index.expand_as(energy)
        norms = own.new_zeros(*own.shape[:-1], 1 + len(self.whole.units.kept))
        norms.scatter_add_(-1, index, own)
        mask = pad(self.whole._ask_user(norms[..., 1:].contiguous()), (1, 0))
        return mask.gather(-1, index).to(energy.device)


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
    projection: Projection | None = None,
) -> Sparsity:
    """Check the user's description of the set. ``SparseVDA`` documents the arguments."""
    units = make_units(n_features, keep, groups, k_per_group, device, noun)
    if max_features is not None and max_features < units.n_kept:
        raise InputError(
            f"max_features={max_features} is less than the {units.n_kept} {units.noun} that are "
            "always kept"
        )
    if not (projection is None or callable(projection)):
        raise InputError(f"projection must be a function, got {projection!r}")
    return Sparsity(units, per_class, max_features, nonnegative, projection)
