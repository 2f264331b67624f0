"""One rung of the walk: from a solution down to a batch of smaller sizes."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from torchvda.core.precision import precise
from torchvda.optim.active_set import ActiveSet
from torchvda.optim.exact import SEARCH_TOLERANCE, final_tolerance, fit_support
from torchvda.optim.group_moves import GroupMoves
from torchvda.optim.moves import Moves
from torchvda.optim.objective import Data, Objective, masked_inverse
from torchvda.optim.problems import Fits, Problems
from torchvda.optim.quasi_newton import Minimum

#: An exchange must lower the objective by this share, and be expected to.
_WORTHWHILE = 3e-4
_MAX_EXCHANGES = 20
#: The most numbers that one problem's inverse metrics may take at a time.
_BATCH_ELEMENTS = 2**20


def descend(
    problems: Problems, pool: Fits, sizes: Sequence[int], wanted: Sequence[int], exchange_to: int
) -> Iterator[tuple[Fits, Fits]]:
    """Shrink on the surrogate, fit each size exactly, and exchange features while that helps.

    Args:
        problems: The problems.
        pool: Their solutions at one size, on the columns that may be used.
        sizes: The sizes to reach, descending. Each is found from ``pool`` alone, so it does not
            depend on which others are asked for.
        wanted: The sizes to finish at the final tolerance.
        exchange_to: The largest size at which features are exchanged.

    Yields:
        Batches of solutions as the search left them, and the wanted ones among them finished.
    """
    G, _, q, m = pool.coef.shape
    J = problems.supports
    data = Data.of(problems, problems.columns_at(pool.index))
    metric = Objective(data, list(range(G))).metric(pool.coef.reshape(G, 1, -1))
    moves = (Moves if problems.sparsity.unit is None else GroupMoves)(problems, pool.index, metric)
    active, coef = pool.active[:, 0].to(metric.device), precise(pool.coef).view(G, J, -1, m)
    start = ActiveSet(active, masked_inverse(metric[:, None], active), coef, torch.zeros_like(coef))

    most = min(max(_BATCH_ELEMENTS // (J * m * m), 1), 24)
    batches = [sizes[i : i + most] for i in range(0, len(sizes), most)]
    for batch, sets in zip(batches, moves.shrink(start, pool.sizes[0], batches), strict=True):
        S = len(batch)
        objective = Objective(data, [g for g in range(G) for _ in batch])
        best = _fit(objective, sets, SEARCH_TOLERANCE)
        small = [i for i in range(G * S) if 0 < batch[i % S] <= exchange_to]
        sets, best = _exchange(objective, moves, sets.at(best.x, best.gradient), best, small)
        found = _as_fits(batch, pool.index, sets, best)

        final = [k for k in batch if k in wanted]
        if not final:
            yield found, found.only(final)
            continue
        if len(final) < S:
            chosen = [i for i in range(G * S) if batch[i % S] in final]
            objective = objective.take(chosen)
            sets = sets.take(torch.tensor(chosen, device=metric.device))
        best = _fit(objective, sets, final_tolerance(best.x.dtype))
        yield found, _as_fits(final, pool.index, sets, best)


def _fit(
    objective: Objective, sets: ActiveSet, tolerance: float, target: Tensor | None = None
) -> Minimum:
    like = objective.ridge
    x = sets.coef.view(len(sets.coef), 1, -1).to(like.dtype).to(like.device)
    objective = objective.with_inverse(sets.inverse.flatten(0, 1))
    return fit_support(objective, x, sets.active, tolerance, target)


def _as_fits(sizes: Sequence[int], index: Tensor, sets: ActiveSet, best: Minimum) -> Fits:
    (G, m), S = index.shape, len(sizes)
    active = sets.active.view(G, S, -1, m).to(index.device)
    coef, value, finished = (
        best.x.view(G, S, -1, m),
        best.value.view(G, S),
        best.finished.view(G, S),
    )
    return Fits(tuple(sizes), index, coef, active, value, finished)


def _exchange(
    objective: Objective, moves: Moves, sets: ActiveSet, best: Minimum, live: list[int]
) -> tuple[ActiveSet, Minimum]:
    """Try each live set's most promising exchange, until the true objective refuses one."""
    device = sets.coef.device
    owners = torch.tensor(objective.owners, device=device)
    for _ in range(_MAX_EXCHANGES):
        if not live:
            break
        index = torch.tensor(live, device=device)
        trial, promise = moves.propose(sets.take(index), owners[index])
        value = precise(best.value).view(-1)[index]
        hopeful = (promise > _WORTHWHILE * value).nonzero()[:, 0]
        index, trial = index[hopeful], trial.take(hopeful)
        live = index.tolist()
        if not live:
            break
        target = best.value[live] * (1 - _WORTHWHILE)
        result = _fit(objective.take(live), trial, SEARCH_TOLERANCE, target)
        won = (result.value < target).view(-1).nonzero()[:, 0]
        winners = Minimum(
            result.x[won], result.value[won], result.gradient[won], result.finished[won]
        )
        won = won.to(device)
        index, trial = index[won], trial.at(result.x, result.gradient).take(won)
        pairs = zip(sets.tensors(), trial.tensors(), strict=True)
        sets = ActiveSet(*(old.index_copy(0, index, new) for old, new in pairs))
        best = best.update(index.to(best.x.device), winners)
        live = index.tolist()
    return sets, best
