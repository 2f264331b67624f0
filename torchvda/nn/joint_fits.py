"""Many fits of a head whose sizes all choose among the same columns, made as one solve."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from torchvda.core.design.interface import Design
from torchvda.core.design.moments import sample_size
from torchvda.core.design.streamed import standardized
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.precision import solver_mode
from torchvda.core.types import Matrix
from torchvda.nn.base import VDAModule, check_readout
from torchvda.nn.kernel_basis import KernelBasis, kernel_design
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.problem import Resolved
from torchvda.optim.search.plan import make_plan
from torchvda.optim.solution import Fits
from torchvda.optim.solve import Algorithm, solve


@dataclass(frozen=True)
class JointSolve:
    """The solutions of problems that went through the solver together."""

    members: list[int]
    resolved: Resolved
    bases: list[KernelBasis] | None
    solutions: list[Fits]
    readouts: list[Tensor] | None


@dataclass(frozen=True)
class JointFits:
    """Solutions of G problems at S sizes."""

    head: VDAModule
    sizes: tuple[int, ...]
    n_rows: int
    parts: list[JointSolve]

    def _join(self, values: Sequence[Sequence[Tensor]]) -> Tensor:
        """Join each part's batches of sizes, and put the problems back in order."""
        joined = [torch.cat(list(part), 1) for part in values]
        if len(joined) == 1:
            return joined[0]
        members = joined[0].new_tensor([g for p in self.parts for g in p.members], dtype=torch.long)
        return torch.cat(joined)[members.argsort()]

    @property
    def objective(self) -> Tensor:
        """Risk plus ridge penalty, shape ``(G, S)``."""
        return self._join([[fits.objective for fits in part.solutions] for part in self.parts])

    @property
    def converged(self) -> Tensor:
        """Whether each fit met its tolerance, shape ``(G, S)``."""
        return self._join([[fits.converged for fits in part.solutions] for part in self.parts])

    def selected(self) -> Tensor:
        """Return the features in use, ``(G, S, p)``; for a kernel the rows of X, ``(G, S, n)``."""
        masks = []
        for part in self.parts:
            usable = (part.resolved.scale > 0).to(part.solutions[0].index.device)
            mask = torch.cat([fits.selected(usable) for fits in part.solutions], 1)
            if part.bases is not None:
                by_row = mask.new_zeros(*mask.shape[:2], self.n_rows)
                for g, basis in enumerate(part.bases):
                    by_row[g][:, basis.rows] = mask[g][:, : len(basis.rows)]
                mask = by_row
            masks.append([mask])
        return self._join(masks)

    def predict(self, X: Matrix, readout: str | None = None) -> Tensor:
        """Return every model's class indices, shape ``(G, S, rows)``."""
        rule = check_readout(self.head.readout if readout is None else readout)
        device = self.head.vertices.device
        design = as_design(X, device)
        self.head.check_width(design.n_features)
        with solver_mode(device):
            classes = [self._classify(part, design.take(part.members), rule) for part in self.parts]
        return self._join(classes).long()

    def model(self, k: int) -> VDAModule:
        """Return a new head with the first problem's solution at k."""
        part = self.parts[0]
        assert part.readouts is not None
        place = next(i for i, fits in enumerate(part.solutions) if k in fits.sizes)
        fits = part.solutions[place]
        readout = part.readouts[place][:, fits.sizes.index(k), None]
        # The head that gave the settings may have moved to another device since.
        head = self.head.with_k(k, device=fits.coef.device)
        head.take_solution(part.resolved, part.bases, fits.at(k), readout)
        return head

    def _classify(self, part: JointSolve, design: Design, rule: str) -> list[Tensor]:
        V, resolved = self.head.vertices, part.resolved
        design = self.head.on_scale(design, self.head.offsets, whole=False)
        if part.bases is not None:
            design = kernel_design(part.bases, design, resolved.scale.shape[1])
        if rule == "softmax" and part.readouts is None:
            raise InputError("these fits were made without the softmax readout")
        columns = standardized(design, resolved.mean, resolved.scale, V.dtype)
        classes = []
        for i, fits in enumerate(part.solutions):
            weight = part.readouts[i] if part.readouts and rule == "softmax" else V @ fits.coef
            G, S, c, m = weight.shape
            blocks = columns.select(fits.index).blocks(G * S * c)
            scores = (block.times(weight.reshape(G, S * c, m)) for _, block in blocks)
            classes.append(torch.cat([_first_largest(s.unflatten(1, (S, c))) for s in scores], -1))
        if not all(part.sum().isfinite() for part in classes):
            raise InputError("X contains NaN or infinity in a feature that the model uses")
        return classes


def _first_largest(scores: Tensor) -> Tensor:
    """Return ``argmax(-2)`` as floats, NaN where a score is not finite; many times quicker."""
    c = scores.shape[-2]
    top = scores.amax(-2, keepdim=True)
    classes = torch.arange(c, dtype=scores.dtype, device=scores.device)[:, None]
    # The sign is 0 at the top and -1 below it, so c is added to every class that is not at the top.
    first = torch.add(classes, scores.sub_(top).sign_(), alpha=-c).amin(-2)
    nan_unless_finite = top[..., 0, :] * 0
    return first.add_(nan_unless_finite)


def fit_jointly(
    head: VDAModule,
    design: Design,
    labels: Tensor,
    weights: Tensor,
    sizes: tuple[int, ...],
    algorithm: Algorithm,
    readout: bool,
    only_scored: bool,
    **tuned: Sequence[Hyperparameter],
) -> JointFits:
    """Solve all problems and sizes together, as far as their plans agree."""
    with solver_mode(head.vertices.device):
        # Problems share a search only if they would take the same steps alone.
        alike: dict[Any, list[int]] = defaultdict(list)
        samples = sample_size(weights, design)[0].tolist()
        rows = (weights > 0).sum(1).tolist()
        sparsities = {n: head.sparsity(n) for n in set(rows)}
        shapes, q = list(zip(samples, rows, strict=True)), head.vertices.shape[1]
        plans = {(count, n): make_plan(sparsities[n], count, q, sizes) for count, n in set(shapes)}
        for g, (count, n) in enumerate(shapes):
            steps = plans[count, n], sparsities[n].units.count
            alike[g if isinstance(algorithm, Algorithm1) else steps].append(g)

        parts = []
        for members in alike.values():
            own = {name: [values[g] for g in members] for name, values in tuned.items()}
            problems, bases = head.make_problems(
                design.take(members), labels, weights[members], **own
            )
            problems = replace(problems, only_scored=only_scored)
            solutions = solve(problems, sizes, algorithm)
            readouts = None
            if readout:
                fitted = [head.fit_readout(problems, fits) for fits in solutions]
                solutions = [own.judged(fits) for own, fits in zip(fitted, solutions, strict=True)]
                readouts = [own.weight for own in fitted]
            parts.append(JointSolve(members, problems.resolved, bases, solutions, readouts))
    return JointFits(head, sizes, design.n_rows, parts)
