"""Growth: from a fit, find the features that would help it most."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import Columns, is_column, positions
from torchvda.core.precision import like, precise
from torchvda.optim.convex.exact import ROUGH_TOLERANCE, fit_support
from torchvda.optim.convex.metric import inverse_root, masked_inverse, regularized
from torchvda.optim.convex.objective import Objective
from torchvda.optim.losses import LOG_LOSS
from torchvda.optim.problem import Problems
from torchvda.optim.search.plan import Stage
from torchvda.optim.search.pool import MOVES, Pool
from torchvda.optim.search.quadratic import Quadratic, tie_break
from torchvda.optim.solution import Fits

#: The least share of a feature's variance that counts as unexplained; less is rounding error.
_LEAST_SCHUR = 1e-4


def gather_candidates(problems: Problems, fit: Fits, stage: Stage) -> Pool:
    """Return the fit's columns and then the best others, with the quadratic model at the fit.

    This is a stage's only pass over all of X.
    """
    G, J, m = fit.index.shape
    own = problems.columns.select(fit.index)
    objective = Objective.of(problems, fit.index, own)
    x = fit.coef.reshape(G, 1, -1)
    gradient, gain = _screen(problems, fit, own, objective.fit_gradient(x), stage)
    used = fit.spread(fit.active, problems.n_features)[:, 0, :, 1:]
    moves = MOVES[type(problems.sparsity.units)]
    index = torch.cat([fit.index, moves.shortlist(problems, gain, used, stage.candidates)], 2)

    columns = problems.columns.select(index)
    metric = Objective.of(problems, index, columns).metric(objective.curvature(x))
    coef = pad(fit.coef.view(G, J, -1, m), (0, index.shape[2] - m))
    gradient = gradient.unflatten(1, (J, -1)).take_along_dim(index[:, :, None], 3)
    gradient[..., 1:] += problems.ridge[..., None] * coef[..., 1:]
    gradient *= is_column(index)[:, :, None]
    return Pool(problems, index, columns, Quadratic.around(metric, coef, gradient))


def _screen(
    problems: Problems, fit: Fits, own: Columns, in_fit: Tensor, stage: Stage
) -> tuple[Tensor, Tensor]:
    """Return the risk's gradient ``(G, q, 1 + p)``, and each feature's promise ``(G, J, p)``."""
    G, J, m = fit.index.shape
    q = in_fit.shape[1]
    reduce = problems.design.reduce
    ratios = None if problems.ratio_row is None else _ratio_terms(problems.ratio_row, fit)
    if not stage.screens_exactly:
        gradient = reduce(problems.columns.transpose_times(in_fit))
        gradient = gradient if ratios is None else gradient.add_(ratios[0])
        gain = problems.sparsity.energy(problems.sparsity.wanted(-gradient))
    else:
        total = None
        for rows, block in problems.columns.blocks(G * (q + J * m) // 4):
            weighted = own.read(rows).reshape(G, J * m, -1) * problems.weights[:, None, rows]
            part = block.transpose_times(torch.cat([in_fit[..., rows], weighted], 1))
            total = part if total is None else total.add_(part)
        assert total is not None
        gradient, cross = reduce(total).split([q, J * m], 1)
        cross = cross.unflatten(1, (J, m))
        if ratios is not None:
            gradient, cross = gradient + ratios[0], cross + ratios[1]
        gain = _entry_gains(problems, fit, gradient, cross)
    gain = gain[..., 1:] * tie_break(problems.n_features, gain).pow(1e-2)
    return gradient, torch.where(problems.usable[:, None], gain, -1e-30)


def _ratio_terms(ratio_row: Tensor, fit: Fits) -> tuple[Tensor, Tensor]:
    """Return what the ratios' penalty adds to the gradient, and to the columns' inner products."""
    G, J, m = fit.index.shape
    row = ratio_row[:, None]
    own = row.take_along_dim(fit.index, 2)[..., None]
    sums = fit.coef.view(G, J, -1, m) @ own
    return sums.flatten(1, 2) * row, own * row[:, None]


def _entry_gains(problems: Problems, fit: Fits, gradient: Tensor, cross: Tensor) -> Tensor:
    """Return each feature's squared gradient over its Schur complement on the MM surrogate.

    A feature that nearly repeats those in use has a small gradient, but may still add much.
    ``cross``, ``(G, J, m, 1 + p)``, holds the inner products of the fit's columns with all.
    """
    G, J, m = fit.index.shape
    index, real = fit.index[:, :, None], is_column(fit.index)[:, :, None]
    ridge = problems.ridge[..., None]
    gram = cross.take_along_dim(index, 3) * real
    root = like(inverse_root(regularized(gram, precise(problems.ridge))), cross)
    explained = root @ cross
    gradient = gradient.unflatten(1, (J, -1))
    own = gradient.take_along_dim(index, 3) * real
    own[..., 1:] += ridge * fit.coef.view(G, J, -1, m)[..., 1:]
    gradient = gradient - (own @ root.mT) @ explained
    variance = ridge.new_tensor([1 - 1 / n for n in problems.samples]).view(G, 1, 1)
    if problems.ratio_row is not None:
        variance = variance + problems.ratio_row[:, None].square()
    unexplained = (variance - explained.square_().sum(2)).clamp_min_(_LEAST_SCHUR)
    pull = problems.sparsity.wanted(gradient.neg_())
    return pull.square_().sum(2) / unexplained.add_(problems.ridge)


def inside(pool: Pool, fit: Fits) -> Tensor:
    """Mark the fit's columns in a pool that starts with them."""
    missing = pool.index.shape[2] - fit.index.shape[2]
    return pad(fit.active[:, 0], (0, missing)).to(pool.real.device)


