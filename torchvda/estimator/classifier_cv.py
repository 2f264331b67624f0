"""The classifier that chooses k by repeated cross validation."""

from numbers import Integral
from typing import Any, Self

from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from torchvda.core.checks import whole_number
from torchvda.core.errors import InputError
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.core.weights import row_weights
from torchvda.data.folds import make_folds
from torchvda.estimator.base import BaseVDA, Training
from torchvda.selection.cross_validation import cross_validate
from torchvda.selection.folds import check_folds, fewest_training_rows
from torchvda.selection.sizes import resolve_sizes


class VDAClassifierCV(BaseVDA):
    """``VDAClassifier`` with k, and other settings if asked, chosen by cross validation.

    All folds and repeats are solved in batches, and the chosen model is refitted on all rows. The
    arguments and attributes that are not listed here are those of ``VDAClassifier``.

    Args:
        ks: The sizes to choose from: a list, ``"all"``, or by default a ladder from 1 up.
        cv: The number of stratified, shuffled folds; a splitter; or a list of
            ``(training rows, validation rows)`` pairs.
        n_repeats: How often the rows are shuffled into folds. It needs a number for ``cv``.
        random_state: Seeds the folds.
        rule: ``"min"``, or ``"one_se"`` for the smallest k within a standard error of it.
        criterion: ``"error"``, or ``"balanced"`` for the mean of the classes' errors.
        epsilons: Values of ``epsilon`` to tune together with k.
        ridges: Likewise for ``ridge``.
        bandwidths: Likewise for ``bandwidth``.

    Attributes:
        k_: The chosen size.
        best_params_: k and the tuned settings, as arguments of ``VDAClassifier``.
        best_score_: One minus the chosen model's mean validation error.
        cv_result_: The ``CVResult``, with every fold's errors and kept features.

    Example:
        >>> from sklearn.datasets import load_wine
        >>> X, y = load_wine(return_X_y=True)
        >>> clf = VDAClassifierCV(ks=[1, 6]).fit(X, y)
        >>> clf.k_, clf.best_score_ > 0.9
        (6, True)
    """

    def __init__(
        self,
        ks: Any = None,
        *,
        cv: Any = 5,
        n_repeats: int = 1,
        random_state: Any = 0,
        rule: str = "min",
        criterion: str = "error",
        epsilons: Any = None,
        ridges: Any = None,
        bandwidths: Any = None,
        epsilon: float | str = "auto",
        ridge: float | str = "auto",
        kernel: Any = None,
        readout: str = "softmax",
        class_weight: ClassWeights = None,
        keep: Any = None,
        feature_groups: Any = None,
        k_per_group: Any = None,
        per_class: bool = False,
        bandwidth: float | str = "median",
        degree: int = 3,
        max_candidates: int = 2000,
        device: Any = None,
    ) -> None:
        self.ks = ks
        self.cv = cv
        self.n_repeats = n_repeats
        self.random_state = random_state
        self.rule = rule
        self.criterion = criterion
        self.epsilons = epsilons
        self.ridges = ridges
        self.bandwidths = bandwidths
        self.epsilon = epsilon
        self.ridge = ridge
        self.kernel = kernel
        self.readout = readout
        self.class_weight = class_weight
        self.keep = keep
        self.feature_groups = feature_groups
        self.k_per_group = k_per_group
        self.per_class = per_class
        self.bandwidth = bandwidth
        self.degree = degree
        self.max_candidates = max_candidates
        self.device = device

    def fit(self, X: Matrix, y: Labels, sample_weight: Weights = None, groups: Any = None) -> Self:
        """Cross-validate, then fit the chosen model on all rows.

        Args:
            X: An array, DataFrame, sparse matrix or memory map of shape ``(n, p)``.
            y: Labels.
            sample_weight: One weight a row, for the fits and for their errors.
            groups: One label a row. Rows with the same label stay in the same fold.
        """
        data = self._training(X, y, sample_weight)
        head = self._head(data.X, None)
        weight = row_weights(data.y, head.num_classes, sample_weight).numpy()
        if not weight.any():
            raise InputError("there is nothing to fit: all weights are zero")
        folds = check_folds(self._folds(data, groups), data.y, weight)
        ks = self.ks
        if ks is None:
            # A selector that keeps nothing would break the next step of a pipeline.
            ks = [k for k in resolve_sizes(head, None, fewest_training_rows(folds, weight)) if k]
        self.cv_result_ = cross_validate(
            head,
            data.X,
            data.y,
            folds,
            ks,
            sample_weight,
            class_weight=data.class_weight,
            epsilons=self.epsilons,
            ridges=self.ridges,
            bandwidths=self.bandwidths,
            criterion=self.criterion,
            rule=self.rule,
        )
        best = self.cv_result_.best
        self.k_, self.best_score_ = best.k, 1 - best.validation_error
        self.best_params_ = {"k": best.k, **best.setting.changes()}
        self._fit_head(head.with_k(**self.best_params_), data)
        return self

    def _folds(self, data: Training, groups: Any) -> list[list[Any]]:
        repeats = whole_number("n_repeats", self.n_repeats, 1)
        if not (self.cv is None or isinstance(self.cv, Integral)):
            if repeats > 1:
                raise InputError(
                    "n_repeats needs a number of folds for cv; use a repeated splitter"
                )
            splitter = check_cv(self.cv, data.y, classifier=True)
            splits = list(splitter.split(data.X, self.classes_[data.y], groups))
            count = len(splits) // getattr(splitter, "n_repeats", 1)
            return [splits[start : start + count] for start in range(0, len(splits), count or 1)]

        count = whole_number("cv", 5 if self.cv is None else self.cv, 2)
        classes = self.classes_.tolist()
        return make_folds(data.y, count, repeats, self._seed(), groups=groups, classes=classes)

    def _seed(self) -> int:
        """Return a number as it is, so that it gives the folds of the command's ``seed``."""
        if isinstance(self.random_state, Integral):
            return whole_number("random_state", self.random_state, 0)
        return int(check_random_state(self.random_state).randint(2**31 - 1))
