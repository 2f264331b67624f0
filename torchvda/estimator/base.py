"""What both estimators share: input checks, the final fit, prediction and selection."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from torchvda.core.errors import InputError
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.nn.base import VDAModule
from torchvda.nn.kernel_vda import KernelVDA
from torchvda.nn.sparse_vda import SparseVDA

Array = NDArray[Any]
_SPARSE = ("csr", "csc", "coo")
_LINEAR_ONLY = ("keep", "feature_groups", "k_per_group", "per_class")


@dataclass(frozen=True)
class Training:
    """Checked training data, in the solver's terms."""

    X: Matrix
    y: Array
    sample_weight: Weights
    class_weight: ClassWeights


class BaseVDA(ClassifierMixin, SelectorMixin, BaseEstimator):
    """A fitted torch head behind scikit-learn's classifier and selector interfaces."""

    def __sklearn_tags__(self) -> Any:
        """Declare sparse input, and that ``transform`` keeps the dtype."""
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        """Tell whether a fit has finished."""
        return hasattr(self, "head_")

    def _training(self, X: Matrix, y: Labels, sample_weight: Weights) -> Training:
        # A failed fit must not leave an earlier model beside the new data's names and classes.
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        checked, y = validate_data(self, X, y, **_array_checks(X))
        check_classification_targets(y)
        self.classes_, indices = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise InputError(f"y has only one class, {y.tolist()[0]!r}; a fit needs two or more")
        X = X if isinstance(X, np.memmap) else checked
        return Training(X, indices, sample_weight, self._class_weight())

    def _class_weight(self) -> Any:
        if not isinstance(self.class_weight, Mapping):
            return self.class_weight
        labels = self.classes_.tolist()
        unknown = [label for label in self.class_weight if label not in labels]
        # A fold of an outer cross validation may lack a class, which is no mistake.
        if unknown and any(label not in self.class_weight for label in labels):
            raise InputError(f"class_weight names {unknown[0]!r}, which is not a class of y")
        return [self.class_weight.get(label, 1.0) for label in labels]

    def _head(self, X: Matrix, k: int | None) -> VDAModule:
        try:
            device = torch.device("cpu" if self.device is None else self.device)
        except (RuntimeError, TypeError):
            raise InputError(
                f"device must be like 'cpu' or 'cuda:0', got {self.device!r}"
            ) from None
        single = X.dtype == np.float32 or device.type == "mps"
        shared: dict[str, Any] = {
            "epsilon": self.epsilon,
            "ridge": self.ridge,
            "readout": self.readout,
            "device": device,
            "dtype": torch.float32 if single else torch.float64,
        }
        shape = X.shape[1], len(self.classes_), k
        if self.kernel is None:
            return SparseVDA(
                *shape,
                keep=self._kept_columns(),
                groups=self._group_numbers(),
                k_per_group=self.k_per_group,
                per_class=self.per_class,
                **shared,
            )
        for name in _LINEAR_ONLY:
            if getattr(self, name) is not None and getattr(self, name) is not False:
                raise InputError(f"{name} applies to linear models only; set kernel=None")
        return KernelVDA(
            *shape,
            kernel=self.kernel,
            bandwidth=self.bandwidth,
            degree=self.degree,
            max_candidates=self.max_candidates,
            **shared,
        )

    def _kept_columns(self) -> list[Any] | None:
        if self.keep is None:
            return None
        names = list(getattr(self, "feature_names_in_", ()))
        single = isinstance(self.keep, str) or not np.iterable(self.keep)
        keep = [self.keep] if single else list(self.keep)
        for column in keep:
            if isinstance(column, str) and column not in names:
                raise InputError(f"keep names {column!r}, which is not a named column of X")
        return [names.index(column) if isinstance(column, str) else column for column in keep]

    def _group_numbers(self) -> Array | None:
        if self.feature_groups is None:
            return None
        if np.shape(self.feature_groups) != (self.n_features_in_,):
            raise InputError(
                f"feature_groups must have one label for each of {self.n_features_in_} features, "
                f"got shape {np.shape(self.feature_groups)}"
            )
        return np.unique(self.feature_groups, return_inverse=True)[1]

    def _fit_head(self, head: VDAModule, data: Training) -> None:
        head.fit(data.X, data.y, data.sample_weight, class_weight=data.class_weight)
        assert head.summary is not None
        self.objective_, self.converged_ = head.summary.objective, head.summary.converged
        self.epsilon_, self.ridge_ = head.summary.epsilon, head.summary.ridge
        self.support_ = _array(head.support)
        described = head.describe()
        self.vertices_ = _array(head.vertices)
        self.vertex_coef_ = _array(described.coef.T)
        self.vertex_intercept_ = _array(described.intercept)
        if described.bandwidth is not None:
            self.bandwidth_ = described.bandwidth
        if described.affine is not None:
            self.coef_, self.intercept_ = (_binary_form(_array(t)) for t in described.affine)
        self.head_ = head

    def _scores(self, X: Matrix) -> torch.Tensor:
        check_is_fitted(self)
        checked = validate_data(self, X, reset=False, **_array_checks(X))
        return self.head_.predict_scores(X if isinstance(X, np.memmap) else checked, None).cpu()

    def decision_function(self, X: Matrix) -> Array:
        """Return class scores ``(n, c)``; for two classes, the second's minus the first's."""
        scores = self._scores(X).numpy()
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Matrix) -> Array:
        """Return the label with the largest probability."""
        indices = self._scores(X).argmax(-1).numpy()
        return np.asarray(self.classes_[indices])

    def predict_proba(self, X: Matrix) -> Array:
        """Return probabilities ``(n, c)``, in the order of ``classes_``."""
        return self._scores(X).softmax(-1).numpy()

    def predict_log_proba(self, X: Matrix) -> Array:
        """Return the logarithms of the probabilities, without underflow."""
        return self._scores(X).log_softmax(-1).numpy()

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), _array(self.head_.describe().inputs))


def _array_checks(X: Matrix) -> dict[str, Any]:
    """Return how to validate X. The solver checks and converts a memory map block by block."""
    if isinstance(X, np.memmap):
        return {"dtype": "numeric", "ensure_all_finite": False}
    return {"dtype": [np.float64, np.float32], "accept_sparse": _SPARSE}


def _array(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().numpy().copy()


def _binary_form(by_class: Array) -> Array:
    return by_class[1:] - by_class[:1] if len(by_class) == 2 else by_class
