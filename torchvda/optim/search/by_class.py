"""Each class's own features, chosen by the loss of the softmax that predicts.

The search is handed the log loss, and VDA is then fitted on the features that it has found.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import positions
from torchvda.optim.problem import Problems
from torchvda.optim.readout import fit_readout
from torchvda.optim.search.class_exchange import exchange_by_class
from torchvda.optim.search.panel import choose_panel
from torchvda.optim.search.plan import class_exchanges, stepwise_plan
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.project import fit_masked
from torchvda.optim.search.prune import finish
from torchvda.optim.search.search import Search
from torchvda.optim.search.stepwise import for_classes, stepwise
from torchvda.optim.solution import Fits

#: How many sizes share one fit of VDA. They all pay for the columns of the largest.
_BATCH_SIZES = 5
#: How often the features that a non-negative readout leaves out are removed; once is usual.
_MOST_REMOVALS = 4


class ClassSearch(Search):
    """Solves per-class problems with the softmax readout, in a single step."""

    @property
    def max_steps(self) -> int:
        """One."""
        return 1

    def _uses_log_loss(self) -> bool:
        return True

    def _solve_next(self) -> list[Fits]:
        problems, sparsity = self.problems, self.problems.sparsity
        self.position = len(self.plan)
        if self.iterate is not None:
            start = replace(self.iterate, coef=fit_readout(problems, self.iterate))
            (fits,) = Search(for_classes(problems, self.sizes[0]), self.sizes, start).run()
            return [_fit_vda(problems, self.sizes, [_mask(fits, problems)])]
        bound = [k for k in self.sizes if sparsity.may_exceed_budget(k, problems.supports)]
        free = self.sizes[len(bound) :]
        return [*_within_budget(problems, bound), *_choose(problems, free)]


def _choose(problems: Problems, sizes: Sequence[int]) -> Iterator[Fits]:
    """Yield the solutions at descending sizes. VDA's own loss chooses the very large ones."""
    large = stepwise_plan(problems.sparsity, problems.supports, sizes).projected
    small = tuple(sizes[len(large) :])
    by_vda = Search(problems, large).run()
    found = {k: fits.at(k) for fits in [*by_vda, *_by_softmax(problems, small)] for k in fits.sizes}
    if problems.sparsity.nonnegative:
        # One size at a time, so that no other has a say in which weights end at zero.
        for k in sizes:
            own = [_mask(found[k], problems)]
            yield _positive(problems, found[k] if k in large else _fit_vda(problems, (k,), own))
        return
    yield from by_vda
    for first in range(0, len(small), _BATCH_SIZES):
        batch = small[first : first + _BATCH_SIZES]
        yield _fit_vda(problems, batch, [_mask(found[k], problems) for k in batch])


def _by_softmax(problems: Problems, sizes: Sequence[int]) -> Iterator[Fits]:
    """Yield the log loss's fits at these sizes."""
    for own, stage, fits in stepwise(problems, sizes):
        exchanges = class_exchanges(problems.sparsity, problems.supports, stage)
        yield exchange_by_class(own, fits, stage) if exchanges else fits


def _mask(fits: Fits, problems: Problems) -> Tensor:
    """Return the supports of one size, shape ``(G, J or 1, p)``."""
    return fits.spread(fits.active, problems.n_features)[:, 0, :, 1:]


def _fit_vda(problems: Problems, sizes: tuple[int, ...], masks: list[Tensor]) -> Fits:
    """Return the exact fits on each size's supports."""
    stacked = torch.stack(masks, 1)
    index = positions(stacked.any(1))
    active = pad(stacked, (1, 0), value=True).take_along_dim(index[:, None], 3)
    zero = problems.weights.new_zeros(len(problems), 1, index[0].numel())
    pool = Pool.at(problems, index, problems.columns.select(index), zero)
    return finish(pool, sizes, active.to(pool.real.device) & pool.real[:, None], 0)


def _positive(problems: Problems, fits: Fits) -> Fits:
    """Take from each class the features on which the readout's weight is zero, unless kept."""
    for _ in range(_MOST_REMOVALS):
        used = fits.spread(fit_readout(problems, fits), problems.n_features)[:, 0, :, 1:] > 0
        used |= problems.sparsity.units.kept
        if not (_mask(fits, problems) & ~used).any():
            break
        if fits.index.shape[1] > 1:
            fits = _fit_vda(problems, fits.sizes, [used])
        else:
            fits = fit_masked(problems, fits.sizes[0], used, polished=False)
    return fits


def _within_budget(problems: Problems, sizes: Sequence[int]) -> Iterator[Fits]:
    """Find one shared set as large as the budget, and let each class choose among its features."""
    if not sizes:
        return
    budget = problems.sparsity.max_features
    assert budget is not None
    features = choose_panel(problems, budget)
    places = pad(features + 1, (1, 0))[:, None]
    within = sorted({min(k, budget) for k in sizes}, reverse=True)
    for fits in _choose(problems.on_features(features), within):
        index = places.take_along_dim(fits.index, 2)
        for k in sizes:
            if min(k, budget) in fits.sizes:
                yield replace(fits.at(min(k, budget)), sizes=(k,), index=index)
