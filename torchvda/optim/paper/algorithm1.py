"""The paper's Algorithm 1: proximal distance iteration with an annealed penalty."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import positions
from torchvda.core.errors import InputError
from torchvda.core.sparsity import EXCLUDED
from torchvda.optim.paper.maps import SteepestDescentMap, Surrogate, SVDMap
from torchvda.optim.problem import Problems
from torchvda.optim.search.finish import fit_everything
from torchvda.optim.solution import Fits
from torchvda.optim.step import Progress, Recipe, describe_fit


@dataclass(frozen=True)
class Algorithm1:
    """Settings of the paper's algorithm. The defaults are those its authors used.

    Attributes:
        update: ``"svd"`` minimizes each surrogate; ``"sd"`` takes a steepest-descent step.
        rho_init: The first penalty; the schedule starts again at each k.
        rho_factor: What each outer step multiplies it by.
        rho_max: Its upper bound.
        max_outer: The most values of rho.
        max_inner: The most updates at one value.
        nesterov_after: The first update that is accelerated.
        gradient_tol: The inner loop stops below this gradient norm.
        distance_tol: The outer loop stops below this distance from the sparsity set,
        progress_tol: or when the distance changes by less than this times one plus itself.

    Example:
        >>> from torchvda import Algorithm1, SparseVDA, fit_path
        >>> y = torch.arange(90) % 3
        >>> X = torch.randn(90, 20) + 9 * torch.eye(20)[7] * y[:, None]
        >>> fit_path(SparseVDA(20, 3), X, y, [1], algorithm=Algorithm1(update="sd")).supports
        (tensor([7]),)
    """

    update: str = "svd"
    rho_init: float = 1.0
    rho_factor: float = 1.2
    rho_max: float = 1e8
    max_outer: int = 100
    max_inner: int = 10_000
    nesterov_after: int = 100
    gradient_tol: float = 1e-3
    distance_tol: float = 1e-3
    progress_tol: float = 0.0

    def __post_init__(self) -> None:
        """Check the settings."""
        if self.update not in ("svd", "sd"):
            raise InputError(f"update must be 'svd' or 'sd', got {self.update!r}")
        least = {
            "rho_init": 1e-30,
            "rho_max": 1e-30,
            "rho_factor": 1,
            "max_outer": 1,
            "max_inner": 1,
        }
        for field in fields(self)[1:]:
            value, bound = getattr(self, field.name), least.get(field.name, 0)
            kind, types = ("whole number", int) if field.type is int else ("number", int | float)
            if not (isinstance(value, types) and bound <= value < math.inf):
                raise InputError(
                    f"{field.name} must be a {kind} of at least {bound}, got {value!r}"
                )

    def rho(self, outer: int) -> float:
        """Return the penalty of an outer step, counted from zero."""
        exponent = math.log(self.rho_init) + outer * math.log(self.rho_factor)
        if exponent >= math.log(self.rho_max):
            return float(self.rho_max)
        return float(self.rho_init * self.rho_factor**outer)


class PaperSolver:
    """Runs Algorithm 1 on one problem, one value of rho a step. It is driven as a Stepper is.

    The first step is the ridge start. Each size starts from the projected solution before it.
    """

    def __init__(
        self,
        problems: Problems,
        sizes: Sequence[int],
        settings: Algorithm1,
        start: Fits | None = None,
    ) -> None:
        # Every update multiplies with all columns.
        self.problems = replace(problems, columns=problems.columns.held())
        self.sizes = tuple(sizes)
        self.settings = settings
        self.iterate = start
        #: How many sizes are solved, and how many values of rho the next one has had.
        self.position, self.outer = 0, 0
        self.max_steps = 1 + len(sizes) * settings.max_outer
        #: The penalty of the last step, or of the first before there has been one.
        self.rho = settings.rho(0)
        self.recipe: Recipe | None = None

    @property
    def finished(self) -> bool:
        """Whether every size is solved."""
        return self.position == len(self.sizes)

    @cached_property
    def _map(self) -> SVDMap | SteepestDescentMap:
        return (SVDMap if self.settings.update == "svd" else SteepestDescentMap)(self.problems)

    def counters(self) -> dict[str, Any]:
        """Return what must be restored, beside the iterate, to resume."""
        recipe = self.recipe and vars(self.recipe)
        return {"position": self.position, "outer": self.outer, "recipe": recipe}

    def resume(self, iterate: Fits | None, counters: dict[str, Any]) -> None:
        """Go on from a saved step."""
        self.iterate = iterate
        self.position = counters["position"]
        self.outer = counters["outer"]
        self.recipe = Recipe(**counters["recipe"]) if counters.get("recipe") else None

    def progress(self) -> Progress:
        """Describe the last step."""
        return self._progress

    def step(self) -> list[Fits]:
        """Solve the penalized problem at the next rho; return the size if that finishes it."""
        if self.iterate is None:
            return self._ridge_start()
        problems, settings, k = self.problems, self.settings, self.sizes[self.position]
        rho, p = settings.rho(self.outer), problems.n_features
        start = Surrogate.at(problems, self.iterate.spread(self.iterate.coef, p)[0, 0], k)
        end, norm, updates = self._inner(start, k, rho)
        before, distance = float(start.distance), float(end.distance)
        objective = float(end.objective(rho))
        self._progress = Progress(k, float(end.risk), objective, distance, norm, rho, updates)
        self.rho = rho

        self.outer += 1
        stalled = abs(distance - before) < settings.progress_tol * (1 + before)
        close = distance < settings.distance_tol or stalled
        if not close and self.outer < settings.max_outer:
            self.iterate = self._as_fits(end.B, problems.sparsity.units.count, False)
            return []
        self.iterate = self._as_fits(end.P, k, close and norm < settings.gradient_tol)
        risk, objective = self.iterate.risk(problems.resolved.ridge), float(self.iterate.objective)
        self._progress = replace(self._progress, loss=risk, objective=objective)
        self.recipe = Recipe("algorithm1", problems.loss.name, self.outer, k)
        self.position, self.outer = self.position + 1, 0
        return [self.iterate]

    def _ridge_start(self) -> list[Fits]:
        units = self.problems.sparsity.units
        self.iterate = fit_everything(self.problems)
        self._progress = describe_fit(self.problems, self.iterate, self.sizes[-1], 0.0, 0)
        if self.sizes[0] < units.count or not self.problems.sparsity.is_plain:
            return []
        self.position = 1
        return [self.iterate]

    def _inner(self, current: Surrogate, k: int, rho: float) -> tuple[Surrogate, float, int]:
        problems, settings = self.problems, self.settings
        ahead, momentum = current, 1
        for m in range(1, settings.max_inner + 2):
            norm = float(torch.linalg.vector_norm(current.gradient(problems, rho)))
            if norm < settings.gradient_tol or m > settings.max_inner:
                break
            new = ahead = Surrogate.at(problems, self._map(ahead, rho), k)
            if m >= settings.nesterov_after and new.objective(rho) < current.objective(rho):
                weight = 1 + (momentum - 1) / (momentum + 2)
                B, fit = current.B.lerp(new.B, weight), current.fit.lerp(new.fit, weight)
                ahead, momentum = Surrogate.at(problems, B, k, fit), momentum + 1
            else:
                momentum = 1
            current = new
        return current, norm, m - 1

    def _as_fits(self, B: Tensor, k: int, converged: bool) -> Fits:
        problems, slopes = self.problems, B[:, 1:]
        sparsity, ridge = problems.sparsity, problems.resolved.ridge[0]
        energy = sparsity.energy(slopes)
        used = sparsity.support(torch.where(problems.usable, energy, EXCLUDED), k) | (energy > 0)
        index = positions(used.any(0, keepdim=True))
        coef, active = B[None, None, :, index[0]], pad(used, (1, 0), value=True)[:, index[0]]
        value = Surrogate.at(problems, B, k).risk + 0.5 * ridge * slopes.square().sum()
        flag = active.new_full((1, 1), converged)
        return Fits((k,), index[None], coef, active[None, None], value.view(1, 1), flag)
