"""Exchanges under the readout's loss: one unit leaves and another enters, if that clearly wins."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import positions
from torchvda.core.precision import like
from torchvda.optim.problem import Problems
from torchvda.optim.search.plan import Stage
from torchvda.optim.search.pool import Pool, Supports, gather, scatter
from torchvda.optim.search.quadratic import Quadratic
from torchvda.optim.search.screen import squared_gradients, with_candidates
from torchvda.optim.search.stepwise import exit_turns
from torchvda.optim.search.trials import best_swaps
from torchvda.optim.solution import Fits

#: The most rounds. Each support makes at most one swap in a round.
_ROUNDS = 4


def improve(problems: Problems, start: Fits, stage: Stage, part: slice, outsiders: int) -> Tensor:
    """Exchange within some targets' supports, and prune them to their sizes ``(G, S, J, p)``.

    Args:
        problems: The problems, under the readout's loss.
        start: The supports of all of the stage's targets, with coefficients to start from.
        stage: The stage.
        part: Which of its targets to take. Each becomes a problem of its own.
        outsiders: How many other units may enter. With none, the supports are only pruned.
    """
    targets, G = stage.targets[part], len(problems)
    owners = [g for g in range(G) for _ in targets]
    pool = Pool(problems.take(owners), start.index[owners])
    active = start.active[:, part].flatten(0, 1)
    coef = start.coef[:, part].reshape(len(owners), 1, -1)
    k = pool.real.new_tensor([target.k for target in targets] * G, dtype=torch.long).view(-1, 1, 1)
    # When all classes swap at once the gradients change much, so they look at X a second time.
    for substitutes in (True, False) if outsiders and problems.supports > 1 else (True,):
        pool, best = _with_outsiders(pool, active, coef, outsiders, substitutes)
        if outsiders:
            _exchange_(pool, best, k)
        active, coef = best.active, best.coef

    # A smaller size drops the units that cost least. Counted from the end, it keeps the last k.
    dropped = max(max(target.k - target.sizes[-1] for target in targets), 0)
    turns = exit_turns(pool, best.model, active, dropped)
    size = pool.sparsity.units.touched(active) - 1
    from_end = (size - turns).masked_fill_(~active, torch.inf).unflatten(0, (G, -1))
    which = [t for t, target in enumerate(targets) for _ in target.sizes]
    sizes = turns.new_tensor([k for target in targets for k in target.sizes]).view(-1, 1, 1)
    index = pool.index.unflatten(0, (G, -1))[:, which]
    return Pool(problems, index).spread(from_end[:, which] <= sizes)


def _with_outsiders(
    pool: Pool, active: Tensor, coef: Tensor, count: int, substitutes: bool
) -> tuple[Pool, Supports]:
    """Fit the supports, and add the units that could replace one of theirs, or else add most."""
    places = positions(active[..., 1:]).to(pool.index.device)
    support = Pool(pool.problems, pool.index.take_along_dim(places, 2))
    coef = support.fit(gather(coef, places, pool.index.shape[2])).x
    G, _, inside = support.index.shape
    B, pool = coef.view(G, -1, inside), support
    if count:
        gain = squared_gradients(support, _lacking_one(support, B) if substitutes else coef)
        pool = with_candidates(support, gain, count)
    padding = 0, pool.index.shape[2] - inside
    coef = pad(B, padding).view(G, 1, -1)
    return pool, Supports.at(pool, pad(support.real, padding), coef, pool.metric(coef))


def _exchange_(pool: Pool, best: Supports, k: Tensor) -> None:
    """Improve each problem's supports in place, until no swap stands.

    To swap the only unit is too long a step to predict well. So after a refusal, such a support
    goes on to the next likeliest swaps.
    """
    is_single = (k.view(-1) == pool.sparsity.units.n_kept + 1).tolist()
    live, refusals = list(range(len(k))), [0] * len(k)
    for _ in range(_ROUNDS):
        own, now = pool.take(live), best.take(live)
        active, coef = best_swaps(own, now, k[live], [refusals[g] for g in live])
        moved, won = (active != now.active).flatten(1).any(1), []
        if moved.any():
            if active.shape[1] > 1:
                coef = _refit(own, now.model, active, coef)
            new = Supports.at(own, active, coef, now.model.metric)
            is_lower = (new.value < now.value).view(-1).to(moved.device)
            won = (moved & is_lower).nonzero()[:, 0].tolist()
        if won:
            best.update_([live[i] for i in won], new.take(won))
        for i, g in enumerate(live):
            refusals[g] = 0 if i in won else refusals[g] + 1
        if not (live := [g for g in live if is_single[g] or not refusals[g]]):
            return


def _lacking_one(support: Pool, B: Tensor) -> Tensor:
    """Return the mean of the models that lack one unit."""
    size = support.sparsity.units.touched(support.real & support.free).clamp_min(1)
    slopes = B[..., 1:] * like(1 - 1 / size, B)
    return torch.cat([B[..., :1], slopes], 2).view(len(B), 1, -1)


def _refit(pool: Pool, model: Quadratic, active: Tensor, coef: Tensor) -> Tensor:
    """Fit the classes together, after each has moved as if the others stood still."""
    width = pool.index.shape[2]
    pool, places = pool.narrowed(active)
    best = pool.fit(gather(coef, places, width), model.select(places).metric)
    return scatter(best.x, places, width)
