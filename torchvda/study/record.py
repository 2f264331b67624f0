"""Everything that a study knows about its fitted model. It holds no rows of X but a few to draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

from torchvda.core.decision import Decision, decide
from torchvda.core.ranges import Ranges, far_columns
from torchvda.core.types import Matrix
from torchvda.data.batches import Rows
from torchvda.data.memory import dense
from torchvda.data.tables import Encoder
from torchvda.nn.base import Description, FitSummary, VDAModule
from torchvda.optim.step import Progress
from torchvda.selection.importance import Importance
from torchvda.selection.nested import NestedResult
from torchvda.selection.permutation import PermutationResult
from torchvda.selection.result import Choice, CVResult
from torchvda.selection.stability import StabilityResult
from torchvda.serving.model import Model
from torchvda.study.measures import MOST_SITES, HeldOut, Site
from torchvda.study.plan import Plan
from torchvda.training.scores import Scores, gathered, score

#: The most rows to draw, and the most values to make dense for that.
_POINTS = 2000
DENSE_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class PathModel:
    """One size of a path.

    Attributes:
        k: The size.
        objective: Its risk plus the ridge penalty.
        support: The columns in use.
        weights: The norm of the standardized coefficients of each.
    """

    k: int
    objective: float
    support: NDArray[np.int64]
    weights: NDArray[np.floating]


@dataclass(frozen=True)
class Compared:
    """A panel's features, its mean validation error with its standard error, and its test error."""

    name: str
    features: list[str]
    validation_error: float
    standard_error: float
    test_error: float | None


