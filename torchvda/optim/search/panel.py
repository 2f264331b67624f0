"""The panel: the features that a budget leaves to all classes together. It does not depend on k."""

from dataclasses import replace

from torch import Tensor

from torchvda.core.precision import like
from torchvda.core.sparsity import Sparsity
from torchvda.optim.problem import Problems
from torchvda.optim.search.grow import gather_candidates, inside
from torchvda.optim.search.plan import can_rank
from torchvda.optim.search.quadratic import TINY
from torchvda.optim.search.ranking import rank_features
from torchvda.optim.search.search import Search
from torchvda.optim.search.stepwise import MOST_PRIOR, stepwise

#: A shared set is grown to the first multiple of the budget, and narrowed to the others in turn.
_MULTIPLES = (2, 1.4, 1.2, 1)
#: To show which of those features they need, the classes choose so many each.
_TRIAL_SIZE = 5


def choose_panel(problems: Problems, budget: int) -> Tensor:
    """Return the features ``(G, budget)``, of which the kept ones come first."""
    units, kept = problems.sparsity.units, problems.sparsity.units.n_kept
    shared = replace(problems, sparsity=Sparsity(units, budget, problems.sparsity.nonnegative))
    grown, ranked, *narrowed = (kept + int(times * (budget - kept)) for times in _MULTIPLES)
    if not can_rank(units, problems.supports, grown - kept):
        (fits,) = Search(shared, [budget]).run()
        priority = fits.selected(problems.usable)[:, 0].int() + 2 * units.kept
        return priority.argsort(dim=1, descending=True, stable=True)[:, :budget]
    ranking = rank_features(shared.under_log_loss(MOST_PRIOR), grown - kept, ranked)
    features = ranking[:, 0, 1 : 1 + ranked] - 1
    for count in narrowed:
        if count < features.shape[1]:
            need = _need(problems.on_features(features), min(kept + _TRIAL_SIZE, count))
            order = need.argsort(dim=1, descending=True, stable=True)
            features = features.gather(1, order[:, :count])
    return features


def _need(problems: Problems, size: int) -> Tensor:
    """Return what the classes would lose by swapping each feature for their best other, ``(G, p)``.

    It is infinite for a kept feature, and zero for one that no class chooses.
    """
    ((own, stage, fit),) = stepwise(problems, [size])
    pool = gather_candidates(own, fit, stage)
    active = inside(pool, fit)
    promises = pool.moves.swap_promises(pool.model, active, pool.model.minimum(active)[0])
    best = promises.unflatten(-1, (active.shape[2], -1)).amax(-1)[..., : fit.index.shape[2]]
    loss = like(best.neg().clamp_min(TINY), fit.coef)
    return fit.spread(loss[:, None], problems.n_features).sum(2)[:, 0, 1:]
