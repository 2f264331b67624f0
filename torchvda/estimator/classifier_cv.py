"""The classifier that chooses k by repeated cross validation."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from torchvda.core.checks import whole_number
from torchvda.core.errors import InputError
from torchvda.core.sparsity import Projection
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.estimator.base import Array
from torchvda.estimator.results import FittedVDA
from torchvda.optim.solve import Algorithm
from torchvda.study.plan import Plan


class VDAClassifierCV(FittedVDA):
    """``VDAClassifier`` with k, and other settings if asked, chosen by cross validation.

    All folds and repeats are solved in batches, and the chosen model is refitted on all rows. The
    arguments and attributes that are not listed here are those of ``VDAClassifier``.

    Args:
        ks: The sizes to choose from: a list, ``"all"``, or ``"ladder"`` from 1 up to all features.
            By default, the ladder as far as larger sizes help.
        cv: The number of stratified, shuffled folds; a splitter; or a list of
            ``(training rows, validation rows)`` pairs.
        n_repeats: How often the rows are shuffled into folds. It needs a number for ``cv``.
        random_state: Seeds the folds.
        rule: ``"min"``, or ``"one_se"`` for the smallest k within a standard error of it.
        criterion: ``"error"``, or ``"balanced"`` for the mean of the classes' errors.
        epsilons: Values of ``epsilon`` to tune together with k.
        ridges: Likewise for ``ridge``.
        bandwidths: Likewise for ``bandwidth``.
        outer_folds: Also run nested cross validation with this many outer folds.
        permutations: Also repeat the search on this many shuffles of the labels.

    Attributes:
        k_: The chosen size.
        best_params_: k and the tuned settings, as arguments of ``VDAClassifier``.
        best_score_: One minus the chosen model's mean validation error. It is optimistic.
        cv_result_: The ``CVResult``, with every fold's errors and kept features.
        nested_error_: The error of nested cross validation, with ``outer_folds``.
        p_value_: Of the permuted-label control, with ``permutations``.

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
        outer_folds: int | None = None,
        permutations: int = 0,
        epsilon: float | str = "auto",
        ridge: float | str = "auto",
        feature_scale: str = "linear",
        pos_label: Any = None,
        sensitivity: float | None = None,
        nonlinear: bool = False,
        kernel: Any = None,
        readout: str = "softmax",
        class_weight: ClassWeights = None,
        keep: Any = None,
        feature_groups: Any = None,
        k_per_group: Any = None,
        per_class: bool = False,
        max_features: int | None = None,
        nonnegative: bool = False,
        projection: Projection | None = None,
        bandwidth: float | str = "median",
        degree: int = 3,
        max_candidates: int = 2000,
        algorithm: Algorithm = None,
        device: Any = None,
        verbose: bool = False,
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
        self.outer_folds = outer_folds
        self.permutations = permutations
        self.epsilon = epsilon
        self.ridge = ridge
        self.feature_scale = feature_scale
        self.pos_label = pos_label
        self.sensitivity = sensitivity
        self.nonlinear = nonlinear
        self.kernel = kernel
        self.readout = readout
        self.class_weight = class_weight
        self.keep = keep
        self.feature_groups = feature_groups
        self.k_per_group = k_per_group
        self.per_class = per_class
        self.max_features = max_features
        self.nonnegative = nonnegative
        self.projection = projection
        self.bandwidth = bandwidth
        self.degree = degree
        self.max_candidates = max_candidates
        self.algorithm = algorithm
        self.device = device
        self.verbose = verbose

    def fit(self, X: Matrix, y: Labels, sample_weight: Weights = None, groups: Any = None) -> Self:
        """Cross-validate, then fit the chosen model on all rows.

        Args:
            X: An array, DataFrame, AnnData, sparse matrix or memory map of shape ``(n, p)``.
            y: Labels.
            sample_weight: One weight a row, for the fits and for their errors.
            groups: One label a row. Rows with the same label stay in the same fold.
        """
        named = "epsilons ridges bandwidths criterion rule outer_folds permutations"
        settings = {name: getattr(self, name) for name in named.split()}
        # A selector that keeps nothing would break the next step of a pipeline.
        is_ladder = isinstance(self.ks, str) and self.ks == "ladder"
        settings["sizes"] = "auto" if self.ks is None else None if is_ladder else self.ks
        plan = Plan(validates=True, rough=True, may_be_empty=False, seed=self._seed(), **settings)
        record = self._study(X, y, sample_weight, groups, None, plan, **self._folding())
        assert record.validation is not None
        self.cv_result_, best = record.validation, record.validation.best
        self.k_, self.best_score_ = best.k, 1 - best.validation_error
        self.best_params_ = {"k": best.k, **best.setting.changes()}
        if record.nested is not None:
            self.nested_error_ = record.nested.error
        if record.permutation is not None:
            self.p_value_ = record.permutation.p_value
        return self

    @property
    def cv_results_(self) -> dict[str, Any]:
        """The scores of every size and setting, as ``GridSearchCV`` lays them out.

        A score is one minus the error. ``pandas.DataFrame(clf.cv_results_)`` is a table of them.
        """
        check_is_fitted(self)
        result = self.cv_result_
        params = [{"k": k, **s.changes()} for k in result.sizes[::-1] for s in result.settings]
        table: dict[str, Any] = {"params": params}
        for name in params[0]:
            values = [each[name] for each in params]
            table[f"param_{name}"] = np.array(values, dtype=None if name == "k" else object)

        def by_candidate(errors: Array) -> Array:
            return errors[..., ::-1].swapaxes(-1, -2).reshape(-1, len(params))

        scores = 1 - by_candidate(result.validation_error)
        table |= {f"split{number}_test_score": row for number, row in enumerate(scores)}
        mean = scores.mean(axis=0)
        return table | {
            "mean_test_score": mean,
            "std_test_score": scores.std(axis=0),
            "rank_test_score": 1 + (mean.round(12) > mean.round(12)[:, None]).sum(axis=1),
            "standard_error": by_candidate(result.standard_error)[0],
            "mean_train_score": 1 - by_candidate(result.train_error).mean(axis=0),
        }

    def _folding(self) -> dict[str, Any]:
        repeats = whole_number("n_repeats", self.n_repeats, 1)
        if self.cv is None or isinstance(self.cv, Integral):
            count = whole_number("cv", 5 if self.cv is None else self.cv, 2)
            return {"n_folds": count, "repeats": repeats}
        if repeats > 1:
            raise InputError("n_repeats needs a number of folds for cv; use a repeated splitter")
        splitter = check_cv(self.cv)
        return {"splitter": splitter if splitter is self.cv else list(splitter.split())}

    def _seed(self) -> int:
        """Return a number as it is, so that it gives the folds of the command's ``seed``."""
        if isinstance(self.random_state, Integral):
            return whole_number("random_state", self.random_state, 0)
        return int(check_random_state(self.random_state).randint(2**31 - 1))
