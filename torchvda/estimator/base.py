"""What both estimators share: scikit-learn's checks, the study, and prediction."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from torchvda.core.decision import decide
from torchvda.core.errors import InputError
from torchvda.core.notes import spelled, warn_of
from torchvda.core.sparsity import Projection
from torchvda.core.types import Labels, Matrix, Weights
from torchvda.data.batches import Rows
from torchvda.data.dataset import Dataset
from torchvda.data.tables import Encoder, column_names, from_arrays, is_anndata, is_frame
from torchvda.estimator.legacy import upgrade
from torchvda.estimator.projection import EncodedProjection
from torchvda.estimator.spelling import for_estimators
from torchvda.estimator.state import from_state, to_state
from torchvda.nn.base import VDAModule
from torchvda.serving.model import Model
from torchvda.study.folding import Folding
from torchvda.study.plan import Plan
from torchvda.study.procedure import Study
from torchvda.study.record import Record
from torchvda.training.heads import make_head, weights_by_index

Array = NDArray[Any]

_BY_CLASS = ("per_class", "max_features", "nonnegative")
_LINEAR_ONLY = ("keep", "feature_groups", "k_per_group", "projection", *_BY_CLASS)


class BaseVDA(ClassifierMixin, SelectorMixin, BaseEstimator):
    """A study's record behind scikit-learn's classifier and selector interfaces."""

    #: The names of the columns of X, and how they become those of the head.
    _names: list[str]
    _encoder: Encoder
    #: None in the pickles of the first release.
    _record: Record | None

    def __sklearn_tags__(self) -> Any:
        """Declare sparse input, and that ``transform`` keeps the dtype."""
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        """Tell whether a fit has finished."""
        return hasattr(self, "head_")

    def __getstate__(self) -> dict[str, Any]:
        """Return a versioned state that names none of our classes."""
        return to_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle an estimator of any release."""
        super().__setstate__(upgrade(from_state(state)))

    def _study(
        self,
        X: Matrix,
        y: Labels,
        weight: Weights,
        groups: Any,
        k: int | None,
        plan: Plan,
        **folding: Any,
    ) -> Record:
        """Run a study, and take the fitted attributes from its record."""
        # A failed fit must not leave an earlier model beside the new data's names and classes.
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        data = self._read(X := self._checked(X, y), y, weight, groups)
        weights = weights_by_index(self.class_weight, data.labels)
        plan = replace(
            plan,
            class_weight=weights,
            algorithm=self.algorithm,
            pos_label=self.pos_label,
            sensitivity=self.sensitivity,
        )
        rows = Rows(data.X_train, data.y_train, data.weights_train)
        splits = Folding(data, seed=plan.seed, **folding)
        with spelled(for_estimators(X)):
            head = self._head(data, k)
            verbose = bool(self.verbose)
            record = Study(head, data, plan, splits.folds, splits, rows, verbose=verbose).run()
        warn_of(record.notes, stacklevel=3)
        self._take(record, head.vertices.device, is_frame(X) and not _has_text_or_gaps(X))
        return record

    def _checked(self, X: Matrix, y: Labels = "no_validation") -> Matrix:
        """Check X as scikit-learn does: for a fit if there is a y, and else against the fit."""
        fitting = not (isinstance(y, str) and y == "no_validation")
        if is_anndata(X):
            if fitting:
                self.feature_names_in_ = np.array(column_names(X), dtype=object)
                self.n_features_in_ = X.shape[1]
            return X
        # check_array resets the record of which warnings have been shown, so it is the last resort.
        sound = type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype in ("f4", "f8")
        has_text = not fitting and self._encoder.columns != self._names
        if is_frame(X) or isinstance(X, np.memmap) or has_text or (sound and np.isfinite(X.sum())):
            validate_data(self, X, y, reset=fitting, skip_check_array=True)
            return X if fitting or not is_frame(X) else X.set_axis(self._names, axis=1)
        dtypes, layouts = [np.float64, np.float32], ["csr", "csc"]
        array = check_array(X, accept_sparse=layouts, dtype=dtypes, estimator=self, input_name="X")
        validate_data(self, array, y, reset=fitting, skip_check_array=True)
        return array

    def _read(self, X: Matrix, y: Labels, weight: Weights, groups: Any) -> Dataset:
        y = column_or_1d(y, warn=True)
        check_classification_targets(y)
        if len(classes := np.unique(y)) < 2:
            raise InputError(f"y has only one class, {y.tolist()[0]!r}; a fit needs two or more")
        self.classes_, self._names = classes, column_names(X)
        numeric = [name for name in self._kept_names() if name in self._names]
        if is_frame(X):
            kinds = dict(zip(self._names, X.dtypes, strict=True))
            numeric = [name for name in numeric if kinds[name].kind in "iu"]
        with spelled(for_estimators(X)):
            return from_arrays(X, y, sample_weight=weight, groups=groups, numeric=numeric)

    def _head(self, data: Dataset, k: int | None) -> VDAModule:
        try:
            device = torch.device("cpu" if self.device is None else self.device)
        except (RuntimeError, TypeError):
            raise InputError(
                f"device must be like 'cpu' or 'cuda:0', got {self.device!r}"
            ) from None
        single = data.X_train.dtype == np.float32 or device.type == "mps"
        settings = {
            name: getattr(self, name) for name in ("epsilon", "ridge", "readout", "feature_scale")
        }
        settings |= {"k": k, "device": device, "dtype": torch.float32 if single else torch.float64}
        by_class = {name: getattr(self, name) for name in _BY_CLASS}
        if self.nonlinear and (self.kernel is not None or any(by_class.values())):
            raise InputError(
                "nonlinear=True chooses its own kernel, and has no per_class sets, "
                "max_features or nonnegative"
            )
        if self.nonlinear and self.projection is not None:
            raise InputError("projection applies to linear models only; set nonlinear=False")
        if self.kernel is None:
            model = "nonlinear" if self.nonlinear else "linear"
            settings |= {"keep": self._kept_names(), "groups": self._group_numbers(data)}
            settings |= {"k_per_group": self.k_per_group}
            settings |= {} if self.nonlinear else by_class | {"projection": self._projection(data)}
        else:
            for name in _LINEAR_ONLY:
                if getattr(self, name) is not None and getattr(self, name) is not False:
                    raise InputError(f"{name} applies to linear models only; set kernel=None")
            model, own = "kernel", ("kernel", "bandwidth", "degree", "max_candidates")
            settings |= {name: getattr(self, name) for name in own}
        return make_head(model, data.features, len(data.classes), data.left_out, **settings)

    def _projection(self, data: Dataset) -> Projection | None:
        """Return the user's projection as one of the head's columns."""
        # The head refuses what is neither None nor a function.
        if not callable(self.projection) or data.features == self._names:
            return self.projection
        return EncodedProjection(self.projection, self._places(data.features), len(self._names))

    def _kept_names(self) -> list[str]:
        keep, names = [] if self.keep is None else self.keep, self._names
        listed = np.atleast_1d(np.asarray(keep, dtype=object)).tolist()
        known = dict(enumerate(names)) | dict(
            zip(getattr(self, "feature_names_in_", ()), names, strict=False)
        )
        is_named = hasattr(self, "feature_names_in_")
        for column in listed:
            is_name = is_named and isinstance(column, str)
            if isinstance(column, bool) or not (is_name or column in known):
                raise InputError(
                    f"keep names {column!r}, which is not a named column of X, nor an index from 0 "
                    f"to {len(names) - 1}"
                )
        return [known.get(column, column) for column in listed]

    def _group_numbers(self, data: Dataset) -> Array | None:
        if self.feature_groups is None:
            return None
        if np.shape(self.feature_groups) != (self.n_features_in_,):
            raise InputError(
                f"feature_groups must have one label for each of {self.n_features_in_} features, "
                f"got shape {np.shape(self.feature_groups)}"
            )
        return np.unique(self.feature_groups, return_inverse=True)[1][self._places(data.features)]

    def _places(self, features: list[str] | None = None) -> Array:
        """Return, for each of the head's columns, the column of X that it comes from."""
        places = {name: place for place, name in enumerate(self._names)}
        return np.array([places[name] for name in features or self._encoder.owners], dtype=np.int64)

    def _take(self, record: Record, device: torch.device, only_numbers: bool) -> None:
        head, summary, described = record.head, record.summary, record.description
        self._record, self._encoder = record, record.encoder
        self.objective_, self.converged_ = summary.objective, summary.converged
        self.epsilon_, self.ridge_ = summary.epsilon, summary.ridge
        support = record.support
        self.support_ = support if record.kernel else np.unique(self._places()[support])
        # An id among nothing but numbers keeps its place, so that X @ coef_.T has a meaning.
        self.columns_ = np.array(self._names if only_numbers else record.inputs, dtype=object)
        self.feature_scale_, self.offsets_ = (
            record.feature_scale,
            self._on_columns(record.offsets[None])[0],
        )
        if record.decision is not None and record.decision.threshold is not None:
            self.threshold_ = record.decision.threshold
        self.vertices_ = head.vertices.numpy().copy()
        coef = described.coef.T.numpy().copy()
        self.vertex_coef_ = coef if record.kernel else self._on_columns(coef)
        self.vertex_intercept_ = described.intercept.numpy().copy()
        if described.bandwidth is not None:
            self.bandwidth_ = described.bandwidth
        if described.affine is not None:
            self.intercept_ = binary_form(described.affine[1].numpy())
        self.head_ = head if device.type == "cpu" else deepcopy(head).to(device)

    def _on_columns(self, values: Array) -> Array:
        """Spread values for the head's columns over ``columns_``, with zero for the others."""
        if len(self.columns_) == values.shape[1]:
            return values
        spread = np.zeros((len(values), len(self.columns_)), values.dtype)
        spread[:, self._places()] = values
        return spread

    def _model(self) -> Model:
        check_is_fitted(self)
        known = () if self._record is None else (self._record.ranges, self._record.decision)
        return Model.of(self.head_, self._encoder, self.classes_, *known)

    def _table(self, X: Matrix) -> Matrix:
        """Return new rows, checked and with the names that the model knows."""
        check_is_fitted(self)
        X = self._checked(X)
        same_columns = self._encoder.features == self._names
        if same_columns or is_frame(X) or is_anndata(X):
            return X
        X = X.tocsr() if hasattr(X, "tocsr") else np.asarray(X, dtype=object)
        return X[:, np.unique(self._places())]

    def _scores(self, X: Matrix) -> torch.Tensor:
        with spelled(for_estimators(X)):
            scores, notes = self._model().scores(self._table(X))
        warn_of(notes, stacklevel=3)
        return scores

    def transform(self, X: Matrix) -> Matrix:
        """Return the chosen columns. Those of a frame with text or gaps come back as they are."""
        check_is_fitted(self)
        if is_anndata(X):
            return X[:, np.array(self._names)[self.get_support()]]
        plain = list(self.columns_) == self._names
        if plain and not (is_frame(X) and _has_text_or_gaps(X)):
            return super().transform(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        return (X.iloc if is_frame(X) else np.asarray(X))[:, self.get_support()]

    def decision_function(self, X: Matrix) -> Array:
        """Return class scores ``(n, c)``; for two classes, the second's minus the first's."""
        scores = self._scores(X).numpy()
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Matrix) -> Array:
        """Return the label with the largest probability, or the one that the threshold calls."""
        probabilities = self._scores(X).double().softmax(-1).numpy()
        indices = decide(probabilities, None if self._record is None else self._record.decision)
        return np.asarray(self.classes_[indices])

    def predict_proba(self, X: Matrix) -> Array:
        """Return probabilities ``(n, c)``, in the order of ``classes_``."""
        return self._scores(X).softmax(-1).numpy()

    def predict_log_proba(self, X: Matrix) -> Array:
        """Return the logarithms of the probabilities, without underflow."""
        return self._scores(X).log_softmax(-1).numpy()

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        inputs = self._places()[self.head_.describe().inputs.cpu().numpy()]
        return np.isin(np.arange(self.n_features_in_), inputs)


def binary_form(by_class: Array) -> Array:
    """Return one row a class, or for two classes the second's less the first's."""
    return by_class[1:] - by_class[:1] if len(by_class) == 2 else by_class.copy()


def _has_text_or_gaps(frame: Any) -> bool:
    return any(kind.kind not in "biuf" for kind in frame.dtypes) or frame.isna().any(axis=None)
