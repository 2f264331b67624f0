"""A study's cross validation: in full if sizes are named, and else as far as the choice needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.notes import advice
from torchvda.core.types import Matrix
from torchvda.data.batches import Rows
from torchvda.data.memory import copy_rows
from torchvda.nn.base import VDAModule
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.search.plan import make_plan
from torchvda.selection.cross_validation import cross_validate
from torchvda.selection.result import CVResult
from torchvda.selection.sizes import resolve_sizes
from torchvda.selection.splits import Fold, RowIndex, check_folds, fewest_training_rows
from torchvda.selection.store import save_replicate, split
from torchvda.study.folding import Folds
from torchvda.study.growth import FEW_ROWS, RowSample, grow, needed_rows
from torchvda.study.plan import Plan

#: Squares of numbers within this factor of one are safe in float32.
_FLOAT32_REACH = 1e15
#: A table of no more cells than this is quick in float64 too.
_FEW_CELLS = 5000
#: Beyond these, repeated rows cost more than a batch saves. Well below, it gains 2.5 times.
_REPEATED_ROWS, _REPEATED_CELLS = 500, 200_000


@dataclass(frozen=True, eq=False)
class Validator:
    """Cross-validates a head on the training rows, under any labels and folds.

    Attributes:
        head: Unfitted. It gives the settings that are not tuned.
        plan: The sizes, and what else is tuned.
        train: The training rows as the head takes them.
        imputed: Marks the cells that were missing.
    """

    head: VDAModule
    plan: Plan
    train: Rows
    imputed: Matrix

    def search(self, y: RowIndex, folds: Folds, capped: bool = False, **more: Any) -> CVResult:
        """Cross-validate on some labels and folds; ``more`` goes to ``cross_validate``.

        With ``capped``, a kernel head's sizes shrink to what the folds' rows allow.
        """
        plan, head, X = self.plan, self._head, self.train.X
        named = ("epsilons", "ridges", "bandwidths", "criterion", "rule", "memory")
        options = {name: getattr(plan, name) for name in named} | plan.fit_options
        options |= {"sample_weight": self.train.weight, "imputed": self.imputed} | more
        sizes = self._sizes(y, folds)
        if capped and head.unit == "samples" and not isinstance(sizes, str):
            most = min(len(train) for train, _ in folds[0])
            sizes = [min(k, most) if isinstance(k, int) else k for k in sizes]
        if not self._grows:
            return cross_validate(head, X, y, folds, sizes, **options)
        if sample := self._sample(y, options["sample_weight"], folds):
            X, y, folds = copy_rows(X, sample.rows), y[sample.rows], sample.folds(folds)
            imputed = None if self.imputed is None else copy_rows(self.imputed, sample.rows)
            options |= {"sample_weight": sample.weight, "imputed": imputed}
            options |= {"test": _thinned(options["test"], plan.seed)} if options.get("test") else {}
        # The first replicate settles the sizes, so that every job of a split study finds the same.
        folder = options.get("checkpoint")
        pilot = options | {"replicates": None, "checkpoint": folder and folder / "growth"}
        sparsity = head.sparsity(len(y))
        steps = make_plan(sparsity, len(folds[0][0][0]), head.num_classes - 1, sizes)
        result = grow(
            lambda ks: cross_validate(head, X, y, folds[:1], ks, **pilot),
            steps,
            sparsity.units.n_kept,
            head.least_tried_size,
        )
        if len(folds) > 1:
            return cross_validate(head, X, y, folds, result.sizes, **options)
        if folder is not None:
            save_replicate(result, folder)
        return result

    def search_each(self, cases: list[tuple[RowIndex, list[Fold]]], **more: Any) -> list[CVResult]:
        """Search without sample weights, for each pair of labels and folds.

        A small table is repeated once for each class. Any labels are then a choice of its rows, so
        all cases can share a batch as replicates do.
        """
        n, c, X = len(self.train.y), self.head.num_classes, self.train.X
        more |= {"sample_weight": None, "capped": True}
        alike = len({len(folds) for _, folds in cases}) == 1
        is_small = n * c <= min(_REPEATED_ROWS, _REPEATED_CELLS / self.head.in_features)
        if not (is_small and alike and self.head.unit == "features") or self._grows:
            return [self.search(y, [folds], **more) for y, folds in cases]
        rows, labels = np.tile(np.arange(n), c), np.arange(c).repeat(n)
        repeated = Validator(
            self._head,
            replace(self.plan, sizes=self._sizes(cases[0][0], [cases[0][1]])),
            Rows(copy_rows(X, rows), labels, None),
            None if self.imputed is None else copy_rows(self.imputed, rows),
        )
        replicates = [[(a + n * y[a], b + n * y[b]) for a, b in folds] for y, folds in cases]
        return split(repeated.search(labels, replicates, **more))

    def rows(self, folds: Folds) -> Rows | None:
        """Return the rows that the search on these folds uses, unless it uses all."""
        if (sample := self._sample(self.train.y, self.train.weight, folds)) is None:
            return None
        return Rows(copy_rows(self.train.X, sample.rows), self.train.y[sample.rows], sample.weight)

    def shortcuts(self, folds: Folds) -> str:
        """Say how the search spares work, in words that can follow those for the folds."""
        sample = self._sample(self.train.y, self.train.weight, folds)
        text = f", on a random {len(sample.rows):,} of the training samples" if sample else ""
        return text + ", with simplified kernel models" * self._head.is_sketch

    def notes(self, result: CVResult, folds: Folds) -> list[str]:
        """Say what the search on these folds has left undone."""
        largest = self._sizes(self.train.y, folds)[0] if self._grows else 0
        remedy, notes = f"Use {advice(sizes='ladder')} to", []
        if (tried := result.sizes[0]) < largest:
            notes.append(
                f"Cross validation stopped at k = {tried:,}, as the error had ceased to fall "
                f"clearly. {remedy} go on to {largest:,}."
            )
        if shortcuts := self.shortcuts(folds):
            notes.append(
                f"The sizes were compared{shortcuts[1:]}. So their errors can be higher than the "
                f"final model's, and their features can differ. {remedy} validate in full."
            )
        return notes

    @property
    def _grows(self) -> bool:
        """Whether to stop where larger sizes do not help. Algorithm 1 starts from the largest."""
        is_quick = len(self.train.y) <= FEW_ROWS and not self.head.sparsity(1).per_class
        is_paper = isinstance(self.plan.algorithm, Algorithm1)
        return _is(self.plan.sizes, "auto") and not is_paper and not is_quick

    @cached_property
    def _head(self) -> VDAModule:
        """The head that is validated: in float32, if that will do and can hold the columns."""
        head = self.head
        gains = self.plan.rough and len(self.train.y) * head.in_features > _FEW_CELLS
        if gains and head.vertices.dtype == torch.float64:
            least, most = as_design(self.train.X).extremes()
            spans = (most - least)[most > least]
            if torch.cat([spans, 1 / spans, most, -least]).max() < _FLOAT32_REACH:
                head = head.with_k(head.k, dtype=torch.float32)
        return self.as_validated(head)

    def as_validated(self, head: VDAModule) -> VDAModule:
        """Return a head's sketch, if the search makes do with that."""
        return head.sketch() if self._grows else head

    def _sample(self, y: RowIndex, weight: Any, folds: Folds) -> RowSample | None:
        """Return the rows that will do for the choice, unless that takes all of them."""
        if not self._grows or self.head.unit == "samples":
            return None
        sample = needed_rows(y, weight, self.head.in_features, self.plan.seed)
        try:
            if sample:
                check_folds(sample.folds(folds), y[sample.rows], sample.weight)
        except InputError:
            # The user's folds can be so small that the sample misses one.
            return None
        return sample

    def _sizes(self, y: RowIndex, folds: Folds) -> Any:
        sizes, weight = self.plan.sizes, self.train.weight
        if sizes is not None and not (_is(sizes, "largest") or _is(sizes, "auto")):
            return sizes
        weight = np.ones(len(y)) if weight is None else weight
        fewest = fewest_training_rows(check_folds(folds, y, weight), weight)
        if _is(sizes, "largest"):
            return resolve_sizes(self.head, "all", fewest)[:1]
        return [k for k in resolve_sizes(self.head, None, fewest) if k or self.plan.may_be_empty]


def _thinned(test: Rows, seed: int) -> Rows:
    """Return as many of the test rows as the curve of their errors needs."""
    sample = needed_rows(test.y, test.weight, test.X.shape[1], seed)
    rows, weight = (sample.rows, sample.weight) if sample else (np.arange(len(test.y)), test.weight)
    return Rows(copy_rows(test.X, rows), test.y[rows], weight)


def _is(sizes: Any, word: str) -> bool:
    return isinstance(sizes, str) and sizes == word