@dataclass(frozen=True, eq=False)
class Points:
    """Some rows to draw, dense and in the data's own units."""

    subset: str
    X: NDArray[np.float64]
    y: NDArray[np.int64]

    @classmethod
    def of(cls, subset: str, X: Matrix, y: NDArray[np.int64]) -> "Points":
        """Draw a fixed sample of the rows."""
        count = min(len(y), _POINTS, max(DENSE_VALUES // X.shape[1], 1))
        picked = np.sort(np.random.default_rng(0).choice(len(y), count, replace=False))
        X = X.tocsr() if hasattr(X, "tocsr") else X
        return cls(subset, np.array(dense(X[picked]), dtype=float), np.asarray(y)[picked])


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """A fitted model with its measures. What was not computed is None.

    Attributes:
        name: What to call the data.
        classes: The class labels.
        encoder: How the table's columns became those of X.
        row_names: The ids of the training rows, if the model keeps some of them.
        train_rows: The number of training rows.
        largest_class: The class with the most weight among them.
        groups: Their groups, if they have any.
        weighted: Whether they have weights.
        imputed: Whether they had missing values.
        plan: What was asked for.
        head: The model, on the CPU, for rows in the data's own units.
        importance: What its features mean.
        ranges: Where they lay in training.
        scores: Its errors under both readouts, on ``"train"`` and ``"test"`` rows.
        test: Its predictions for the test rows.
        points: Rows for the scatter plots.
        validation: The cross validation that chose it.
        scheme: Its folds, in words.
        nested: Nested cross validation of the whole procedure.
        out_of_fold: The predictions that it made.
        decision: With two classes, the positive one and any threshold.
        sites: The errors of the groups, if they are few.
        comparison: A given panel, and one of ours of that size.
        permutation: The permuted-label control.
        stability: Stability selection at its k.
        path: Models of other sizes at its settings.
        history: The steps of its fit.
        fit_seconds: The time that the fit took.
        split: How the test rows were chosen, in words.
        notes: What the user should know about the data and the fit.
        credit: Whom the data comes from.
        settings: All settings, possibly nested.
        command: What to type to get the same again.
    """

    name: str
    classes: Sequence[Any]
    encoder: Encoder
    row_names: Sequence[Any] | None = None
    train_rows: int
    largest_class: int
    groups: set[Any] | None = None
    weighted: bool = False
    imputed: bool = False
    plan: Plan
    head: VDAModule
    importance: Importance
    ranges: Ranges | None = None
    scores: Mapping[str, Scores] = field(default_factory=dict)
    test: HeldOut | None = None
    points: Points | None = None
    validation: CVResult | None = None
    scheme: str = ""
    nested: NestedResult | None = None
    out_of_fold: HeldOut | None = None
    decision: Decision | None = None
    sites: Sequence[Site] = ()
    comparison: Sequence[Compared] = ()
    permutation: PermutationResult | None = None
    stability: StabilityResult | None = None
    path: Sequence[PathModel] | None = None
    history: Sequence[Progress] = ()
    fit_seconds: float | None = None
    split: str = ""
    notes: Sequence[str] = ()
    credit: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)
    command: str = ""

    def tested(
        self, rows: Rows, groups: Any, served: tuple[VDAModule, Rows, int] | None = None
    ) -> Self:
        """Return the record with the model's measures on test rows.

        Args:
            rows: All test rows in their own units. X is None if several processes share them.
            groups: One label a row, if rows that share one may err together.
            served: A twin of the head, this process's rows as it takes them, and the number of
                processes. By default the record's own head scores the rows.
        """
        head, own, processes = served or (self.head, rows, 1)
        parts = gathered(head.predict_scores(own.X, None).cpu().numpy(), processes)
        notes = list(self.notes)
        if rows.X is not None:
            used = self.head.inputs.tolist()
            far = self.head.far_cells(rows.X, self.ranges, used)
            notes += far_columns(far.sum(0), len(far), self.encoder.numeric_names(used))
        if groups is None and self.groups is not None:
            notes.append("The test rows' groups are unknown, so their interval may be too narrow.")
        scores = np.concatenate(parts)
        calls = decide(torch.from_numpy(scores).double().softmax(1).numpy(), self.decision)
        test = HeldOut(scores, rows.y, self.largest_class, rows.weight, groups, calls)
        trained = self.groups or set()
        few = groups is not None and 1 < len({*groups, *trained}) <= MOST_SITES
        return replace(
            self,
            scores={**self.scores, "test": score(head, own, processes, self.decision)},
            test=test,
            sites=[*self.sites, *(test.sites(groups, "test rows", trained) if few else ())],
            notes=notes,
        )

    def model(self) -> Model:
        """Return what a model file holds."""
        return Model.of(self.head, self.encoder, self.classes, self.ranges, self.decision)

    @property
    def feature_scale(self) -> str:
        """The scale that the head's setting stood for."""
        scale = self.head.feature_scale
        return scale if scale != "auto" else "log" if self.offsets.any() else "linear"

    @cached_property
    def offsets(self) -> NDArray[np.float64]:
        """For each column of X, s if it is read as ``log(x + s)``, and else 0."""
        offsets = self.head.offsets
        return np.zeros(len(self.inputs)) if offsets is None else offsets.double().numpy()

    @property
    def inputs(self) -> Sequence[str]:
        """The name of each column of X."""
        return self.encoder.columns

    @cached_property
    def columns(self) -> Sequence[str]:
        """The names of what the model could choose from: columns, or training samples."""
        if not self.kernel:
            return self.inputs
        numbered = (f"row {number + 1}" for number in range(self.train_rows))
        return list(map(str, numbered if self.row_names is None else self.row_names))

    @property
    def features(self) -> Sequence[str]:
        """The feature that each of ``columns`` belongs to."""
        return self.columns if self.kernel else self.encoder.owners

    @property
    def k(self) -> int:
        """The size that was fitted."""
        return (
            self.head.sparsity(self.train_rows).units.count if self.head.k is None else self.head.k
        )

    @property
    def validation_error(self) -> float | None:
        """The mean error of cross validation at the chosen settings, under its criterion."""
        return None if self.choice is None else self.choice.validation_error

    @property
    def choice(self) -> Choice | None:
        """What cross validation chose for the fit."""
        return None if self.validation is None else self.validation.choose(self.plan.final_rule)

    @property
    def compares_sizes(self) -> bool:
        """Whether a cross validation had more than one k to choose from."""
        return self.validation is not None and len(self.validation.sizes) > 1

    @property
    def held_out(self) -> HeldOut | None:
        """The predictions to measure the classes on: of the test rows, or else of outer folds."""
        return self.out_of_fold if self.test is None else self.test

    @property
    def held_out_name(self) -> str:
        """What to call those rows."""
        return "outer folds" if self.test is None else "test rows"

    @property
    def summary(self) -> FitSummary:
        """How the fit ended."""
        assert self.head.summary is not None
        return self.head.summary

    @property
    def kernel(self) -> bool:
        """Whether the model keeps training samples instead of features."""
        return self.head.unit == "samples"

    @property
    def unit(self) -> str:
        """What the model keeps, in the plural."""
        return "training samples" if self.kernel else "features"

    @cached_property
    def description(self) -> Description:
        """The coefficients of ``head``."""
        return self.head.describe()

    @cached_property
    def support(self) -> NDArray[np.int64]:
        """The positions in ``columns`` that the model uses."""
        return self.head.support.numpy()

    @cached_property
    def weights(self) -> NDArray[np.float64]:
        """How strongly the model uses each column in ``support``."""
        return self.description.weights.numpy()

    @cached_property
    def candidates(self) -> Sequence[str]:
        """The features, each once and as ``importance`` numbers them; or the training samples."""
        return self.columns if self.kernel else list(dict.fromkeys(self.features))

    @cached_property
    def frequencies(self) -> NDArray[np.float64] | None:
        """The share of cross validation's fits that keep each of ``columns``."""
        if self.validation is None or (choice := self.choice) is None:
            return None
        return self.validation.frequencies(choice.k, choice.setting)

    @property
    def keeps_all(self) -> bool:
        """Whether nothing was left out, so that every fit has to choose the same."""
        count = len(self.candidates) if self.kernel else self.importance.varying
        return len(self.named(self.support)) >= count

    @cached_property
    def class_features(self) -> list[list[str]] | None:
        """Each class's own features, the heaviest first, if the classes have their own."""
        if not self.head.settings().get("per_class"):
            return None
        by_class = np.abs(
            self.description.slopes.numpy() * self.head.get_buffer("scale").numpy()[self.support]
        )
        orders = (np.argsort(-row)[: np.count_nonzero(row)] for row in by_class)
        return [self.named(self.support[order]) for order in orders]

    def named(self, columns: NDArray[np.int64]) -> list[str]:
        """Return the features that some columns belong to, each once."""
        names = [self.features[column] for column in columns]
        return names if self.kernel else list(dict.fromkeys(names))
