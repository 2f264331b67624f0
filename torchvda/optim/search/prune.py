"""Pruning: from a pool down to the sizes that are asked for, and their exact fits."""

from collections.abc import Iterator

from torch import Tensor

from torchvda.optim.convex.exact import fit_support, polish
from torchvda.optim.search.exchange import exchange
from torchvda.optim.search.plan import Stage
from torchvda.optim.search.pool import Pool
from torchvda.optim.solution import Fits

#: The most numbers that one problem's inverse metrics may take at a time.
BATCH_ELEMENTS = 2**21
#: The most sizes in a batch. They all pay for the columns of the largest.
_BATCH_SIZES = 32
#: How many iterations a final fit makes before it gets a metric of its own.
_FINAL_STEPS = 45


def prune(pool: Pool, stage: Stage) -> Iterator[Fits]:
    """Drop the cheapest unit again and again, and yield the stage's sizes in batches."""
    active = pool.moves.within_limits(pool.model, pool.real)
    if stage.refits_pool:
        pool = pool.refitted(active)
    moves = pool.moves.keeping_first(stage.fixed)
    turns = moves.exit_turns(*pool.model.minimum(active), active, stage.pool - stage.sizes[-1])
    _, J, m = pool.index.shape
    most = min(max(BATCH_ELEMENTS // (J * m * m), 1), _BATCH_SIZES)
    for first in range(0, len(stage.sizes), most):
        sizes = stage.sizes[first : first + most]
        dropped = turns.new_tensor([stage.pool - k for k in sizes]).view(-1, 1, 1)
        yield finish(pool, sizes, turns[:, None] >= dropped, stage.patience)


def finish(pool: Pool, sizes: tuple[int, ...], active: Tensor, patience: int) -> Fits:
    """Improve supports ``(G, S, J, m)`` by exchanges, and fit them to the final tolerance."""
    rough = None
    if patience:
        active, rough = exchange(pool, active, patience)
    width = active.shape[3]
    pool, places = pool.firm().narrowed(active.any(1))
    active = active.take_along_dim(places[:, None], 3) & pool.real[:, None]
    objective, start, _ = pool.start(active)
    if rough is not None:
        coef = rough.x.view(*active.shape[:3], -1, width)
        coef = coef.take_along_dim(places.to(coef.device)[:, None, :, None], 4)
        start = (coef * active.to(coef.device)[:, :, :, None]).view_as(start)
    active = active.flatten(0, 1)
    tolerance = pool.problems.tolerance
    scale = None if rough is None else rough.scale
    best = fit_support(objective, start, active, tolerance, scale=scale, first=_FINAL_STEPS)
    if len(sizes) == 1:
        best = polish(objective, best, active, max(pool.problems.samples))
    return pool.fits(sizes, active, best)
