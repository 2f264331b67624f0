"""One rung of the walk: from a solution down to a batch of smaller sizes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from torchvda.core.precision import like, precise
from torchvda.optim.convex.exact import SEARCH_TOLERANCE, final_tolerance, fit_support, polish
from torchvda.optim.convex.lbfgs import Minimum
from torchvda.optim.convex.objective import Data, Objective, masked_inverse
from torchvda.optim.problem import Problems
from torchvda.optim.search.active_set import ActiveSet
from torchvda.optim.search.group_moves import GroupMoves
from torchvda.optim.search.moves import Moves
from torchvda.optim.solution import Fits

#: An exchange must lower the objective by this share, and be expected to.
_WORTHWHILE = 5e-4
_MAX_TRIALS = 30
#: Iterations of a final fit before it gets a metric of its own.
_FINAL_STEPS = 45
#: The most numbers that one problem's inverse metrics may take at a time.
BATCH_ELEMENTS = 2**21


def descend(
    problems: Problems,
    pool: Fits,
    sizes: Sequence[int],
    wanted: Sequence[int],
    patience: Callable[[int], int],
    onward: bool,
) -> Iterator[tuple[Fits, Fits]]:
    """Shrink on the surrogate, fit each size exactly, and exchange features while that helps.

    Args:
        problems: The problems.
        pool: Their solutions at one size, on the columns that may be used.
        sizes: The sizes to reach, descending. Each is found from ``pool`` alone, so it does not
            depend on which others are asked for.
        wanted: The sizes to finish at the final tolerance.
        patience: How many exchanges in a row a size may be refused before it stops trying.
        onward: Whether another rung will start from the last size.

    Yields:
        Batches of solutions as the search left them, and the wanted ones among them finished.
    """
    (G, m), J = pool.index.shape, problems.supports
    data = Data.of(problems, problems.columns_at(pool.index))
    metric = Objective(data, list(range(G))).metric(pool.coef.reshape(G, 1, -1))
    moves = (Moves if problems.sparsity.unit is None else GroupMoves)(problems, pool.index, metric)
    active, coef = pool.active[:, 0].to(metric.device), precise(pool.coef).view(G, J, -1, m)
    start = ActiveSet(active, masked_inverse(metric[:, None], active), coef, torch.zeros_like(coef))

    finish = partial(_finish, samples=max(problems.samples) if len(wanted) == 1 else None)

    # Without exchanges the features are known before any fit, which can then go straight to its
    # end. The next rung's start is fitted alone, so that not even its rounding depends on others.
    searching = any(map(patience, sizes))
    most = min(max(BATCH_ELEMENTS // (J * m * m), 1), 32)
    direct = _batches([] if searching else [k for k in sizes if k in wanted], most)
    searched = _batches(sizes if searching else sizes[-1:] if onward else [], most)
    shrunk = moves.shrink(start, pool.sizes[0], [*direct, *searched])
    for batch in direct:
        sets, objective = next(shrunk), Objective(data, [g for g in range(G) for _ in batch])
        done = _as_fits(batch, pool.index, sets, finish(objective, sets, None))
        yield done, done

    for batch, sets in zip(searched, shrunk, strict=True):
        S = len(batch)
        objective = Objective(data, [g for g in range(G) for _ in batch])
        best = _fit(objective, sets)
        allowed = [patience(k) for k in batch] * G
        sets, best = _exchange(objective, moves, sets.at(best.x, best.gradient), best, allowed)
        found = _as_fits(batch, pool.index, sets, best)

        final = [k for k in batch if k in wanted and searching]
        if not final:
            yield found, found.only(final)
            continue
        if len(final) < S:
            chosen = [i for i in range(G * S) if batch[i % S] in final]
            objective, best = objective.take(chosen), best.take(pool.index.new_tensor(chosen))
            sets = sets.take(torch.tensor(chosen, device=metric.device))
        yield found, _as_fits(final, pool.index, sets, finish(objective, sets, best))


def _batches(sizes: Sequence[int], most: int) -> list[Sequence[int]]:
    return [sizes[i : i + most] for i in range(0, len(sizes), most)]


def _finish(
    objective: Objective, sets: ActiveSet, best: Minimum | None, samples: float | None
) -> Minimum:
    """Fit to the final tolerance, from where the search stopped or else from the surrogate."""
    objective = objective.with_inverse(sets.inverse.flatten(0, 1))
    start = _flat(objective, sets) if best is None else best
    scale, tolerance = None if best is None else best.scale, final_tolerance(objective.ridge.dtype)
    best = fit_support(objective, start, sets.active, tolerance, scale=scale, first=_FINAL_STEPS)
    return best if samples is None else polish(objective, best, sets.active, samples)


def _flat(objective: Objective, sets: ActiveSet) -> Tensor:
    return like(sets.coef.view(len(sets.coef), 1, -1), objective.ridge)


def _fit(
    objective: Objective,
    sets: ActiveSet,
    scale: Tensor | None = None,
    target: Tensor | None = None,
) -> Minimum:
    x = _flat(objective, sets)
    objective = objective.with_inverse(sets.inverse.flatten(0, 1))
    return fit_support(objective, x, sets.active, SEARCH_TOLERANCE, target, scale)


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
    objective: Objective, moves: Moves, sets: ActiveSet, best: Minimum, patience: list[int]
) -> tuple[ActiveSet, Minimum]:
    """Try each set's most promising exchanges, until ``patience`` in a row have been refused."""
    as_index = sets.active.new_empty(0, dtype=torch.long).new_tensor
    owners, refused = as_index(objective.owners), [0] * len(patience)
    live = [i for i, allowed in enumerate(patience) if allowed]
    for _ in range(_MAX_TRIALS):
        if not live:
            break
        index = as_index(live)
        trial, promise = moves.propose(
            sets.take(index), owners[index], as_index([refused[i] for i in live])
        )
        hopeful = _places(promise > _WORTHWHILE * precise(best.value).view(-1)[index])
        if not hopeful:
            break
        if len(hopeful) < len(live):
            live, trial = [live[i] for i in hopeful], trial.take(as_index(hopeful))

        target = best.value[live] * (1 - _WORTHWHILE)
        result = _fit(objective.take(live), trial, best.scale[live], target)
        won = _places(result.value.view(-1) < target.view(-1))
        for i in live:
            refused[i] += 1
        if won:
            chosen, index = as_index(won), as_index([live[i] for i in won])
            sets = sets.update(index, trial.at(result.x, result.gradient).take(chosen))
            best = best.update(index.to(best.x.device), result.take(chosen.to(best.x.device)))
            for i in won:
                refused[live[i]] = 0
        live = [i for i in live if refused[i] < patience[i]]
    return sets, best


def _places(mask: Tensor) -> list[int]:
    return [i for i, marked in enumerate(mask.tolist()) if marked]
