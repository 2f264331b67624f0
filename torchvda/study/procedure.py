"""A study: choose the settings, check the whole procedure, fit, and measure."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torchvda.core.checks import whole_number
from torchvda.core.decision import Decision, decide
from torchvda.core.design.sharded import ShardedDesign
from torchvda.core.errors import InputError, naming
from torchvda.core.ranges import MOST_COLUMNS, Ranges
from torchvda.core.types import Matrix
from torchvda.data.batches import Rows
from torchvda.data.dataset import Dataset
from torchvda.data.standardization import Standardization, restored
from torchvda.data.tables import Encoder
from torchvda.nn.base import VDAModule
from torchvda.nn.fitting import Fitting
from torchvda.optim.step import Progress
from torchvda.selection.importance import explain, number_features
from torchvda.selection.nested import NestedResult, nested_cross_validate
from torchvda.selection.path import fit_path
from torchvda.selection.permutation import PermutationResult, permutation_test
from torchvda.selection.resampling import Resampler
from torchvda.selection.result import CVResult
from torchvda.selection.splits import Fold, RowIndex
from torchvda.selection.stability import StabilityResult, stability_selection
from torchvda.study.comparison import compare_panels
from torchvda.study.folding import Folding, Folds
from torchvda.study.measures import MOST_SITES, HeldOut, Site
from torchvda.study.plan import Plan
from torchvda.study.record import PathModel, Points, Record
from torchvda.study.remarks import study_notes
from torchvda.study.threshold import positive_class, set_threshold
from torchvda.study.validation import Validator
from torchvda.training.progress import Report, announce, progress_bar
from torchvda.training.scores import score

#: Fits a head on the training rows in place, and returns the steps that it took.
FinalFit = Callable[[VDAModule], Sequence[Progress]]


@dataclass(frozen=True, eq=False)
class Study:
    """One data set, one kind of head and one plan.

    Attributes:
        head: Unfitted. It gives the settings that are not tuned, the device and the dtype.
        data: The rows in their own units, with what is known about them.
        plan: What to do.
        make_folds: Returns the folds of all training rows. It is called if they are needed.
        folding: How those are made, and so how to split some of the rows, or other labels.
        train: This process's training rows as the head takes them.
        test: Its test rows, if there are any.
        standardization: What was done to both, if anything.
        processes: How many processes share the rows.
        checkpoint: A folder for finished replicates.
        verbose: Whether to show progress; by default, on a terminal.
    """

    head: VDAModule
    data: Dataset
    plan: Plan
    make_folds: Callable[[], Folds]
    folding: Folding
    train: Rows
    test: Rows | None = None
    standardization: Standardization | None = None
    processes: int = 1
    checkpoint: Path | None = None
    verbose: bool | None = None

    @cached_property
    def folds(self) -> Folds:
        """Each replicate's folds."""
        return self.make_folds()

    @cached_property
    def validator(self) -> Validator:
        """What cross-validates on the training rows."""
        return Validator(self.head, self.plan, self.train, self.data.imputed_train)

    def validate(self, replicates: range | None = None) -> CVResult:
        """Cross-validate, but for the replicates that an earlier attempt has saved."""
        with (
            naming(self.data.feature_names),
            self._progress("Cross-validating", "path") as progress,
        ):
            options: dict[str, Any] = {
                "test": self.test,
                "replicates": replicates,
                "checkpoint": self.checkpoint,
            }
            return self.validator.search(self.train.y, self.folds, progress=progress, **options)

    def run(self, fit: FinalFit | None = None, validation: CVResult | None = None) -> Record:
        """Do all that the plan asks for. Nothing in the record is left on the device.

        Args:
            fit: Makes the final fit, if more is wanted of it than the model.
            validation: The result of :meth:`validate`, if other jobs have computed it.
        """
        with naming(self.data.feature_names):
            return self._run(fit, validation)

    def _run(self, fit: FinalFit | None, validation: CVResult | None) -> Record:
        plan, data = self.plan, self.data
        positive_class(plan, data.labels)
        self.head.check_memory(len(self.train.y))
        nested = self._nested() if plan.outer_folds else None
        if validation is None and plan.validates:
            validation = self.validate()
        head = self._settled(validation)
        path, stability = self._path(head, validation), self._stability(head)
        permutation = self._permuted() if plan.permutations else None
        decision, sites = self._out_of_fold(head)
        comparison = compare_panels(self) if plan.compare else ()
        began = time.perf_counter()
        history = (fit or self._fit)(head)
        seconds = time.perf_counter() - began
        announce("Measuring the model")
        owners = number_features(data.features)
        outer = nested and HeldOut(
            nested.scores,
            data.y_train,
            self._largest,
            data.weights_train,
            None,
            nested.calls,
            False,
        )
        final = restored(head, self.standardization)
        record = Record(
            name=data.name,
            classes=data.labels,
            encoder=data.encoder or Encoder(data.features),
            row_names=data.ids_train if head.unit == "samples" else None,
            train_rows=len(data.y_train),
            largest_class=self._largest,
            groups=None if data.row_groups is None else set(data.row_groups),
            weighted=data.weights_train is not None,
            imputed=data.imputed_train is not None,
            plan=plan,
            head=final,
            importance=explain(head, *self._described, plan.class_weight, owners),
            ranges=self._ranges(final),
            scores={"train": score(head, self.train, self.processes, decision)},
            validation=validation,
            scheme=self._scheme() if validation else "",
            nested=nested,
            out_of_fold=outer or None,
            decision=decision,
            sites=sites,
            comparison=comparison,
            permutation=permutation,
            stability=stability,
            path=path,
            history=history,
            fit_seconds=seconds,
            split=data.split,
            notes=study_notes(data, plan, final) + self._validation_notes(validation),
            credit=data.credit,
        )
        if self.test is None:
            return record
        rows = Rows(data.X_test, data.y_test, data.weights_test)
        return record.tested(rows, data.groups_test, (head, self.test, self.processes))

    def _scheme(self) -> str:
        return self.folding.describe(self.folds) + self.validator.shortcuts(self.folds)

    def _validation_notes(self, validation: CVResult | None) -> list[str]:
        if validation is None:
            return []
        return self.folding.notes(self.folds) + self.validator.notes(validation, self.folds)

    def points(self) -> Points:
        """Return some test rows to draw, or training rows if there are none."""
        name, rows = (
            ("test", self.test) if self.test and len(self.test.y) else ("train", self.train)
        )
        sample = Points.of(name, rows.X, rows.y)
        if (applied := self.standardization) is None:
            return sample
        return replace(sample, X=sample.X * applied.scale + applied.mean)

    @property
    def _X(self) -> Matrix:
        """The training rows of all processes."""
        X = self.train.X
        return ShardedDesign(X, self.head.vertices.device) if self.processes > 1 else X

    @cached_property
    def _described(self) -> Rows:
        """The rows of the report's path and substitutes: those that were validated."""
        sample = self.validator.rows(self.folds) if self.plan.validates else None
        return sample or self.train._replace(X=self._X)

    @cached_property
    def _rows(self) -> Resampler:
        return Resampler.of(self.head, *self.train, self.data.imputed_train)

    @cached_property
    def _largest(self) -> int:
        return int(np.bincount(self.data.y_train, self.data.weights_train).argmax())

    def _progress(self, title: str, unit: str) -> AbstractContextManager[Report]:
        return progress_bar(title, unit, self.verbose is not False, asked=bool(self.verbose))

    def _settled(self, validation: CVResult | None) -> VDAModule:
        """Return a new head with the settings that the plan's rule chooses."""
        if validation is None:
            return self.head.with_k(self.head.k)
        choice = validation.choose(self.plan.final_rule)
        return self.head.with_k(choice.k, **choice.setting.changes())

    def _fit(self, head: VDAModule) -> Sequence[Progress]:
        """Take the optimizer's steps without it, as torch's first optimizer costs seconds."""
        fitting = Fitting(head, *self.train, warm_start=False, **self.plan.fit_options)
        solver, history = fitting.solver, []
        with self._progress("Fitting", "step") as progress:
            while not solver.finished:
                history.append(fitting.step())
                progress(len(history), len(history) if solver.finished else solver.max_steps)
        fitting.publish()
        return history

    def _nested(self) -> NestedResult:
        """Repeat the choice and the fit within each outer fold of the training rows."""
        outer, inner = self.folding.nested(whole_number("outer_folds", self.plan.outer_folds, 2))
        y = self.train.y

        def choose(rows: RowIndex) -> tuple[VDAModule, Decision | None]:
            plan, head = self.plan, self.head
            folds = inner.within(rows, y) if plan.validates or plan.sensitivity else []
            if plan.validates:
                head = self._settled(self.validator.search(y, folds, checkpoint=self.checkpoint))
            scores = self._held_out_scores(head, folds[0]) if plan.sensitivity else None
            return head, self._decision(scores, rows)

        with self._progress("Nesting", "fold") as progress:
            return nested_cross_validate(
                self._rows, outer, choose, progress=progress, **self.plan.fit_options
            )

    def _held_out_scores(self, head: VDAModule, folds: list[Fold]) -> NDArray[np.float64]:
        """Return the scores of a head's fit on each fold, for the rows that the fold holds out."""
        result = nested_cross_validate(
            self._rows, folds, lambda _: (head, None), **self.plan.fit_options
        )
        return result.scores

    def _decision(self, scores: NDArray[np.float64] | None, rows: RowIndex) -> Decision | None:
        """Return the positive class, with the threshold that these rows' scores lead to."""
        if (positive := positive_class(self.plan, self.data.labels)) is None:
            return None
        if scores is None or self.plan.sensitivity is None:
            return Decision(positive)
        y, weight = self._rows.y[rows], self._rows.weight[rows]
        return set_threshold(positive, self.plan.sensitivity, scores[rows], y, weight)

    def _out_of_fold(self, head: VDAModule) -> tuple[Decision | None, list[Site]]:
        """Return the threshold, and the errors of a few groups. Both need out-of-fold scores."""
        data, rows = self.data, np.arange(len(self.data.y_train))
        groups = data.row_groups if self.processes == 1 else None
        scores, sites = None, []
        if self.plan.sensitivity is not None:
            if (folds := self.folding.once_each(self.folds)) is None:
                raise InputError("a sensitivity needs splits that hold out each row once")
            scores = self._held_out_scores(head, folds)
        decision = self._decision(scores, rows)
        if groups is not None and 1 < len(set(groups)) <= MOST_SITES:
            folds = [(rows[groups != name], rows[groups == name]) for name in set(groups)]
            # The other sites may have only one class between them.
            with suppress(InputError):
                scores = self._held_out_scores(head, folds)
                calls = decide(torch.from_numpy(scores).softmax(1).numpy(), decision)
                held = HeldOut(scores, data.y_train, self._largest, data.weights_train, None, calls)
                sites = held.sites(groups, "a fold")
        return decision, sites

    def _permuted(self) -> PermutationResult:
        """Repeat one replicate of the cross validation on shuffled labels."""
        once, (_, y, weight) = replace(self.folding, repeats=1), self.train

        def folds_of(labels: RowIndex) -> list[Fold]:
            return once.within(np.arange(len(y)), labels)[0]

        count = whole_number("permutations", self.plan.permutations, 1)
        with self._progress("Permuting", "shuffle") as progress:
            return permutation_test(
                y,
                weight,
                self.data.row_groups,
                folds_of,
                self.validator.search_each,
                count,
                self.plan.seed,
                progress,
            )

    def _stability(self, head: VDAModule) -> StabilityResult | None:
        """Fit the final head on random halves of the training rows."""
        if not self.plan.subsamples:
            return None
        with self._progress("Subsampling", "fit") as progress:
            return stability_selection(
                head,
                *self.train,
                subsamples=self.plan.subsamples,
                row_groups=self.data.row_groups,
                imputed=self.data.imputed_train,
                seed=self.plan.seed,
                memory=self.plan.memory,
                progress=progress,
                **self.plan.fit_options,
            )

    def _path(self, head: VDAModule, validation: CVResult | None) -> list[PathModel] | None:
        """Fit the other sizes that the plan asks for, and bring them to the host."""
        sizes, rows = self.plan.path, self.train._replace(X=self._X)
        if sizes == "auto" and validation and len(validation.sizes) > 1:
            sizes, head = list(validation.sizes), self.validator.as_validated(head)
            rows = self._described
        if sizes is False or sizes == "auto":
            return None
        wanted, (X, y, weight) = None if sizes is True else sizes, rows
        path = fit_path(head, X, y, wanted, weight, **self.plan.fit_options)
        models = []
        for k, objective, support in zip(path.sizes, path.objectives, path.supports, strict=True):
            weights = path.coefficients(k)[support].norm(dim=1)
            models.append(PathModel(k, objective, support.cpu().numpy(), weights.cpu().numpy()))
        return models

    def _ranges(self, head: VDAModule) -> Ranges | None:
        """Return where the head's columns lie, unless other processes hold most of the rows."""
        if self.processes > 1 or len(used := head.inputs.tolist()) > MOST_COLUMNS:
            return None
        return Ranges.of(self.data.X_train, self.data.y_train, used)
