"""The default solver for one problem and one size, a value of rho at a time."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchvda.optim.problem import Problems
from torchvda.optim.schedule import Annealing
from torchvda.optim.search.anneal import Annealer
from torchvda.optim.search.finish import finish
from torchvda.optim.search.pool import Pool
from torchvda.optim.search.solver import Search
from torchvda.optim.search.warm import keeps_previous
from torchvda.optim.solution import Fits
from torchvda.optim.step import Progress, Recipe, describe_fit


class Stepper:
    """The first step also finds the working set. The last also exchanges, and fits exactly.

    Args:
        problems: One problem.
        k: Its size.
        schedule: The values of rho.
        start: A model that a warm refit may keep the features of.
    """

    recipe: Recipe | None
    _position: int
    _previous: Tensor | None
    _annealing: tuple[Annealer, Tensor] | None
    _solution: Fits | None

    def __init__(self, problems: Problems, k: int, schedule: Annealing, start: Fits | None) -> None:
        self.problems, self.sizes, self.schedule = problems, (k,), schedule
        self._search = Search(problems, schedule)
        (self._stage,) = self._search.plan([k])
        self.max_steps = schedule.steps if self._stage.targets else 1
        previous = None if start is None else start.supports(problems.usable)
        self.resume(None, {"position": 0, "previous": previous, "recipe": None})

    @property
    def finished(self) -> bool:
        """Whether the fit has ended."""
        return self._solution is not None

    @property
    def rho(self) -> float:
        """The penalty of the last step, or of the first before there has been one."""
        return self.schedule.rho(max(self._position - 1, 0)) if self._stage.targets else 0.0

    @property
    def iterate(self) -> Fits | None:
        """The coefficients on the working set, and in the end the solution."""
        if self._annealing is None:
            return self._solution
        annealer, coef = self._annealing
        pool, value = annealer.pool, annealer.pool.objective(coef)[0].view(1, 1)
        active = pool.real[:, None].to(coef.device)
        coef = coef.view(1, 1, -1, active.shape[3])
        return Fits(self.sizes, pool.index, coef, active, value, torch.zeros_like(value).bool())

    def step(self) -> None:
        """Solve at the next value of rho."""
        is_last, supports = self._position + 1 == self.max_steps, None
        if self._stage.targets:
            annealer, coef = self._annealing or self._search.start(self._stage)
            coef = annealer.step(coef, self._position)
            self._annealing = annealer, coef
            supports = self._search.select(annealer, coef) if is_last else None
        if is_last:
            self._finish(supports)
        self._position += 1

    def _finish(self, supports: Tensor | None) -> None:
        (solution,) = finish(self.problems, self._stage, supports)
        self.recipe = self._search.recipe(self._stage)
        if self.recipe is not None and self._previous is not None:
            (previous,) = finish(self.problems, self._stage, self._previous)
            if keeps_previous(self.problems, previous, solution):
                solution, self.recipe = previous, replace(self.recipe, kept_previous=True)
        self._annealing, self._solution = None, solution

    def progress(self) -> Progress:
        """Describe the last step."""
        if self._annealing is not None:
            annealer, coef = self._annealing
            return annealer.describe(coef, self._position - 1)
        assert self._solution is not None
        updates = self.schedule.updates if self._stage.targets else 0
        return describe_fit(self.problems, self._solution, self.sizes[0], self.rho, updates)

    def counters(self) -> dict[str, Any]:
        """Return what :meth:`resume` needs beside the iterate."""
        return {
            "position": self._position,
            "previous": None if self._previous is None else self._previous.cpu(),
            "recipe": self.recipe and vars(self.recipe),
        }

    def resume(self, iterate: Fits | None, counters: dict[str, Any]) -> None:
        """Go on from a saved step."""
        self._position = counters["position"]
        previous = counters["previous"]
        self._previous = None if previous is None else previous.to(self.problems.weights.device)
        self.recipe = counters["recipe"] and Recipe(**counters["recipe"])
        self._solution = iterate if self._position == self.max_steps else None
        self._annealing = None
        if iterate is not None and self._solution is None:
            pool = Pool(self._search.annealed, iterate.index)
            annealer = Annealer(pool, self._stage, self.schedule)
            self._annealing = annealer, iterate.coef.view(1, 1, -1)
