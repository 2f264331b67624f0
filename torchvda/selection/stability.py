"""Stability selection by subsampling, with the bound of Meinshausen and Bühlmann."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torchvda.core.checks import whole_number
from torchvda.core.design.moments import column_moments
from torchvda.core.errors import InputError
from torchvda.core.sparsity import Sparsity
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.nn.base import VDAModule
from torchvda.optim.solve import Algorithm, resolve_algorithm
from torchvda.selection.batch import bytes_per_problem, fit_batch
from torchvda.selection.budget import BatchRunner, batch_size
from torchvda.selection.cross_validation import warn_unconverged_share
from torchvda.selection.resampling import Resampler
from torchvda.selection.splits import RowIndex

_DRAWS = 50


@dataclass(frozen=True, eq=False)
class StabilityResult:
    """How often each feature is kept by fits on random halves of the rows.

    The bound counts what k counts: groups if there are any, and else columns. Features that are
    always kept take no part in it.

    Attributes:
        k: The size of each fit.
        subsamples: The number of halves.
        frequencies: The share of the fits that keep each column.
        mean_selected: The mean number of freely chosen features in a fit, q in the bound.
        candidates: The number of features to choose from, p in the bound.
    """

    k: int
    subsamples: int
    frequencies: NDArray[np.float64] = field(repr=False)
    mean_selected: float
    candidates: int

    def selected(self, threshold: float = 0.75) -> NDArray[np.intp]:
        """Return the columns kept in at least this share of the fits."""
        _check_threshold(threshold)
        return np.flatnonzero(self.frequencies >= threshold)

    def bound(self, threshold: float = 0.75) -> float:
        """Return ``q² / ((2 threshold - 1) p)``, a bound on the expected false selections."""
        _check_threshold(threshold)
        return self.mean_selected**2 / ((2 * threshold - 1) * max(self.candidates, 1))

    def threshold_for(self, false_selections: float) -> float:
        """Return the lowest threshold at which the bound is this many false selections."""
        least = self.bound(1.0)
        if not false_selections > 0 or false_selections < least:
            raise InputError(
                f"no threshold bounds the false selections by {false_selections}: the least "
                f"bound at k={self.k} is {least:.3g}; use a smaller k"
            )
        return max((1 + least / false_selections) / 2, float(np.nextafter(0.5, 1)))


def _check_threshold(threshold: float) -> None:
    if not 0.5 < threshold <= 1:
        raise InputError(f"threshold must be above 0.5 and at most 1, got {threshold}")


def stability_selection(
    head: VDAModule,
    X: Matrix,
    y: Labels,
    sample_weight: Weights = None,
    *,
    class_weight: ClassWeights = None,
    subsamples: int = 100,
    row_groups: Any = None,
    imputed: Matrix = None,
    seed: int = 0,
    algorithm: Algorithm = None,
    memory: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> StabilityResult:
    """Fit ``head`` at its k on random halves of the rows and count the features kept.

    Halves are stratified by class, and come in complementary pairs.

    Args:
        head: A ``SparseVDA`` or ``NonlinearVDA`` with a k. It is not changed.
        X: Features, without the test rows.
        y: Class indices.
        sample_weight: One weight a row.
        class_weight: ``"balanced"`` or one weight a class.
        subsamples: The number of halves.
        row_groups: One label a row. Rows with the same label stay together, and the halves are
            then not stratified.
        imputed: Marks the cells of X that were missing. Each half fills them with its own means.
        seed: Seeds the halves.
        algorithm: An ``Annealing`` for the default solver, or an ``Algorithm1``.
        memory: Bytes that one batch of fits may use.
        progress: Called with the fits finished and the fits in all.

    Example:
        >>> import torch
        >>> from torchvda import SparseVDA, stability_selection
        >>> y = torch.arange(90) % 3
        >>> X = torch.randn(90, 20) + 9 * torch.eye(20)[7] * y[:, None]
        >>> stable = stability_selection(SparseVDA(20, 3, k=1), X, y, subsamples=10)
        >>> stable.selected(threshold=0.9).tolist()
        [7]
    """
    if head.unit == "samples":
        raise InputError(
            "stability selection chooses features, so it needs a linear or nonlinear model"
        )
    if head.k is None:
        raise InputError("stability selection needs a head with a k")
    algorithm = resolve_algorithm(algorithm)
    subsamples, sizes = whole_number("subsamples", subsamples, 2), (head.k,)
    samples = Resampler.of(head, X, y, sample_weight, imputed)
    design, unit = samples.design, _free_units(head.sparsity(len(samples.y)))
    half = _Halves(samples, row_groups, whole_number("seed", seed, 0))

    def fit(problems: range) -> tuple[NDArray[np.bool_], int]:
        weights = [samples.fit_weights(half(g), head.num_classes, class_weight) for g in problems]
        fits = fit_batch(
            head,
            samples.filled_from(*map(half, problems)).design,
            samples.y,
            torch.stack(weights),
            sizes,
            algorithm=algorithm,
            readout=False,
            only_scored=True,
        )
        return fits.selected()[:, 0].cpu().numpy(), int((~fits.converged).sum())

    size = batch_size(bytes_per_problem(head, design.n_rows, sizes, design), design.device, memory)
    size = size if samples.can_share_batch(head) else 1
    counts, chosen, unconverged = np.zeros(head.in_features), 0, 0
    for batch, (kept, failed) in BatchRunner(size).run(fit, range(subsamples)):
        counts += kept.sum(axis=0)
        chosen += sum(len(np.unique(unit[row & (unit >= 0)])) for row in kept)
        unconverged += failed
        if progress is not None:
            progress(batch.stop, subsamples)
    warn_unconverged_share(unconverged, subsamples, algorithm)
    # A constant column is never chosen, so counting it would make the bound too small.
    varies = column_moments(design, torch.from_numpy(samples.weight))[1].cpu().numpy() > 0
    candidates = len(np.unique(unit[varies & (unit >= 0)]))
    return StabilityResult(head.k, subsamples, counts / subsamples, chosen / subsamples, candidates)


def _free_units(sparsity: Sparsity) -> NDArray[np.intp]:
    """Number each column by what k counts, with -1 for those that are always kept."""
    unit = sparsity.units.numbers().numpy()
    return np.where(np.isin(unit, unit[sparsity.units.kept.numpy()]), -1, unit)


class _Halves:
    """Gives the rows of each subsample; an odd-numbered one complements the one before."""

    def __init__(self, samples: Resampler, row_groups: Any, seed: int) -> None:
        self.rows, self.seed = np.flatnonzero(samples.weight), seed
        self.y = samples.y[self.rows]
        self.block, self.strata = np.arange(len(self.rows)), self.y
        if row_groups is not None:
            if np.shape(row_groups) != samples.y.shape:
                raise InputError(
                    f"row_groups must have shape {samples.y.shape}, got {np.shape(row_groups)}"
                )
            self.block = np.unique(np.asarray(row_groups)[self.rows], return_inverse=True)[1]
            self.strata = np.zeros(self.block.max() + 1, dtype=np.int64)

    def __call__(self, subsample: int) -> RowIndex:
        pair, side = divmod(subsample, 2)
        rng = np.random.default_rng([self.seed, pair])
        for _ in range(_DRAWS):
            # Dealing out the blocks, shuffled within each stratum, halves every stratum.
            order = np.lexsort((rng.random(len(self.strata)), self.strata))
            inside = (order.argsort() % 2 == side)[self.block]
            if all(len(np.unique(self.y[part])) > 1 for part in (inside, ~inside)):
                return self.rows[inside]
        raise InputError("too few rows or row groups to give both halves two classes")
