"""The proximal distance iteration on a working set.

At one value of rho it lowers ``objective(B) + rho / 2 * distance(B)²``, where the distance is from
the sparsity set. Let D mark the rows that the projection zeroes. Then ``|D B|²`` majorizes the
squared distance, and a quadratic with the Hessian H majorizes the objective. The minimum of their
sum is the MM update::

    B <- B - (H + rho D)^-1 (gradient + rho D B)

For VDA's loss ``H = X'X / n + ridge``, and this is ``(H + rho D)^-1 X'Z / n``, with the paper's Z.
"""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from torchvda.core.precision import like
from torchvda.core.sparsity import EXCLUDED
from torchvda.core.units import descending_rank
from torchvda.optim.convex.objective import Objective
from torchvda.optim.schedule import Annealing
from torchvda.optim.search.plan import Stage
from torchvda.optim.search.pool import Pool
from torchvda.optim.solution import Fits
from torchvda.optim.step import Progress


class Annealer:
    """Anneals each of G working sets to S sizes. Coefficients have the shape ``(G * S, 1, q * m)``.

    Args:
        pool: The working sets.
        stage: What they were made for, with the S targets.
        schedule: The values of rho.
    """

    def __init__(self, pool: Pool, stage: Stage, schedule: Annealing) -> None:
        self.pool, self.stage, self.schedule = pool, stage, schedule
        sizes = [target.k for target in stage.targets]
        self._k = pool.real.new_tensor(sizes, dtype=torch.float64).view(-1, 1, 1, 1)
        self._shape = len(pool.index), len(sizes), -1, pool.index.shape[2]
        self.objective = Objective.of(pool.problems, pool.index, pool.columns, len(sizes))

    def step(self, coef: Tensor, step: int) -> Tensor:
        """Project, and make the MM updates of one value of rho."""
        weights = self.objective.surrogate_weights(coef)
        penalty = self._penalty(weights, self.schedule.rho(step), self.kept(coef, step))
        mm_step = self._exact_map(weights, penalty) if self.stage.has_gram else None
        B = coef.view(self._shape)
        for _ in range(self.schedule.updates):
            gradient = self.objective(B.view_as(coef))[1].view_as(B).addcmul_(penalty, B)
            B = B - (mm_step(gradient) if mm_step else self._descent(gradient, weights, penalty))
        return B.view_as(coef)

    def kept(self, coef: Tensor, step: int) -> Tensor:
        """Return the mask ``(G, S, J, m)`` of the projection's columns and the largest others.

        At a fixed k a projection hardly ever changes its first choice. So the number of units
        falls geometrically from the working set's to the projection's, which it reaches before the
        last step. The rows that stay then have time to take over from those that go.
        """
        fall = min((step + 1) / max(self.schedule.steps - 1, 1), 1)
        pool, units, start = self.pool, self.pool.sparsity.units, self.stage.working_set
        energy = pool.energy(coef.unflatten(0, self._shape[:2])).transpose(0, 1)
        if pool.sparsity.is_plain:
            return pool.project(energy, (start * (self._k / start) ** fall).round()).transpose(0, 1)
        final = pool.project(energy, self._k)
        if fall == 1:
            return final.transpose(0, 1)
        energy = energy.masked_fill(final, torch.inf).masked_fill(~pool.usable, EXCLUDED)
        if units.limited:
            # Features then leave one by one, and not with their groups.
            rank, end = descending_rank(energy), (final & pool.usable).sum(3, keepdim=True)
            start = pool.problems.sparsity.units.most_columns(start)
        else:
            rank, end = units.rank(energy), units.touched(final & pool.usable)
        return (final | (rank < (start * (end / start) ** fall).round())).transpose(0, 1)

    def projected(self, coef: Tensor) -> Fits:
        """Return the iterates' projections. Their objectives are those of the iterates."""
        active, (G, S, *_) = self.kept(coef, self.schedule.steps).to(coef.device), self._shape
        value, sizes = self.objective(coef)[0].view(G, S), tuple(t.k for t in self.stage.targets)
        unknown = torch.zeros_like(value, dtype=torch.bool)
        return Fits(sizes, self.pool.index, coef.view(self._shape) * active, active, value, unknown)

    def describe(self, coef: Tensor, step: int) -> Progress:
        """Describe the only iterate after a step."""
        pool, kept, B = self.pool, self.kept(coef, step), coef.view(self._shape)
        rho, (k,) = self.schedule.rho(step), self.stage.sizes
        value, gradient = self.objective(coef)
        penalty = self._penalty(self.objective.surrogate_weights(coef), rho, kept)
        outside = ~pool.project(pool.energy(coef), k).to(B.device)
        return Progress(
            size=int(pool.sparsity.units.touched(kept & pool.usable).max()),
            loss=float(value - (coef * self.objective.shrinkage(coef)).sum() / 2),
            objective=float(value + (penalty * B * B).sum() / 2),
            distance=float((B * outside).norm()),
            gradient_norm=float((gradient.view_as(B) + penalty * B).norm()),
            rho=rho,
            updates=self.schedule.updates,
        )

    def _penalty(self, weights: Tensor, rho: float, kept: Tensor) -> Tensor:
        """Return ``rho D``, times the surrogate's mean curvature, which for VDA's loss is 1."""
        return rho * self._mean(weights) * like(~kept, weights)

    def _mean(self, weights: Tensor) -> Tensor | float:
        problems = self.pool.problems
        return 1.0 if problems.loss.is_bounded else problems.design.reduce(weights.sum(3, True))

    def _exact_map(self, weights: Tensor, penalty: Tensor) -> Callable[[Tensor], Tensor]:
        """Return the product with ``(H + rho D)^-1``."""
        is_constant = self.pool.problems.loss.is_bounded
        H = self._constant_metric if is_constant else self._metric(weights)
        L = torch.linalg.cholesky_ex(H + torch.diag_embed(like(penalty, H))).L

        def solve(gradient: Tensor) -> Tensor:
            rows = like(gradient, L).view(*L.shape[:3], -1, L.shape[3])
            rows = torch.linalg.solve_triangular(L.mT, rows, upper=True, left=False)
            rows = torch.linalg.solve_triangular(L, rows, upper=False, left=False)
            return like(rows.reshape(gradient.shape), gradient)

        return solve

    @cached_property
    def _constant_metric(self) -> Tensor:
        return self._metric(self.pool.problems.weights[:, None, None])

    def _metric(self, weights: Tensor) -> Tensor:
        """Return H as ``(G, S or 1, J, m, m)``. Rounding it only changes the surrogate a little."""
        return self.objective.metric(weights).unflatten(0, weights.shape[:2]).to(weights.dtype)

    def _descent(self, gradient: Tensor, weights: Tensor, penalty: Tensor) -> Tensor:
        """Return the paper's other map, which needs no Gram matrix: an exact line search."""
        problems = self.pool.problems
        diagonal = penalty + self.pool.objective.ridge.view(-1, 1, *gradient.shape[2:])
        direction = gradient / (diagonal + self._mean(weights))
        image = self.pool.columns.times(direction.flatten(1, 2)).unflatten(1, gradient.shape[1:3])
        curvature = problems.design.reduce((image.square_() * weights).sum((2, 3), keepdim=True))
        curvature += (direction.square() * diagonal).sum((2, 3), keepdim=True)
        if (row := self.objective.terms.ratio_row) is not None:
            curvature += (direction @ row.mT).square().sum(2, keepdim=True)
        slope = (direction * gradient).sum((2, 3), keepdim=True)
        return direction * (slope / curvature.clamp_min(1e-30))
