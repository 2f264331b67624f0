"""One fit of one head, from the user's data to the solution in the head."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchvda.core.design.wrap import as_design
from torchvda.core.feature_scale import looks_like_counts
from torchvda.core.notes import advice
from torchvda.core.precision import solver_mode
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.core.weights import class_indices, row_weights, without_ignored
from torchvda.nn.collapse import LastFit, check_constant, check_risk
from torchvda.optim.paper.algorithm1 import PaperSolver
from torchvda.optim.schedule import Annealing
from torchvda.optim.search.stepper import Stepper
from torchvda.optim.solution import Fits
from torchvda.optim.solve import Algorithm, resolve_algorithm, warn_unconverged
from torchvda.optim.step import Progress

if TYPE_CHECKING:
    from torchvda.nn.base import VDAModule


class Fitting:
    """A head's problem and its solver. Arguments are those of :class:`ProximalDistance`."""

    def __init__(
        self,
        head: "VDAModule",
        X: Matrix,
        y: Labels,
        sample_weight: Weights,
        class_weight: ClassWeights,
        algorithm: Algorithm,
        warm_start: bool,
    ) -> None:
        head.check_place()
        head.check_algorithm(algorithm)
        y, sample_weight = without_ignored(y, sample_weight)
        self.head = head
        self.algorithm = settings = resolve_algorithm(algorithm)
        self.device = head.vertices.device
        self.warm_start = warm_start
        self.last = head.last_fit()
        with solver_mode(self.device):
            design = as_design(X, self.device)
            labels = class_indices(y, head.num_classes, self.device)
            weights = row_weights(labels, head.num_classes, sample_weight, class_weight, design)
            head.check_rows(design, labels)
            self.offsets = head.find_offsets(design, weights[None])
            scaled = head.on_scale(design, self.offsets)
            self.problems, self.basis = head.make_problems(scaled, labels, weights[None])
            counts = self.offsets is None and looks_like_counts(design, weights > 0)
            size = head.fitted_size(self.problems)
            start = head.last_solution(self.problems, size) if warm_start else None
            self.solver = (
                Stepper(self.problems, size, settings, start)
                if isinstance(settings, Annealing)
                else PaperSolver(self.problems, [size], settings, start)
            )
        if counts:
            warnings.warn(
                "The features look like skewed counts, on which a few large values can decide "
                f"the fit. Use {advice(feature_scale='auto')} to take their logarithms.",
                stacklevel=3,
            )
        if absent := self.problems.resolved.absent:
            named = f"class {absent[0]} has" if len(absent) == 1 else f"classes {list(absent)} have"
            warnings.warn(f"{named} no training rows, and will not be predicted", stacklevel=3)

    def run(self) -> None:
        """Solve to the end, without the cost of describing each step."""
        with solver_mode(self.device):
            while not self.solver.finished:
                self.solver.step()
        self.publish()

    def step(self) -> Progress:
        """Take one step, and describe it."""
        with solver_mode(self.device):
            self.solver.step()
            progress = self.solver.progress()
        return replace(progress, size=self.head.k_of_step(progress.size))

    def publish(self) -> None:
        """Put the current iterate into the head."""
        head, solver, weight = self.head, self.solver, None
        with solver_mode(self.device):
            fits = solver.iterate
            assert fits is not None
            if solver.finished:
                readout = head.fit_readout(self.problems, fits)
                fits, weight = readout.judged(fits), readout.weight
        head.take_offsets(self.offsets)
        head.take_solution(self.problems.resolved, self.basis, fits, weight)
        if not solver.finished:
            return
        assert head.summary is not None
        head.summary = replace(head.summary, recipe=solver.recipe)
        if not fits.converged.all():
            warn_unconverged(fits.sizes, self.algorithm)
        if self.last is not None:
            self._check_collapse(self.last, fits)

    def _check_collapse(self, last: LastFit, fits: Fits) -> None:
        """Compare with the last fit. A cold fit may be of another task, with another risk."""
        varies = self.head.varying_features(self.problems, self.basis)
        if not check_constant(last, varies) and self.warm_start:
            check_risk(last, fits.risk(self.problems.resolved.ridge), self.problems)

    def fingerprint(self) -> tuple[str, Tensor]:
        """Return the settings as text, and sums that tell this data from other data.

        Saved states hold it, so it must stay the same from release to release.
        """
        problems = self.problems
        units, resolved = problems.sparsity.units, problems.resolved
        shape = (problems.total_rows, problems.columns.width, str(problems.weights.dtype))
        kept = units.kept.nonzero().flatten().tolist()
        structure: tuple[object, ...] = (kept, *units.as_lists(), problems.sparsity.per_class)
        if problems.sparsity.max_features or problems.sparsity.nonnegative:
            structure += (problems.sparsity.max_features, problems.sparsity.nonnegative)
        if problems.sparsity.projection is not None:
            structure += ("projection",)
        algorithm = None if self.algorithm == Annealing() else self.algorithm
        text = repr((shape, self.solver.sizes, algorithm, structure))
        with solver_mode(self.device):
            sums = problems.columns.transpose_times(problems.targets * problems.weights[:, None])
            sums = problems.design.reduce(sums).abs().mean((0, 2))
        numbers = [*resolved.epsilon, *resolved.ridge, *problems.samples, *sums.tolist()]
        return text, torch.tensor(numbers, dtype=torch.float64, device="cpu")
