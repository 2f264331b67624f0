"""Which features a nonlinear model uses, how it weights them, and its bandwidth and ridge."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from torchvda.optim.nonlinear.eliminate import eliminate
from torchvda.optim.nonlinear.ridge import WIDE, KernelRidge
from torchvda.optim.nonlinear.sample import Sample
from torchvda.optim.nonlinear.screen import evidence, marginal_effects
from torchvda.optim.problem import Problems
from torchvda.optim.solve import solve

#: The most rows on which features and kernels are compared.
ROWS = 3000
#: The most features that are screened in pairs, and that elimination starts from.
_MOST_FEATURES = 1024
#: Of more, it starts from this many units of the linear search, and those of the screen.
_LINEAR_UNITS = 200
_SCREENED_UNITS = 60
#: At first, a feature that does not stand out has this share of the weight of one that does.
_DOUBTFUL = 0.2
#: With fewer samples than this and than features, a kernel fits noise, and the linear search is
#: followed. Even its leave-one-out loss is then no guide, as the features were chosen on all rows.
_FEW_SAMPLES = 250
#: The other bandwidth that is tried, for classes that come in many small clusters.
_NARROW = 0.5


def choose_kernels(problems: Problems, sizes: Sequence[int]) -> Iterator[KernelRidge]:
    """Yield the best kernel for each of the descending sizes of one linear problem.

    The candidates are the features of the linear search, and those of the elimination with and
    without their weights. The leave-one-out loss decides.
    """
    units = problems.sparsity.units
    few = problems.samples[0] < min(_FEW_SAMPLES, units.count)
    wide = problems.n_features > _MOST_FEATURES and not few
    start = [min(units.n_kept + _LINEAR_UNITS, units.count)] if wide else []
    linear = _linear_supports(problems, sorted({*sizes, *start}, reverse=True))
    found: dict[int, tuple[Tensor, Tensor]] = {}
    pool = None
    wanted = [k for k in sizes if 0 < k <= (start[0] if wide else units.count)]
    if wanted and not few:
        pool, importance = _first_pool(problems, linear[start[0]] if wide else None)
        found = {k: rest for k, *rest in eliminate(problems, pool, importance, wanted)}
    for k in sizes:
        candidates = [(linear[k], None)]
        if k in found:
            features, importance = found[k]
            candidates += [(features, None), (features, importance)]
        yield _best(problems, candidates)


def _linear_supports(problems: Problems, sizes: Sequence[int]) -> dict[int, Tensor]:
    """Return the features of the linear model of each size."""
    supports = {}
    for fits in solve(problems, sizes, None):
        for k, mask in zip(fits.sizes, fits.selected(problems.usable)[0], strict=True):
            supports[k] = mask.nonzero()[:, 0]
    return supports


def _first_pool(problems: Problems, linear: Tensor | None) -> tuple[Sample, Tensor]:
    """Return the features that elimination starts from, and their first weights."""
    p, units = problems.n_features, problems.sparsity.units
    screened = torch.arange(p, device=problems.weights.device)
    if linear is not None:
        screened = marginal_effects(problems).topk(_MOST_FEATURES).indices.sort().values
    sample = Sample.of(problems, screened, ROWS)
    as_linear, as_nonlinear = problems.weights.new_zeros(2, p)
    as_linear[screened], as_nonlinear[screened] = evidence(sample)
    if linear is not None:
        promising = (units.rank(as_nonlinear) < _SCREENED_UNITS) & (as_nonlinear > 0)
        promising[linear] = True
        whole_units = units.total(promising.int())[units.numbers()] > 0
        sample = Sample.of(problems, whole_units.nonzero()[:, 0], ROWS)
    stands_out = (as_linear + as_nonlinear > 0) | units.kept
    importance = torch.ones_like(as_linear).masked_fill_(~stands_out, _DOUBTFUL)
    return sample, importance[sample.features]


def _best(problems: Problems, candidates: Sequence[tuple[Tensor, Tensor | None]]) -> KernelRidge:
    """Return the fit of least loss. All are made on the same rows, so that they compare."""
    union = torch.cat([features for features, _ in candidates]).unique()
    sample = Sample.of(problems, union, ROWS)
    fits = []
    for features, importance in candidates:
        varies = problems.usable[0, features]
        own = sample.select(torch.isin(union, features[varies]))
        weights = (
            own.values.new_ones(len(own.features)) if importance is None else importance[varies]
        )
        fits.append(KernelRidge.fit(own, weights, WIDE))
    best = min(fits, key=lambda fit: fit.loss)
    return min(best, KernelRidge.fit(best.sample, best.stretch, _NARROW), key=lambda fit: fit.loss)
