"""One set for many classes, chosen by the loss of the softmax that predicts.

A model is grown under the log loss and then pruned, which ranks its features. Each size takes the
first of them, and VDA is then fitted on those.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.precision import like, precise
from torchvda.optim.problem import Problems
from torchvda.optim.search.exchange import exchange
from torchvda.optim.search.grow import (
    entry_sizes,
    fit_anew,
    fit_roughly,
    gather_candidates,
    inside,
    kept_only,
    refit_pool,
)
from torchvda.optim.search.plan import (
    EXCHANGED_RANKS,
    LARGEST_RANKED,
    PATIENCE,
    RANKING_POOL,
    Stage,
    ranking_plan,
)
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.prune import finish
from torchvda.optim.search.quadratic import Quadratic
from torchvda.optim.search.search import Search
from torchvda.optim.solution import Fits

#: The precision of each weight's prior, which is about that of the readout.
_PRIOR = 0.5


class RankedSearch(Search):
    """Solves shared problems with the softmax readout.

    The first step ranks the features, and its iterate keeps their order. The ranked stages then
    fit their sizes on the first of them.
    """

    def _uses_log_loss(self) -> bool:
        return self._cold_plan.ranked > 0

    def _grow(self, stage: Stage) -> list[Fits]:
        ranked = self.plan.stages[: self.plan.ranked]
        if self.position >= len(ranked):
            if 0 < len(ranked) == self.position:
                # The sizes just above the ranked ones would else lose what those have gained.
                stage = replace(stage, fixed=ranked[-1].rung)
            return super()._grow(stage)
        fit = self.iterate = self.iterate or _ranked_fit(self.problems, ranked)
        if stage is ranked[-1] and stage.next_rung is not None:
            super()._grow(replace(stage, sizes=()))
        return [_fit_leading(self.problems, fit, stage.sizes)] if stage.sizes else []


def _ranked_fit(problems: Problems, stages: Sequence[Stage]) -> Fits:
    """Return a rough fit at the last rung, whose columns stand in the order of their ranks."""
    kept, rung = problems.sparsity.units.n_kept, stages[-1].rung
    smallest = min((k for stage in stages for k in stage.sizes), default=rung)
    # Exchanges move features between ranks, so a size is known only after those below it.
    stops = (kept + step for step in (LARGEST_RANKED, *EXCHANGED_RANKS, 0))
    least = max(stop for stop in stops if stop <= smallest)
    ranking = rank_features(problems.under_log_loss(_PRIOR), RANKING_POOL, least)
    return fit_anew(problems, ranking[..., : 1 + rung], rung)


def rank_features(problems: Problems, count: int, least: int) -> Tensor:
    """Return the positions ``(G, 1, m)`` of the intercept, the kept features and the best others.

    Args:
        problems: Problems with a shared set, under the log loss.
        count: How many others to rank, best first.
        least: The ranking may stop where this many features are left, in any order.
    """
    kept = problems.sparsity.units.n_kept
    growth, pruned = ranking_plan(problems.sparsity.units, count)
    fit = kept_only(problems)
    for stage in growth:
        pool = gather_candidates(problems, fit, stage)
        pool, _ = pool.narrowed(entry_sizes(pool, fit, stage.pool) <= stage.pool)
        fit = fit_roughly(pool, fit, stage.pool)

    # The fit's columns always lead the ranking.
    ranking = fit.index
    for size in pruned:
        pool = _pool_at_minimum(problems, fit)
        turns = pool.moves.exit_turns(
            *pool.model.minimum(pool.real), pool.real, fit.sizes[0] - size
        )
        ranking = _sorted_by(ranking, turns)
        exchanges = size - kept in EXCHANGED_RANKS
        if exchanges or size > least:
            pool, _ = pool.narrowed(turns.isinf())
            fit = refit_pool(pool, like(pool.model.minimum(pool.real)[1], fit.coef), size)
        if exchanges:
            active, fit = _exchanged(problems, fit, ranking[..., : 1 + kept + 2 * (size - kept)])
            ranking = _sorted_by(ranking, active.int())
        if size <= least:
            break
    return ranking


def _sorted_by(ranking: Tensor, key: Tensor) -> Tensor:
    """Sort the first columns by their descending keys. Ties keep their order."""
    order = key.argsort(dim=2, descending=True, stable=True).to(ranking.device)
    return torch.cat([ranking.gather(2, order), ranking[..., key.shape[2] :]], 2)


def _pool_at_minimum(problems: Problems, fit: Fits) -> Pool:
    """Return the pool of a rough fit's columns, whose model takes that fit for its minimum."""
    pool = _pool_at(problems, fit, fit.index)
    coef, metric = precise(fit.coef).transpose(1, 2), pool.model.metric
    return replace(pool, model=Quadratic(metric, coef @ metric))


def _pool_at(problems: Problems, fit: Fits, index: Tensor) -> Pool:
    """Return the pool of columns that start with the fit's, with the model at that fit."""
    coef = pad(fit.coef, (0, index.shape[2] - fit.index.shape[2]))
    return Pool.at(problems, index, problems.columns.select(index), coef.flatten(2))


def _exchanged(problems: Problems, fit: Fits, index: Tensor) -> tuple[Tensor, Fits]:
    """Try exchanges among columns that start with the fit's. Return the support and its fit."""
    pool = _pool_at(problems, fit, index)
    active, best = exchange(pool, inside(pool, fit)[:, None], PATIENCE)
    chosen, places = pool.narrowed(active[:, 0])
    coef = best.x.view(len(problems), 1, -1, index.shape[2])
    coef = coef.take_along_dim(places.to(coef.device)[:, None], 3)
    return active[:, 0], replace(fit, index=chosen.index, coef=coef)


def _fit_leading(problems: Problems, fit: Fits, sizes: tuple[int, ...]) -> Fits:
    """Return the exact fits on the first columns of a rough one."""
    pool = _pool_at(problems, fit, fit.index)
    places = torch.arange(fit.index.shape[2], device=pool.real.device)
    leading = places <= places.new_tensor(sizes).view(-1, 1, 1)
    return finish(pool, sizes, leading & pool.real[:, None], 0)
