"""The working set: the columns that annealing chooses among, found by forward selection."""

from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.sparsity import EXCLUDED
from torchvda.optim.convex.exact import ROUGH_TOLERANCE
from torchvda.optim.convex.large import fit_columns
from torchvda.optim.problem import Problems
from torchvda.optim.search.plan import Stage, candidates
from torchvda.optim.search.pool import Pool, gather
from torchvda.optim.search.quadratic import Quadratic
from torchvda.optim.search.screen import entry_gains, squared_gradients, with_candidates
from torchvda.optim.search.stepwise import entry_turns

#: The most columns in use whose products with all of X are worth their time.
_MOST_CROSSED = 90


class WorkingSets:
    """The working sets of G problems. Each holds those before it, so a path grows only once."""

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self._last: dict[tuple[int, ...], tuple[Pool, Tensor]] = {}

    def of(self, stage: Stage) -> tuple[Pool, Tensor]:
        """Return a stage's working set, and coefficients near the ridge fit on it."""
        if not stage.has_gram:
            return self._largest(stage.working_set)
        return self._grown(stage.growth) if stage.growth else self._everything

    def _grown(self, sizes: tuple[int, ...]) -> tuple[Pool, Tensor]:
        units = self.problems.sparsity.units
        if not sizes:
            return self._fitted(units.kept if units.limited else units.whole(units.kept))
        if sizes not in self._last:
            *_, size, larger = units.n_kept, *sizes
            self._last = {sizes: _grow(*self._grown(sizes[:-1]), size, larger)}
        return self._last[sizes]

    @cached_property
    def _everything(self) -> tuple[Pool, Tensor]:
        return self._fitted(self.problems.usable[:, None] | self.problems.sparsity.units.kept)

    def _fitted(self, features: Tensor) -> tuple[Pool, Tensor]:
        problems = self.problems
        pool = Pool.of(problems, features.expand(len(problems), problems.supports, -1))
        return pool, pool.fit(pool.zero()).x

    @cached_property
    def _ridge_fit(self) -> tuple[Pool, Tensor]:
        problems = self.problems
        index = torch.arange(1 + problems.n_features, device=problems.weights.device)
        pool = Pool(problems, index.expand(len(problems), 1, -1), problems.columns)
        real = pool.real.to(index.device)
        return pool, fit_columns(problems, pool.index, pool.columns, real, ROUGH_TOLERANCE).x

    def _largest(self, size: int) -> tuple[Pool, Tensor]:
        """Return the largest units of the fit on all features. The classes share their columns."""
        whole, coef = self._ridge_fit
        units, energy = whole.sparsity.units, whole.energy(coef)
        energy = torch.where(whole.usable, energy, EXCLUDED).masked_fill(units.kept, torch.inf)
        mask = (units.rank(energy) < size) & (energy >= 0) | whole.project(energy, size)
        pool, places = whole.narrowed(mask.any(1, keepdim=True))
        return pool, gather(coef, places, whole.index.shape[2])


def _grow(pool: Pool, coef: Tensor, size: int, larger: int) -> tuple[Pool, Tensor]:
    """Screen all features, add the best candidates one by one, and fit them."""
    problems, (G, J, inside) = pool.problems, pool.index.shape
    units, added = problems.sparsity.units, larger - size
    is_cheap = J == 1 and 1 < inside <= _MOST_CROSSED
    gain = entry_gains(pool, coef) if is_cheap else squared_gradients(pool, coef)
    pool = with_candidates(pool, gain, candidates(units, J, size, added))
    width = pool.index.shape[2]
    coef = pad(coef.view(G, -1, inside), (0, width - inside)).view(G, 1, -1)
    metric = pool.objective.metric(pool.objective.surrogate_weights(coef))
    model = Quadratic.around(metric, coef, pool.objective(coef)[1])
    pool, places = pool.narrowed(entry_turns(pool, model, inside, added) < added)
    return pool, pool.fit(gather(coef, places, width), model.select(places).metric).x
