"""The default solver. Every linear fit takes these steps::

working set -> anneal: project, MM updates, larger rho -> exchanges -> exact fit
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from torchvda.optim.problem import SOFT, Problems
from torchvda.optim.readout import as_readout, first_guess
from torchvda.optim.schedule import Annealing
from torchvda.optim.search.anneal import Annealer
from torchvda.optim.search.exchange import improve
from torchvda.optim.search.finish import BATCH_ELEMENTS, finish
from torchvda.optim.search.plan import Stage, make_plan, shared_working_set
from torchvda.optim.search.working_set import WorkingSets
from torchvda.optim.solution import Fits
from torchvda.optim.step import Recipe

#: While a class's own features are chosen, the prior weighs up to this many samples. With less,
#: a small class is soon fitted but for a few rows, and those alone choose its next features.
_CLASS_PRIOR = 10


class Search:
    """Solves G problems. What it does for a size does not depend on which others are asked for."""

    def __init__(self, problems: Problems, schedule: Annealing) -> None:
        self.problems, self.schedule = problems, schedule

    def solve(self, sizes: Sequence[int]) -> Iterator[Fits]:
        """Yield the solutions at all sizes, in batches."""
        for stage in self.plan(sizes):
            supports = self.select(*self._anneal(stage)) if stage.targets else None
            yield from finish(self.problems, stage, supports)

    def _anneal(self, stage: Stage) -> tuple[Annealer, Tensor]:
        annealer, coef = self.start(stage)
        for step in range(self.schedule.steps):
            coef = annealer.step(coef, step)
        return annealer, coef

    def plan(self, sizes: Sequence[int]) -> tuple[Stage, ...]:
        """Return the stages of some sizes."""
        problems = self.problems
        return make_plan(problems.sparsity, min(problems.samples), len(problems.targets), sizes)

    def start(self, stage: Stage) -> tuple[Annealer, Tensor]:
        """Return the annealing of a stage, and the fit on its working set to start from."""
        pool, coef = (self._within_budget if stage.has_budget else self._working_sets).of(stage)
        return Annealer(pool, stage, self.schedule), coef.repeat_interleave(len(stage.targets), 0)

    def select(self, annealer: Annealer, coef: Tensor) -> Tensor:
        """Project, exchange and prune. Return the supports ``(G, S, J, p)`` of the sizes."""
        stage, annealed = annealer.stage, annealer.projected(coef)
        outsiders = stage.outsiders if self.schedule.exchanges else 0
        if not outsiders and all(target.k <= target.sizes[-1] for target in stage.targets):
            which = [t for t, target in enumerate(stage.targets) for _ in target.sizes]
            return annealed.spread(annealed.active, self.problems.n_features)[:, which, :, 1:]
        allowed = self._panel if stage.has_budget else None
        # Within a budget's few features there is little to fit by chance.
        is_free = self.problems.supports > 1 and not stage.has_budget
        prior = min(stage.working_set, _CLASS_PRIOR) if is_free else 1
        problems = as_readout(replace(self.problems, allowed=allowed), prior)
        start = replace(annealed, coef=first_guess(self.annealed, annealed))
        parts = self._parts(stage)
        return torch.cat([improve(problems, start, stage, part, outsiders) for part in parts], 1)

    def recipe(self, stage: Stage) -> Recipe | None:
        """Return what is done for a stage of one size, unless there is no choice to make."""
        if not stage.targets:
            return None
        (target,) = stage.targets
        exchanges = self.schedule.exchanges and stage.outsiders > 0
        is_judged = exchanges or target.k > target.sizes[0]
        return Recipe(
            algorithm="annealing",
            loss=self.annealed.loss.name,
            steps=self.schedule.steps,
            size=target.k,
            last_loss=as_readout(self.problems).loss.name if is_judged else None,
            exchanges=exchanges,
        )

    @cached_property
    def annealed(self) -> Problems:
        """The problems as they are annealed: under VDA's loss, unless each class has a support.

        That loss fits a class against all the rest. So the class would spend its few features on
        rivals that the others' scores already rule out. The readout's loss does not.
        """
        problems = replace(self.problems, firmness=SOFT)
        return as_readout(problems, _CLASS_PRIOR) if problems.supports > 1 else problems

    @cached_property
    def _working_sets(self) -> WorkingSets:
        return WorkingSets(self.annealed)

    @cached_property
    def _within_budget(self) -> WorkingSets:
        return WorkingSets(replace(self.annealed, allowed=self._panel))

    @cached_property
    def _panel(self) -> Tensor:
        """The features ``(G, p)`` that a budget is spent on: a shared working set of that size."""
        sparsity = replace(self.problems.sparsity, per_class=False, nonnegative=False)
        stage = shared_working_set(sparsity)
        pool, _ = WorkingSets(replace(self.problems, sparsity=sparsity)).of(stage)
        return pool.spread(pool.real)[:, 0]

    def _parts(self, stage: Stage) -> list[slice]:
        """Return the targets that exchange together, which saves calls but copies rows."""
        problems = self.problems
        columns = problems.sparsity.units.most_columns(stage.working_set) * problems.supports
        if len(problems.design.read(slice(0, 0))) > 1:
            # Each problem has a matrix of its own.
            columns += problems.n_features
        copied = problems.total_rows * columns + problems.n_features * len(problems.targets)
        most = max(BATCH_ELEMENTS // (len(problems) * copied), 1)
        return [slice(first, first + most) for first in range(0, len(stage.targets), most)]
