"""One cross validation's data and settings, and the fitting and scoring of a batch of its paths."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torchvda.core.design.dense import DenseDesign
from torchvda.core.design.interface import Design
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.precision import precise
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.core.weights import class_indices, row_weights
from torchvda.nn.base import VDAModule
from torchvda.nn.separate_fits import SeparateFits
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.schedule import Annealing
from torchvda.selection.batch import BatchFits, fit_batch
from torchvda.selection.imputer import Imputer
from torchvda.selection.result import Setting
from torchvda.selection.splits import Fold, RowIndex, error_shares, weights_on

_SCORED_AT_ONCE = 1 << 22
#: A larger table gains nothing from a batch that is worth a copy for each fit.
_STACKED_CELLS = 1 << 19


@dataclass(frozen=True)
class Resampler:
    """Rows on the head's device, with their labels and sample weights on the host."""

    design: Design
    y: RowIndex
    weight: NDArray[np.float64]
    gaps: Imputer | None = None

    @classmethod
    def of(
        cls,
        head: VDAModule,
        X: Matrix,
        y: Labels,
        sample_weight: Weights = None,
        imputed: Matrix = None,
    ) -> "Resampler":
        """Check the data and move it to the device. ``imputed`` marks cells that were missing."""
        design = as_design(X, head.vertices.device)
        if design.sharded:
            raise InputError("sharded rows take one fit at a given k; resampling needs all rows")
        if design.n_features != head.in_features:
            raise InputError(
                f"X has {design.n_features} features but the model has {head.in_features}"
            )
        labels = class_indices(y, head.num_classes, torch.device("cpu"))
        if len(labels) != design.n_rows:
            raise InputError(f"X has {design.n_rows} rows but y has {len(labels)}")
        weight = row_weights(labels, head.num_classes, sample_weight).numpy()
        if not weight.any():
            raise InputError("there are no rows with a weight above zero")
        return cls(design, labels.numpy(), weight, Imputer.of(design, imputed))

    def filled_from(self, *rows: RowIndex) -> "Resampler":
        """Return all rows, with any missing values filled in from each problem's rows alone."""
        if self.gaps is None:
            return self
        shared = all(own is rows[0] for own in rows)
        weights = [weights_on(own, self.weight) for own in (rows[:1] if shared else rows)]
        return replace(self, design=self.gaps.filled(weights), gaps=None)

    def can_share_batch(self, head: VDAModule) -> bool:
        """Tell whether fits on different rows can. With gaps each needs a matrix of its own."""
        is_small = self.design.n_rows * self.design.n_features <= _STACKED_CELLS
        return self.gaps is None or (is_small and head.unit == "features")

    def fit_weights(
        self, rows: RowIndex, num_classes: int, class_weight: ClassWeights
    ) -> torch.Tensor:
        """Return the weights of a fit on these rows, with class weights from them alone."""
        weight = torch.from_numpy(weights_on(rows, self.weight))
        if class_weight is None:
            return weight
        return row_weights(torch.from_numpy(self.y), num_classes, weight, class_weight)

    def errors(
        self, fits: BatchFits | SeparateFits, shares: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Sum the shares ``(G or 1, subsets, n)`` of the rows that each model gets wrong.

        Returns:
            The errors, shape ``(G, S, subsets)``.
        """
        y = torch.from_numpy(self.y).to(self.design.device)
        models, share = fits.converged.numel(), torch.from_numpy(shares)
        sums = []
        for rows, block in self._blocks(_SCORED_AT_ONCE // models):
            wrong = precise(fits.predict(block) != y[rows])
            sums.append(wrong @ share[..., rows].to(wrong.device).mT)
        return torch.stack(sums).sum(0).cpu().numpy()

    def _blocks(self, step: int) -> Iterator[tuple[slice, Design]]:
        design = self.design
        if design.n_rows <= step or design.products() is not None:
            yield slice(None), design
            return
        step = max(step if design.in_memory else min(step, _SCORED_AT_ONCE // design.n_features), 1)
        for start in range(0, design.n_rows, step):
            rows = slice(start, min(start + step, design.n_rows))
            yield rows, DenseDesign(design.read(rows).mT)


@dataclass(frozen=True)
class Paths:
    """The paths that a cross validation fits. They are numbered by replicate, fold and setting."""

    head: VDAModule
    samples: Resampler
    test: Resampler | None
    folds: list[list[Fold]]
    settings: tuple[Setting, ...]
    sizes: tuple[int, ...]
    class_weight: ClassWeights
    criterion: str
    algorithm: Annealing | Algorithm1

    @property
    def per_replicate(self) -> int:
        """The number of problems in a replicate."""
        return len(self.folds[0]) * len(self.settings)

    def evaluate(self, problems: range) -> dict[str, NDArray[Any]]:
        """Fit these problems, and return ``CVResult``'s arrays with a row for each."""
        if self.samples.can_share_batch(self.head):
            return self._evaluate(list(problems))
        # Each fold fills in its own values, so only the settings of one fold share an X.
        by_fold = itertools.groupby(problems, lambda g: g // len(self.settings))
        parts = [self._evaluate(list(same)) for _, same in by_fold]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _evaluate(self, problems: list[int]) -> dict[str, NDArray[Any]]:
        head = self.head
        places = [divmod(g % self.per_replicate, len(self.settings)) for g in problems]
        folds = [
            self.folds[g // self.per_replicate][f]
            for g, (f, _) in zip(problems, places, strict=True)
        ]
        samples = self.samples.filled_from(*(train for train, _ in folds))
        tuned = [self.settings[t].changes() for _, t in places]
        grids: dict[str, Any] = {name: [each[name] for each in tuned] for name in tuned[0]}
        weights = [samples.fit_weights(t, head.num_classes, self.class_weight) for t, _ in folds]
        fits = fit_batch(
            head,
            samples.design,
            samples.y,
            torch.stack(weights),
            self.sizes,
            algorithm=self.algorithm,
            readout=head.readout == "softmax",
            only_scored=True,
            **grids,
        )
        shares = [
            [
                error_shares(weights_on(rows, samples.weight), samples.y, self.criterion)
                for rows in f
            ]
            for f in folds
        ]
        errors = samples.errors(fits, np.array(shares))
        arrays = {
            "train_error": errors[..., 0],
            "validation_error": errors[..., 1],
            "converged": fits.converged.cpu().numpy(),
            "packed_supports": np.packbits(fits.selected().cpu().numpy(), axis=-1),
        }
        if self.test is not None:
            share = error_shares(self.test.weight, self.test.y, self.criterion)
            arrays["test_error"] = self.test.errors(fits, share[None, None])[..., 0]
        return arrays