def entry_sizes(pool: Pool, fit: Fits, size: int) -> Tensor:
    """Grow the fit greedily to ``size`` units, and return the size at which each column enters."""
    schur, gradient = pool.model.given_first(fit.index.shape[2])
    turns = pool.moves.entry_turns(schur, gradient, inside(pool, fit), size - fit.sizes[0])
    return fit.sizes[0] + 1 + turns


def fit_roughly(pool: Pool, fit: Fits, size: int) -> Fits:
    """Fit all columns of a pool that starts with the fit's, well enough to grow from."""
    if pool.problems.loss is LOG_LOSS:
        # The minimum of its quadratic model can be far worse than the fit.
        return refit_pool(pool, pad(fit.coef, (0, pool.index.shape[2] - fit.index.shape[2])), size)
    objective, start, _ = pool.start(pool.real[:, None])
    return pool.fits((size,), pool.real, fit_support(objective, start, pool.real, ROUGH_TOLERANCE))


def refit_pool(pool: Pool, start: Tensor, size: int) -> Fits:
    """Fit all columns of a pool roughly, under its own metric, from the given coefficients."""
    objective = Objective.of(pool.problems, pool.index, pool.columns)
    objective = objective.with_inverse(masked_inverse(pool.model.metric, pool.real))
    best = fit_support(objective, start.reshape(len(start), 1, -1), pool.real, ROUGH_TOLERANCE)
    return pool.fits((size,), pool.real, best)


def kept_only(problems: Problems) -> Fits:
    """Return a start on the units that are always kept."""
    units = problems.sparsity.units
    kept = units.rank(units.kept.float()) < units.n_kept if units.n_kept else units.kept
    index = positions(kept).expand(len(problems), problems.supports, -1)
    # The log loss's curvature at zero says little about classes of unequal sizes.
    return (fit_anew if problems.loss is LOG_LOSS else _zero)(problems, index, units.n_kept)


def fit_anew(problems: Problems, index: Tensor, size: int) -> Fits:
    """Fit the columns at ``index`` roughly, from zero."""
    return refit_roughly(problems, _zero(problems, index, size))


def _zero(problems: Problems, index: Tensor, size: int) -> Fits:
    coef = problems.weights.new_zeros(len(problems), 1, len(problems.targets), index.shape[2])
    unknown = problems.weights.new_zeros(len(problems), 1)
    return Fits((size,), index, coef, is_column(index)[:, None], unknown, unknown > 0)


def refit_roughly(problems: Problems, fit: Fits) -> Fits:
    """Fit the same columns again, from coefficients that may be far off."""
    objective = Objective.of(problems, fit.index)
    start, active = fit.coef.reshape(len(problems), 1, -1), fit.active[:, 0]
    inverse = masked_inverse(objective.metric(objective.curvature(start, safe=True)), active)
    best = fit_support(objective.with_inverse(inverse), start, active, ROUGH_TOLERANCE)
    return replace(fit, coef=best.x.view_as(fit.coef), objective=best.value[:, 0])
