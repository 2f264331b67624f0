"""The default solver: it grows a model from small, and prunes and exchanges near each size."""

from collections.abc import Sequence
from dataclasses import replace

from torchvda.optim.problem import SOFT, Problems
from torchvda.optim.search.grow import (
    entry_sizes,
    fit_roughly,
    gather_candidates,
    inside,
    kept_only,
    refit_roughly,
)
from torchvda.optim.search.plan import Stage, make_plan, warm_plan
from torchvda.optim.search.project import project
from torchvda.optim.search.prune import finish, prune
from torchvda.optim.solution import Fits
from torchvda.optim.step import Progress, describe_step

#: With more cells, the gradient of every step would add a third to the time of a fit.
_DESCRIBED_CELLS = 10**8


class Search:
    """Solves G problems at the given sizes, one stage of the plan a step.

    The model grows through the same rungs whatever is asked for, and each size is found from the
    rung at or above it. So a size gets the same features whichever other sizes are asked for.

    Args:
        problems: Problems that have the same plan.
        sizes: The sizes to solve, descending.
        start: Solutions at the only size asked for, to improve instead of growing anew.

    Attributes:
        iterate: The solutions that the next step starts from. In the end, those of the last size.
        position: How many steps have been made.
    """

    def __init__(self, problems: Problems, sizes: Sequence[int], start: Fits | None = None) -> None:
        self.problems = problems
        has_ratios = problems.design.ratios is not None
        self._searched = replace(problems, firmness=SOFT) if has_ratios else problems
        self.sizes = tuple(sizes)
        self._shape = problems.sparsity, min(problems.samples), len(problems.targets)
        self._cold_plan = make_plan(*self._shape, self.sizes)
        self.restart(start)

    def restart(self, start: Fits | None) -> None:
        """Go back to the first step."""
        warm = None if start is None else warm_plan(*self._shape, self.sizes[0])
        self.warm = warm is not None
        self.plan = warm or self._cold_plan
        self.iterate = start if self.warm else None
        self.position = 0

    @property
    def max_steps(self) -> int:
        """How many steps there are in all."""
        return len(self.plan)

    @property
    def finished(self) -> bool:
        """Whether every size is solved."""
        return self.position == len(self.plan)

    def counters(self) -> dict[str, int]:
        """Return what :meth:`resume` needs beside the iterate."""
        return {"position": self.position, "warm": self.warm, "log_loss": self._uses_log_loss()}

    def follows(self, counters: dict[str, int]) -> bool:
        """Tell whether :meth:`resume` can go on: not midway in a search under the other loss."""
        is_midway = not counters["warm"] and 0 < counters["position"] < len(self._cold_plan)
        return not is_midway or counters.get("log_loss", False) == self._uses_log_loss()

    def resume(self, iterate: Fits | None, counters: dict[str, int]) -> None:
        """Go on from a saved step."""
        self.restart(iterate if counters["warm"] else None)
        self.iterate = iterate
        self.position = counters["position"]

    def progress(self) -> Progress:
        """Describe the last step of the first problem."""
        assert self.iterate is not None
        is_small = self.problems.total_rows * self.problems.n_features <= _DESCRIBED_CELLS
        return describe_step(self.problems, self.iterate, self.sizes[-1], self.finished or is_small)

    def step(self) -> list[Fits]:
        """Take the next step, and return the sizes that it solved."""
        solved = self._solve_next()
        if self.finished:
            self.iterate = solved[-1].at(solved[-1].sizes[-1])
        return solved

    def run(self) -> list[Fits]:
        """Take the remaining steps, and return the sizes that they solved."""
        solved: list[Fits] = []
        while not self.finished:
            solved += self.step()
        return solved

    def _uses_log_loss(self) -> bool:
        return False

    def _solve_next(self) -> list[Fits]:
        if self.position == len(self.plan.stages):
            solved = list(project(self.problems, self.plan.projected))
        elif self.warm:
            solved = [self._improve(self.plan.stages[0])]
        else:
            solved = self._grow(self.plan.stages[self.position])
        self.position += 1
        return solved

    def _grow(self, stage: Stage) -> list[Fits]:
        start = self.iterate or kept_only(self.problems)
        self.iterate, solved = take_stage(self._searched, start, stage)
        return solved

    def _improve(self, stage: Stage) -> Fits:
        """Refit the given features to the data as it is now, and exchange some."""
        assert self.iterate is not None
        fit = refit_roughly(self._searched, self.iterate)
        pool = gather_candidates(self._searched, fit, stage)
        pool, _ = pool.narrowed(entry_sizes(pool, fit, stage.pool) <= stage.pool)
        return finish(pool, stage.sizes, inside(pool, fit)[:, None], stage.patience)


def take_stage(problems: Problems, fit: Fits, stage: Stage) -> tuple[Fits, list[Fits]]:
    """Return the rough fit at the next rung, or else the given one, and the stage's solutions."""
    pool = gather_candidates(problems, fit, stage)
    size = entry_sizes(pool, fit, max(stage.pool if stage.sizes else 0, stage.next_rung or 0))
    if stage.next_rung is not None:
        fit = fit_roughly(pool.narrowed(size <= stage.next_rung)[0], fit, stage.next_rung)
    return fit, list(prune(pool.narrowed(size <= stage.pool)[0], stage)) if stage.sizes else []
