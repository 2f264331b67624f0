"""Which features a nonlinear model uses, how it weights them, and its bandwidth and ridge."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from torchvda.optim.nonlinear.eliminate import eliminate
from torchvda.optim.nonlinear.kernel_exchange import exchange
from torchvda.optim.nonlinear.ridge import FEW_CENTERS, KernelRidge, least
from torchvda.optim.nonlinear.sample import RowSample
from torchvda.optim.nonlinear.screen import evidence, most_different
from torchvda.optim.problem import Problems
from torchvda.optim.solve import solve

#: The most features that are screened in pairs, and that elimination starts from.
_MOST_FEATURES = 1024
#: Of more, it starts from this many units of the linear search, and those of the screen.
_LINEAR_UNITS = 200
_SCREENED_UNITS = 60
#: At first, a feature that does not stand out has this share of the weight of one that does.
_DOUBTFUL = 0.2
#: With fewer samples than this and than features, elimination would fit noise.
_FEW_SAMPLES = 250
#: The most units, beyond the kept ones, of a model that makes exchanges.
_LARGEST_EXCHANGED = 30
#: With few samples, exchanges need this many bits of labels for each bit of the features' choice.
_BITS_OF_LABELS = 1.5
#: The other bandwidth that is tried, for classes that come in many small clusters.
_NARROW = 0.5

#: Features, and their weights in the kernel unless they are all alike.
Candidate = tuple[Tensor, Tensor | None]


def choose_kernels(
    problems: Problems, sizes: Sequence[int], sketch: bool = False
) -> Iterator[KernelRidge]:
    """Yield the best kernel for each of the descending sizes of one linear problem.

    The candidates are the features of the linear search, and those of the elimination with and
    without their weights. The leave-one-out loss decides, and exchanges then improve the winner.
    A ``sketch`` has no exchanges, and its fits have fewer centres.
    """
    centers = FEW_CENTERS if sketch else None
    units = problems.sparsity.units
    few = problems.samples[0] < min(_FEW_SAMPLES, units.count)
    wide = problems.n_features > _MOST_FEATURES
    start = min(units.n_kept + _LINEAR_UNITS, units.count) if wide else units.count
    eliminated = [] if few else [k for k in sizes if units.n_kept < k <= start]
    linear = _linear_supports(problems, {*sizes, start} if wide and eliminated else set(sizes))
    screened = most_different(problems, _MOST_FEATURES)
    found: dict[int, Candidate] = {}
    if eliminated:
        sample, importance = _first_sample(problems, screened, linear[start] if wide else None)
        found = dict(eliminate(problems, sample, importance, eliminated, centers))
    for k in sizes:
        candidates: list[Candidate] = [(linear[k].nonzero()[:, 0], None)]
        if k in found:
            candidates += [(found[k][0], None), found[k]]
        exchanges = not sketch and _exchanges(problems, k, few)
        pool = linear[k] | units.whole(screened) if exchanges else linear[k].clone()
        pool[candidates[-1][0]] = True
        sample = RowSample.of(problems, pool.nonzero()[:, 0])
        best = least([_fit(problems, sample, *candidate, centers) for candidate in candidates])
        if exchanges and len(best.stretch):
            best = least([best, _fit(problems, sample, *exchange(problems, sample, best))])
        yield least([best, KernelRidge.fit(best.sample, best.stretch, _NARROW, centers)])


def _exchanges(problems: Problems, k: int, few: bool) -> bool:
    """Tell whether exchanges are worth their time, and cannot just memorize the labels."""
    units = problems.sparsity.units
    chosen = k - units.n_kept
    in_labels = problems.samples[0] * math.log2(len(problems.vertices))
    safe = not few or in_labels >= _BITS_OF_LABELS * chosen * math.log2(units.count)
    return safe and 0 < chosen <= _LARGEST_EXCHANGED and k < units.count


def _linear_supports(problems: Problems, sizes: set[int]) -> dict[int, Tensor]:
    """Return the features of the linear model of each size, as masks."""
    supports: dict[int, Tensor] = {}
    for fits in solve(problems, sorted(sizes, reverse=True), None):
        supports.update(zip(fits.sizes, fits.selected(problems.usable)[0], strict=True))
    return supports


def _first_sample(
    problems: Problems, screened: Tensor, linear: Tensor | None
) -> tuple[RowSample, Tensor]:
    """Return the features that elimination starts from, and their first weights."""
    units = problems.sparsity.units
    sample = RowSample.of(problems, screened.nonzero()[:, 0])
    as_linear, as_nonlinear = problems.weights.new_zeros(2, problems.n_features)
    as_linear[screened], as_nonlinear[screened] = evidence(sample)
    if linear is not None:
        promising = (units.rank(as_nonlinear) < _SCREENED_UNITS) & (as_nonlinear > 0)
        sample = RowSample.of(problems, units.whole(promising | linear).nonzero()[:, 0])
    stands_out = (as_linear + as_nonlinear > 0) | units.kept
    importance = torch.ones_like(as_linear).masked_fill_(~stands_out, _DOUBTFUL)
    return sample, importance[sample.features]


def _fit(
    problems: Problems,
    sample: RowSample,
    features: Tensor,
    importance: Tensor | None,
    centers: int | None = None,
) -> KernelRidge:
    """Fit a candidate without its constant features."""
    varies = problems.usable[0, features]
    importance = sample.values.new_ones(len(features)) if importance is None else importance
    return KernelRidge.fit(sample.select(features[varies]), importance[varies], centers=centers)
