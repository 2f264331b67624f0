"""A pool: the few columns that the solver works on, and a fit on some of them."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import Columns, is_column, positions
from torchvda.core.precision import precise, precise_device
from torchvda.core.sparsity import EXCLUDED, Restricted
from torchvda.optim.convex.exact import ROUGH_TOLERANCE, fit_support
from torchvda.optim.convex.lbfgs import Minimum
from torchvda.optim.convex.metric import CLASS_METRIC_COLUMNS, masked_inverse
from torchvda.optim.convex.objective import Objective
from torchvda.optim.problem import Problems
from torchvda.optim.search.quadratic import Quadratic


@dataclass(frozen=True)
class Pool:
    """Some columns of each support of G problems. Masks of them have the shape ``(G, J, m)``.

    Attributes:
        problems: The problems.
        index: The columns' positions in X, shape ``(G, J or 1, m)``.
    """

    problems: Problems
    index: Tensor
    _columns: Columns | None = None

    @classmethod
    def of(cls, problems: Problems, features: Tensor) -> "Pool":
        """Return the pool of the features that are marked in ``(G, J or 1, p)``."""
        return cls(problems, positions(features))

    @cached_property
    def columns(self) -> Columns:
        """Their values."""
        return self._columns or self.problems.columns.select(self.index)

    @cached_property
    def objective(self) -> Objective:
        """The objective of one coefficient matrix for each problem."""
        return Objective.of(self.problems, self.index, self.columns)

    @cached_property
    def sparsity(self) -> Restricted:
        """The sparsity set on these columns."""
        return self.problems.sparsity.on(self.index, self.problems.weights)

    @cached_property
    def real(self) -> Tensor:
        """A mask of the columns that are not padding."""
        return is_column(self.index).to(precise_device(self.index.device))

    @cached_property
    def usable(self) -> Tensor:
        """A mask of the features that may be chosen."""
        usable = pad(self.problems.usable, (1, 0))[:, None].take_along_dim(self.index, 2)
        return usable.to(self.real.device)

    @cached_property
    def free(self) -> Tensor:
        """A mask of the features that may enter or leave."""
        return self.usable & ~self.sparsity.units.kept

    def energy(self, coef: Tensor) -> Tensor:
        """Return the features' energies ``(..., J, m)`` in coefficients ``(..., 1, q * m)``."""
        slopes = coef.view(*coef.shape[:-2], -1, self.index.shape[2])
        return precise(self.sparsity.energy(slopes))

    def project(self, energy: Tensor, k: Tensor | int) -> Tensor:
        """Return the mask of the intercept and of the features that the projection keeps."""
        mask = self.sparsity.support(torch.where(self.usable, energy, EXCLUDED), k)
        mask[..., 0] = True
        return mask

    def take(self, problems: list[int]) -> "Pool":
        """Return the pool of some problems. One may be named several times."""
        if (taken := self.problems.take(problems)) is self.problems:
            return self
        at = torch.tensor(problems, device=self.index.device)
        return Pool(taken, self.index[at], self.columns.take(at))

    def narrowed(self, mask: Tensor) -> tuple["Pool", Tensor]:
        """Return the pool of the marked columns, and their places in this one."""
        places = positions(mask[..., 1:])
        at = places.to(self.index.device)
        index = self.index.take_along_dim(at, 2)
        return Pool(self.problems, index, self.columns.select(at)), places

    def spread(self, mask: Tensor) -> Tensor:
        """Return masks ``(..., G, J, m)`` as masks of all features, ``(..., G, J, p)``."""
        mask = mask.to(self.index.device)
        whole = mask.new_zeros(*mask.shape[:-1], 1 + self.problems.n_features)
        return whole.scatter_(-1, self.index.expand_as(mask), mask)[..., 1:]

    def zero(self) -> Tensor:
        """Return coefficients that are all zero."""
        return self.problems.weights.new_zeros(len(self.index), 1, self.objective.ridge.shape[-1])

    def metric(self, coef: Tensor) -> Tensor:
        """Return the metric at some coefficients; see :meth:`Objective.curvature`.

        Under the log loss each class has its own, unless they share very many columns.
        """
        weights = self.objective.curvature(coef)
        if self.index.shape[2] > CLASS_METRIC_COLUMNS:
            weights = self._shared(weights)
        return self.objective.metric(weights)

    def _shared(self, weights: Tensor) -> Tensor:
        return weights.mean(2, keepdim=True) if self.index.shape[1] == 1 else weights

    def fit(self, start: Tensor, metric: Tensor | None = None) -> Minimum:
        """Fit all columns roughly. Without a metric, the start may be far off."""
        if metric is None:
            metric = self.objective.metric(self._shared(self.objective.curvature(start, safe=True)))
        objective = self.objective.with_inverse(masked_inverse(metric, self.real))
        return fit_support(objective, start, self.real, ROUGH_TOLERANCE)


@dataclass(frozen=True)
class Supports:
    """Fitted supports in the pools of G problems.

    Attributes:
        active: The supports, shape ``(G, J, m)``.
        coef: Their fits, shape ``(G, 1, q * m)``.
        value: The objectives there, shape ``(G, 1, 1)``.
        model: The quadratic models there. Their metric stays that of the first fit.
    """

    active: Tensor
    coef: Tensor
    value: Tensor
    model: Quadratic

    @classmethod
    def at(cls, pool: Pool, active: Tensor, coef: Tensor, metric: Tensor) -> "Supports":
        """Evaluate the objective at some coefficients."""
        value, gradient = pool.objective(coef)
        return cls(active, coef, value, Quadratic.around(metric, coef, gradient))

    def take(self, problems: list[int]) -> "Supports":
        """Return those of some problems."""
        model = Quadratic(self.model.metric[problems], self.model.linear[problems])
        return Supports(self.active[problems], self.coef[problems], self.value[problems], model)

    def update_(self, problems: list[int], newer: "Supports") -> None:
        """Replace those of some problems."""
        self.active[problems], self.coef[problems] = newer.active, newer.coef
        self.value[problems], self.model.linear[problems] = newer.value, newer.model.linear


def gather(coef: Tensor, places: Tensor, width: int) -> Tensor:
    """Return coefficients ``(G, 1, q * width)`` at some places ``(G, J or 1, m)``."""
    places = places.to(coef.device)
    chosen = coef.view(len(coef), -1, width).take_along_dim(places, 2) * is_column(places)
    return chosen.view(len(coef), 1, -1)


def scatter(coef: Tensor, places: Tensor, width: int) -> Tensor:
    """Undo :func:`gather`, with zero at the other places."""
    chosen = coef.view(len(coef), -1, places.shape[2])
    whole = chosen.new_zeros(*chosen.shape[:2], width)
    whole.scatter_add_(2, places.to(coef.device).expand_as(chosen), chosen)
    return whole.view(len(coef), 1, -1)
