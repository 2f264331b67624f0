"""Many fits on one X as one solve: folds, replicates, subsamples and grids of settings."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.checks import whole_number
from torchvda.core.design.base import Design
from torchvda.core.design.columns import standardized
from torchvda.core.design.dense import DenseDesign
from torchvda.core.design.moments import sample_size
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.precision import precise, precise_device, solver_mode
from torchvda.core.types import Labels, Matrix
from torchvda.core.weights import class_indices
from torchvda.nn.base import VDAModule, check_readout
from torchvda.nn.kernel_basis import KernelBasis, kernel_design
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.problem import Resolved
from torchvda.optim.readout import fit_readouts
from torchvda.optim.search.ladder import default_sizes, entry_size, is_very_wide
from torchvda.optim.search.rung import BATCH_ELEMENTS
from torchvda.optim.solution import Fits
from torchvda.optim.solve import solve


def resolve_sizes(head: VDAModule, sizes: Any, n_train: int) -> tuple[int, ...]:
    """Return descending sizes from a list, ``"all"``, or None for the default ladder."""
    sparsity = head.sparsity(n_train)
    if sizes is None:
        return default_sizes(sparsity, n_train)
    if isinstance(sizes, str):
        if sizes != "all":
            raise InputError(f"sizes must be a list of sizes or 'all', got {sizes!r}")
        return tuple(range(sparsity.n_units, sparsity.n_kept - 1, -1))
    listed = sizes.tolist() if hasattr(sizes, "tolist") else sizes
    listed = list(listed) if hasattr(listed, "__iter__") else [listed]
    if not listed:
        raise InputError("sizes must hold at least one size")
    if head.keeps_samples:
        largest = max(whole_number("k", k, 0) for k in listed)
        if largest > sparsity.n_units:
            raise InputError(
                f"k={largest} is more than the {sparsity.n_units} candidate samples of a fit"
            )
    return tuple(sorted({sparsity.check_size(k) for k in listed}, reverse=True))


def bytes_per_problem(head: VDAModule, n_rows: int, sizes: Sequence[int], X: Matrix = None) -> int:
    """Estimate the memory that one more problem adds to a batch. X may show that it is streamed."""
    sparsity, c = head.sparsity(n_rows), head.num_classes
    p = len(sparsity.kept)
    pool = min(p, entry_size(sparsity, n_rows) * p // sparsity.n_units + 20)
    held = X is None or head.keeps_samples or as_design(X).in_memory
    supports = c if sparsity.per_class else 1
    columns = 4 * n_rows * p if held else 60 * c * p
    metrics = 12 * max(min(24 * supports * pool**2, BATCH_ELEMENTS), supports * pool**2)
    results = c * (sum(sizes) + len(sizes) * (pool + 4 * min(n_rows, 10_000))) + 6 * c * n_rows
    return (columns + metrics + results) * head.vertices.element_size()


@dataclass(frozen=True)
class Part:
    """The solutions of problems that went through the solver together."""

    members: list[int]
    resolved: Resolved
    bases: list[KernelBasis] | None
    solutions: list[Fits]
    readouts: list[Tensor] | None


@dataclass(frozen=True)
class BatchFits:
    """Solutions of G problems at S sizes."""

    head: VDAModule
    sizes: tuple[int, ...]
    n_rows: int
    parts: list[Part]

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
            usable = (part.resolved.scale > 0).to(self.head.vertices.device)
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
            classes = [self._classify(part, design, rule) for part in self.parts]
        return self._join(classes).long()

    def _classify(self, part: Part, design: Design, rule: str) -> list[Tensor]:
        V, resolved = self.head.vertices, part.resolved
        if part.bases is not None:
            design = kernel_design(part.bases, design, resolved.scale.shape[1])
        if rule == "softmax" and part.readouts is None:
            raise InputError("these fits were made without the softmax readout")
        mean = resolved.mean
        if isinstance(design, DenseDesign) and part.bases is None:
            origin = mean[0].to(design.dtype)
            design, mean = design.shifted(origin, V.dtype), mean - origin
        columns = standardized(design, mean, resolved.scale, V.dtype)
        classes = []
        for i, fits in enumerate(part.solutions):
            A = part.readouts[i] if part.readouts and rule == "softmax" else pad(V, (1, 0))
            weight = A[..., 1:] @ fits.coef
            weight[..., 0] += A[..., 0]
            G, S, c, m = weight.shape
            chosen = columns.streamed(fits.index)
            blocks = (chosen.held() if design.in_memory else chosen).blocks(G * S * c)
            scores = (block.times(weight.view(G, S * c, m)) for _, block in blocks)
            classes.append(torch.cat([_first_largest(s.unflatten(1, (S, c))) for s in scores], -1))
        if not all(part.sum().isfinite() for part in classes):
            raise InputError("X contains NaN or infinity in a feature that the model uses")
        return classes


def _first_largest(scores: Tensor) -> Tensor:
    """Return ``argmax(-2)`` as floats, NaN where a score is not finite; many times quicker."""
    c = scores.shape[-2]
    top = scores.amax(-2, keepdim=True)
    order = torch.arange(c, dtype=scores.dtype, device=scores.device)[:, None]
    return torch.add(order, scores.sub_(top).sign_(), alpha=-c).amin(-2).add_(top[..., 0, :] * 0)


def fit_batch(
    head: VDAModule,
    X: Matrix,
    y: Labels,
    weights: Tensor,
    sizes: Sequence[int],
    *,
    epsilon: Sequence[Hyperparameter] | None = None,
    ridge: Sequence[Hyperparameter] | None = None,
    bandwidth: Sequence[Hyperparameter] | None = None,
    algorithm: Algorithm1 | None = None,
    readout: bool = True,
) -> BatchFits:
    """Fit a path for each row of weights. It never warns; see ``converged``.

    Each problem takes its standardization, its ``"auto"`` values and its kernel basis from its
    own rows of positive weight, and gets the model that a fit on those alone would.

    Args:
        head: Gives the settings, device and dtype; it is not changed.
        X: Features, shape ``(n, p)``.
        y: Class indices.
        weights: Shape ``(G, n)``.
        sizes: From :func:`resolve_sizes`.
        epsilon: One setting a problem, instead of the head's.
        ridge: Likewise.
        bandwidth: Likewise.
        algorithm: Settings of Algorithm 1, which takes the problems one by one.
        readout: Whether to fit the softmax readouts.
    """
    device = head.vertices.device
    with solver_mode(device):
        design, labels = as_design(X, device), class_indices(y, head.num_classes, device)
        weights = precise(weights).to(precise_device(device))
        # Problems share a walk only if they would take the same rungs alone.
        alike: dict[Any, list[int]] = defaultdict(list)
        samples, rows = sample_size(weights, design)[0].tolist(), (weights > 0).sum(1).tolist()
        shapes = {n: head.sparsity(n) for n in set(rows)}
        for g, (count, n) in enumerate(zip(samples, rows, strict=True)):
            supports = head.num_classes if shapes[n].per_class else 1
            shape = shapes[n]
            key = shape.n_units, entry_size(shape, count, supports), is_very_wide(shape, count)
            alike[key if algorithm is None else g].append(g)

        parts = []
        for members in alike.values():
            given = (epsilon, ridge, bandwidth)
            settings = [None if s is None else [s[g] for g in members] for s in given]
            problems, bases = head.make_problems(design, labels, weights[members], *settings)
            solutions = solve(problems, sizes, algorithm)
            readouts = fit_readouts(problems, solutions) if readout else None
            parts.append(Part(members, problems.resolved(), bases, solutions, readouts))
    return BatchFits(head, tuple(sizes), design.n_rows, parts)
