"""The default solver: a walk from the dense fit down a ladder of sizes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchvda.optim.convex.exact import SEARCH_TOLERANCE, fit_support
from torchvda.optim.convex.objective import Data, Objective, masked_inverse
from torchvda.optim.problem import Problems
from torchvda.optim.progress import Progress
from torchvda.optim.search.ladder import entry_size, is_very_wide, rungs
from torchvda.optim.search.moves import MOST_REFUSALS
from torchvda.optim.search.pool import gather_pool
from torchvda.optim.search.rung import descend
from torchvda.optim.search.wide import descend_wide
from torchvda.optim.solution import Fits

#: Features are exchanged in models up to this size. In larger ones a single feature counts for
#: too little to repay a refit.
_EXCHANGE_TO = 39
#: Nor where large groups or many supports make ranking the exchanges cost more operations.
_EXCHANGE_WORK = 2e8
#: How many units from outside the support a rung with exchanges may draw on.
_EXTRA = 20
#: How many iterations the dense fit makes before it knows which rows matter.
_FIRST_ITERATIONS = 5


class Walk:
    """Solves G problems at the given sizes, one rung a step.

    The rungs depend on the data's shape alone, and every size is reached from the rung above it.
    So a size gets the same features whichever other sizes are asked for.

    Args:
        problems: Problems with the same entry size.
        sizes: The sizes to solve, descending.
        start: Solutions at the only size asked for, to refit and improve instead of walking.
    """

    def __init__(self, problems: Problems, sizes: Sequence[int], start: Fits | None = None) -> None:
        self.problems, self.sizes = problems, tuple(sizes)
        top = problems.sparsity.n_units
        self.entry = entry_size(problems.sparsity, min(problems.samples), problems.supports)
        self.wide = self.entry < top
        self.very_wide = is_very_wide(problems.sparsity, min(problems.samples))
        #: The solutions that the next step starts from, and how many steps have been made.
        self.anchor, self.position = None, 0
        self.warm = start is not None and sizes[0] <= self.entry
        if self.warm:
            self.anchor, self.plan = start, [list(sizes)]
            return

        stops = [] if self.very_wide else rungs(self.entry, sizes[-1])
        #: Each step's sizes. The last of them is where the next step starts.
        self.plan = [] if self.wide else [[top]]
        if self.wide and self.entry > sizes[-1]:
            stops.insert(0, self.entry)
        rest = {*sizes, *stops}
        for bound in [*stops, 0]:
            if batch := sorted((k for k in rest if k >= bound), reverse=True):
                self.plan.append(batch)
                rest -= set(batch)

    @property
    def finished(self) -> bool:
        """Whether every size is solved."""
        return self.position == len(self.plan)

    @property
    def max_steps(self) -> int:
        """How many steps there are in all."""
        return len(self.plan)

    def counters(self) -> dict[str, Any]:
        """Return what must be restored, beside the anchor, to resume."""
        return {"position": self.position, "plan": self.plan, "warm": self.warm}

    def progress(self) -> Progress:
        """Describe the last step of the first problem. This costs a pass over X."""
        problems, anchor = self.problems, self.anchor
        assert anchor is not None
        p, sparsity = problems.scale.shape[1], problems.sparsity
        B, active = anchor.spread(anchor.coef, p)[:, 0], anchor.spread(anchor.active, p)[0, 0]
        gradient = self._dense(B.flatten(1)[:, None])[1][0].view_as(B[0])
        slopes, kept = B[0, :, 1:], active[:, 1:] & problems.usable[:1]
        pull = sparsity.energy(gradient[:, 1:]).masked_fill(kept, 0).max()
        weakest = sparsity.energy(slopes).masked_fill(~kept, torch.inf).min()
        numbers = (
            anchor.risk(problems.penalty.view(-1))[0, 0],
            anchor.objective[0, 0],
            (slopes - sparsity.project(slopes, self.sizes[-1], problems.usable[:1])).norm(),
            (gradient * active).norm(),
            (pull / weakest.clamp_min(1e-30)).sqrt(),
        )
        return Progress(anchor.sizes[0], *map(float, numbers))

    @cached_property
    def _dense(self) -> Objective:
        problems = self.problems
        return Objective(Data.of(problems, problems.columns), list(range(len(problems))))

    @cached_property
    def _metric(self) -> Tensor | None:
        return None if self.wide else self._dense.metric()

    def step(self) -> list[Fits]:
        """Take the next rung, and return the sizes that it solved of those asked for."""
        solved = []
        for found, final in self._rung(self.plan[self.position]):
            self.anchor = found.only(found.sizes[-1:])
            if final.sizes:
                solved.append(final)
        self.position += 1
        if self.finished:
            self.anchor = solved[-1].only(self.sizes[-1:])
        return solved

    def _rung(self, sizes: list[int]) -> Iterator[tuple[Fits, Fits]]:
        problems, anchor = self.problems, self.anchor
        if anchor is None and self.wide:
            solved = descend_wide(problems, self.entry, sizes)
            return ((fits, fits.only(self.sizes)) for fits in solved)
        if anchor is None:
            dense = self._dense_fit()
            return iter([(dense, dense.only([]))])
        # The pool must not depend on the sizes asked for, so it is judged by the rung's bottom.
        extra = _EXTRA if self._patience(anchor.sizes[0] // 2 + 1) else 0
        pool = gather_pool(problems, anchor, extra, self._metric)
        onward = self.position + 1 < len(self.plan)
        return descend(problems, pool, sizes, self.sizes, self._patience, onward)

    def _patience(self, k: int) -> int:
        """Return how hard to search at a size: the harder, the more one feature counts."""
        if k == 0 or ((k > _EXCHANGE_TO or self.very_wide) and not self.warm):
            return 0
        sparsity, supports = self.problems.sparsity, self.problems.supports
        p = len(sparsity.kept)
        columns = min(p, supports * (2 * k + _EXTRA) * p / sparsity.n_units)
        if supports * columns**3 > _EXCHANGE_WORK:
            return 0
        return MOST_REFUSALS if k <= 10 else 2 if k <= 20 else 1

    def _dense_fit(self) -> Fits:
        """Fit all features roughly. If that size is asked for, the first rung finishes it."""
        problems, objective = self.problems, self._dense
        assert self._metric is not None
        G, q, m, top = objective.G, objective.q, objective.m, problems.sparsity.n_units
        index = torch.arange(m, device=problems.weights.device).expand(G, -1)
        active = torch.ones(G, 1, m, dtype=torch.bool, device=index.device)
        objective = objective.with_inverse(masked_inverse(self._metric, active[:, 0]))

        x = problems.weights.new_zeros(G, 1, q * m)
        best = fit_support(objective, x, active, SEARCH_TOLERANCE, first=_FIRST_ITERATIONS)
        supports = active[:, None].expand(-1, -1, problems.supports, -1)
        coef = best.x.view(G, 1, q, m)
        return Fits((top,), index, coef, supports, best.value[:, 0], best.finished[:, None])
