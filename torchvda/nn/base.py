"""What the linear and the kernel classifier share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from torchvda.core.design import Design, as_design
from torchvda.core.errors import InputError
from torchvda.core.sparse import is_sparse
from torchvda.optim.problems import Fits, Problems, Settled
from torchvda.optim.proximal_distance import Fitting
from torchvda.optim.settings import Setting

READOUTS = ("softmax", "vertex")


@dataclass(frozen=True)
class FitSummary:
    """How a fit ended.

    Attributes:
        objective: The risk plus ``ridge / 2 * |slopes|^2`` on standardized features.
        risk: Half the mean squared distance of the training rows from their dead zones.
        epsilon: The dead zone's radius that was used.
        ridge: The ridge penalty that was used.
        converged: Whether the fit met its tolerances.
    """

    objective: float
    risk: float
    epsilon: float
    ridge: float
    converged: bool


def check_count(name: str, value: Any, least: int) -> int:
    """Return a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def check_readout(readout: Any) -> str:
    """Return the name of a readout."""
    if readout not in READOUTS:
        raise InputError(f"readout must be 'softmax' or 'vertex', got {readout!r}")
    return str(readout)


class VDAModule(nn.Module, ABC):
    """A classifier that maps samples into the space of a simplex and scores the classes there."""

    in_features: int
    num_classes: int
    k: int | None
    epsilon: Setting
    ridge: Setting
    readout: str
    vertices: Tensor
    #: How the last fit ended. It is not part of the state dict.
    summary: FitSummary | None = None

    @abstractmethod
    def embed(self, X: Tensor) -> Tensor:
        """Return vertex coordinates ``(..., q)`` for features ``(..., p)``."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments, but for the device and dtype."""

    @property
    @abstractmethod
    def support(self) -> Tensor:
        """The indices of what the model uses, ascending."""

    @abstractmethod
    def _scores(self, coordinates: Tensor, readout: str) -> Tensor: ...

    @abstractmethod
    def _embed_design(self, design: Design) -> Tensor: ...

    @abstractmethod
    def _is_fitted(self) -> bool: ...

    @abstractmethod
    def _pose(
        self,
        design: Design,
        labels: Tensor,
        weights: Tensor,
        epsilon: Sequence[Setting] | None = None,
        ridge: Sequence[Setting] | None = None,
        bandwidth: Sequence[Setting] | None = None,
    ) -> tuple[Problems, Any]:
        """Return one problem for each row of weights, and what turned X into their columns."""

    @abstractmethod
    def _adopt(self, settled: Settled, basis: Any, fits: Fits, readout: Tensor | None) -> None:
        """Become the only solution in ``fits``. Without a readout, the vertex rule stands in."""

    def _size(self, problems: Problems) -> int:
        return problems.sparsity.n_units if self.k is None else problems.sparsity.check_size(self.k)

    def _warm_start(self, problems: Problems, size: int) -> Fits | None:
        return None

    def with_k(self, k: int | None, **changes: Any) -> Self:
        """Return an unfitted head with another k, and other settings if they are given."""
        place = {"device": self.vertices.device, "dtype": self.vertices.dtype}
        return type(self)(**{**self.settings(), **place, "k": k, **changes})

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        class_weight: Any = None,
        warm_start: bool = False,
    ) -> Self:
        """Run the whole solve. The arguments are those of ``ProximalDistance``."""
        Fitting(self, X, y, sample_weight, class_weight, None, warm_start).run()
        return self

    def forward(self, X: Tensor) -> Tensor:
        """Return class scores ``(..., c)``, differentiable in X; their softmax is a probability."""
        return self._scores(self.embed(X), self.readout)

    def predict(self, X: Any, readout: str | None = None) -> Tensor:
        """Return class indices, under the head's readout or the one that is named."""
        return self._checked_scores(X, readout).argmax(-1)

    def predict_proba(self, X: Any, readout: str | None = None) -> Tensor:
        """Return class probabilities ``(..., c)``."""
        return self._checked_scores(X, readout).softmax(-1)

    @torch.no_grad()
    def _checked_scores(self, X: Any, readout: str | None) -> Tensor:
        rule = check_readout(self.readout if readout is None else readout)
        if not self._is_fitted():
            raise InputError("the model has not been fitted: call fit first")
        if isinstance(X, Tensor) and not is_sparse(X) and X.ndim != 2:
            coordinates = self.embed(X.to(self.vertices.device))
        else:
            design = as_design(X, self.vertices.device)
            self._check_width(design.n_features)
            coordinates = self._embed_design(design)
        scores = self._scores(coordinates, rule)
        if not scores.isfinite().all():
            raise InputError("X contains NaN or infinity in a feature that the model uses")
        return scores

    def _check_width(self, n_features: int) -> None:
        if n_features != self.in_features:
            raise InputError(f"X has {n_features} features but the model has {self.in_features}")

    def _check_dtype(self) -> None:
        if self.vertices.dtype not in (torch.float32, torch.float64):
            raise InputError(f"a fit needs a float32 or float64 head, got {self.vertices.dtype}")
