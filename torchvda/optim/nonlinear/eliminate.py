"""Backward elimination on the gradients of a kernel fit.

Near each row the fit is linear. So to drop a feature costs what it does in the linear search, with
the gradients in place of the slopes, and a correlated feature can take over. The features that
stay are then weighted by their gradients, as in recursive feature machines (Radhakrishnan et al.).
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.precision import like, precise
from torchvda.optim.nonlinear.ridge import KernelRidge
from torchvda.optim.nonlinear.sample import RowSample
from torchvda.optim.problem import Problems
from torchvda.optim.search import stepwise
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.quadratic import Quadratic

#: The sizes, beyond the kept units, at which the kernel is fitted anew. Steps are long far from
#: the usual k. They do not depend on k, so a fit and a path keep the same features.
_ROUNDS = (600, 350, 200, 120, 75, 50, 38, 28, 20, 16, 13, 10, 8, 6, 5, 4, 3, 2, 1, 0)
#: A ridge on the features' correlations. It limits how far one feature may stand in for another.
_SHRINKAGE = 0.03
#: Weights help to find a few features in noise. Where this share of the features stands out, they
#: would only let the strongest hide the others, so a round on more units than this has none.
_MOSTLY_USEFUL = 0.8
_LARGEST_WEIGHTED = 50


def eliminate(
    problems: Problems,
    sample: RowSample,
    importance: Tensor,
    sizes: Sequence[int],
    centers: int | None = None,
) -> Iterator[tuple[int, tuple[Tensor, Tensor]]]:
    """Yield each of the descending sizes, its features and their importances.

    Args:
        problems: The linear problem, which says what k counts.
        sample: Rows of the features to start from: whole units, and at least the largest size.
        importance: Their first weights in the kernel, which are 1 for those that stand out.
        sizes: The sizes.
        centers: How many each fit has, if not the usual number.
    """
    units = problems.sparsity.units
    count = len(units.numbers()[sample.features].unique())
    targets = [units.n_kept + size for size in _ROUNDS if units.n_kept + size < count]
    mostly_useful = int((importance == 1).sum()) >= _MOSTLY_USEFUL * len(importance)
    for target in targets or [count]:
        if not sizes:
            return
        if mostly_useful and count - units.n_kept > _LARGEST_WEIGHTED:
            importance = torch.ones_like(importance)
        fit = KernelRidge.fit(sample, importance, centers=centers)
        model, turns = exit_turns(problems, fit, count - target)
        for size in sorted({target, *(k for k in sizes if k >= target)}, reverse=True):
            stay = turns >= count - size
            energy = model.minimum(stay)[1].square().sum(2)[0, 0, 1:]
            stay = stay[0, 0, 1:].to(importance.device)
            importance = like(energy.sqrt(), importance)[stay]
            if size in sizes:
                yield size, (sample.features[stay], importance)
        sample, count = sample.select(sample.features[stay]), target
        sizes = [k for k in sizes if k < target]


def exit_turns(problems: Problems, fit: KernelRidge, count: int) -> tuple[Quadratic, Tensor]:
    """Return the fit's local model, and when each column goes as ``count`` units are dropped."""
    model = _local_model(fit)
    index = pad(fit.sample.features + 1, (1, 0))[None, None]
    pool = Pool(problems, index)
    active = pool.real
    if problems.sparsity.units.limited:
        active = pool.project(model.minimum(active)[1].square().sum(2), index.shape[2])
    return model, stepwise.exit_turns(pool, model, active, count)


def _local_model(fit: KernelRidge) -> Quadratic:
    """Return the squared change in the fit's local linear models, as a function of their slopes."""
    sample = fit.sample
    Z = sample.values - sample.mean(sample.values)
    covariance = precise(Z.T @ (Z * sample.weights) / sample.weights.sum())
    covariance.diagonal().mul_(1 + _SHRINKAGE).add_(1e-6)
    products = fit.gradient_products()
    products /= products.trace().clamp_min(1e-300)
    # Rounding may have left it indefinite.
    products.diagonal().mul_(1 + 1e-6).add_(1e-6 / len(products))
    slopes = torch.linalg.cholesky_ex(products).L.T
    # The moves expect the intercept in the first place.
    metric = torch.block_diag(covariance.new_ones(1, 1), covariance)
    return Quadratic(metric[None, None], (pad(slopes, (1, 0)) @ metric)[None, None])
