"""The exact fits on given supports, which are the limit of the penalized problem as rho grows."""

from collections.abc import Iterator

from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import is_column, positions
from torchvda.core.precision import like
from torchvda.optim.convex.exact import fit_support, polish
from torchvda.optim.convex.large import fit_columns
from torchvda.optim.convex.metric import inverses_by_size
from torchvda.optim.convex.objective import Objective
from torchvda.optim.problem import Problems
from torchvda.optim.readout import fit_readout
from torchvda.optim.search.plan import Stage
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.quadratic import Quadratic
from torchvda.optim.solution import Fits

#: The most numbers that the temporaries of a batch of sizes may take for one problem.
BATCH_ELEMENTS = 2**21


def finish(problems: Problems, stage: Stage, supports: Tensor | None) -> Iterator[Fits]:
    """Yield the fits on the supports ``(G, S, J, p)`` of a stage's sizes, in batches.

    A stage without supports has all units, or only the kept ones.
    """
    sizes, has_gram = stage.sizes, stage.has_gram
    if supports is None:
        units = problems.sparsity.units
        supports = (units.rank(units.kept.float()) < sizes[0]).expand(len(problems), 1, 1, -1)
    J, widest = supports.shape[2], 1 + int(supports.any(1).sum(-1).max())
    most = max(BATCH_ELEMENTS // (J * widest**2), 1)
    if not has_gram or problems.sparsity.nonnegative:
        most = 1
    for first in range(0, len(sizes), most):
        own, masks = sizes[first : first + most], supports[:, first : first + most]
        fits = _fit(problems, own, masks, has_gram)
        yield _without_zeros(problems, fits, has_gram) if problems.sparsity.nonnegative else fits


def fit_everything(problems: Problems) -> Fits:
    """Return the ridge fit on all features, whatever the constraints."""
    everything = problems.usable.new_ones(len(problems), 1, 1, problems.n_features)
    return _fit(problems, (problems.sparsity.units.count,), everything, has_gram=False)


def _fit(problems: Problems, sizes: tuple[int, ...], supports: Tensor, has_gram: bool) -> Fits:
    G, S = supports.shape[:2]
    union = supports.any(1)
    index = positions(union if has_gram else union.any(1, keepdim=True))
    active = pad(supports, (1, 0), value=True).take_along_dim(index[:, None], 3)
    active &= is_column(index)[:, None]
    pool = Pool(problems, index)
    if has_gram:
        # A rough fit on all of the sizes' columns tells which rows lie in the dead zone.
        rough = pool.fit(pool.zero(), pool.objective.metric(problems.weights[:, None, None]))
        model = Quadratic.around(pool.metric(rough.x), rough.x, rough.gradient)
        inverse = inverses_by_size(model.metric[:, None], active, rough.x.dtype)
        start = like(model.linear[:, None].to(inverse) @ inverse, rough.x).view(G * S, 1, -1)
        objective = Objective.of(problems, index, pool.columns, S)
        objective, mask = objective.with_inverse(inverse.flatten(0, 1)), active.flatten(0, 1)
        best = fit_support(objective, start, mask, problems.tolerance)
        if S == 1:
            best = polish(objective, best, mask, max(problems.samples))
    else:
        polished = not problems.only_scored
        best = fit_columns(
            problems, index, pool.columns, active[:, 0], problems.tolerance, polished
        )
    coef = best.x.view(G, S, -1, index.shape[2])
    return Fits(sizes, index, coef, active, best.value.view(G, S), best.finished.view(G, S))


def _without_zeros(problems: Problems, fits: Fits, has_gram: bool) -> Fits:
    """Take from each class the features on which a non-negative readout has no weight."""
    while True:
        weight = fits.spread(fit_readout(problems, fits).weight, problems.n_features)[..., 1:]
        supports = fits.spread(fits.active, problems.n_features)[..., 1:]
        used = supports & ((weight > 0) | problems.sparsity.units.kept)
        if (used == supports).all():
            return fits
        fits = _fit(problems, fits.sizes, used, has_gram)
