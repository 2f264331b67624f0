"""What all heads share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import torch
from torch import Tensor, nn

from torchvda.core.design.interface import Design, MappedDesign, row_slices
from torchvda.core.design.sparse import is_sparse
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.feature_scale import check_scale, find_offsets, logarithms, negative_error
from torchvda.core.notes import warn_of
from torchvda.core.precision import like, precise
from torchvda.core.ranges import MOST_COLUMNS, Marks, Ranges, far_columns
from torchvda.core.sparsity import Sparsity, make_sparsity
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.nn.collapse import LastFit
from torchvda.nn.fitting import Fitting
from torchvda.nn.guards import can_read, remember_scores
from torchvda.nn.upgrade import is_unfinished
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.ladder import default_ladder
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.problem import Problems, Resolved
from torchvda.optim.readout import Readout, fit_readout
from torchvda.optim.solution import Fits
from torchvda.optim.solve import Algorithm
from torchvda.optim.step import Recipe

READOUTS = ("softmax", "vertex")
_WATCHED_ROWS = 2000


@dataclass(frozen=True)
class FitSummary:
    """How a fit ended.

    Attributes:
        objective: The risk plus ``ridge / 2 * |slopes|^2`` on standardized features.
        risk: Half the mean squared distance of the training rows from their dead zones.
        epsilon: The dead zone's radius that was used.
        ridge: The ridge penalty that was used.
        converged: Whether the fit met its tolerances.
        recipe: How a single fit chose its features, if it had a choice to make.
    """

    objective: float
    risk: float
    epsilon: float
    ridge: float
    converged: bool
    recipe: Recipe | None = None


@dataclass(frozen=True, eq=False)
class Description:
    """A fitted head, as reports and the estimators show it.

    A head is linear in m *columns*: its p features, or its k kernel values. A nonlinear head gives
    its mean gradients in its p features in place of slopes.

    Attributes:
        inputs: The indices of the features that a prediction reads.
        coef: The slopes of the vertex coordinates on the standardized columns, shape ``(m, q)``.
        intercept: Shape ``(q,)``.
        weights: How strongly the head uses each member of its support.
        slopes: The slope of each class's score in each member of the support, shape ``(c, k)``.
        affine: The weight ``(c, p)`` and bias of the scores, if they are linear in the features.
        bandwidth: The kernel's bandwidth, if there is a kernel.
    """

    inputs: Tensor
    coef: Tensor
    intercept: Tensor
    weights: Tensor
    slopes: Tensor
    affine: tuple[Tensor, Tensor] | None = None
    bandwidth: float | None = None


def check_readout(readout: Any) -> str:
    """Return the name of a readout."""
    if readout not in READOUTS:
        raise InputError(f"readout must be 'softmax' or 'vertex', got {readout!r}")
    return str(readout)


class VDAModule(nn.Module, ABC):
    """A classifier that maps samples into the space of a simplex and scores the classes there.

    The rest of torchvda reaches a head through these members, and never asks for its type:

    - To fit: ``check_place``, ``check_algorithm``, ``check_rows``, ``check_memory``,
      ``takes_shards``, ``sparsity``, ``make_problems``, ``fitted_size``, ``last_solution``,
      ``k_of_step``, ``fit_readout``, ``take_solution``, ``last_fit``, ``varying_features``.
    - For the scale: ``offsets``, ``use_scale``, ``find_offsets``, ``on_scale``, ``take_offsets``.
    - To fit many problems and sizes: ``default_sizes``, ``held_numbers``, ``fit_batch``,
      ``sketch``.
    - To report: ``unit``, ``inputs``, ``far_cells``, ``is_fitted``, ``describe``,
      ``predict_scores``.
    - To store: ``to_file``, ``from_file``.

    They are internal, and may change between releases.
    """

    #: What k and ``support`` count.
    unit: ClassVar[Literal["features", "samples"]] = "features"
    #: Whether the rows of a fit may be spread over processes.
    takes_shards: ClassVar[bool] = True
    #: Whether the head is what :meth:`sketch` made of another.
    is_sketch: ClassVar[bool] = False
    #: The names of a head's own settings, beside those that all heads have.
    _SETTINGS: ClassVar[tuple[str, ...]]
    in_features: int
    num_classes: int
    k: int | None
    max_k: int
    epsilon: Hyperparameter
    ridge: Hyperparameter
    readout: str
    vertices: Tensor
    # Pickles of earlier releases have no scale.
    feature_scale = "linear"
    #: How the last fit ended. It is not part of the state dict.
    summary: FitSummary | None = None
    #: Whether a training step has found the head fitted. Later ones need not wait for a GPU.
    _seen_fitted = False

    def embed(self, X: Tensor) -> Tensor:
        """Return vertex coordinates ``(..., q)`` for features ``(..., p)``."""
        self._warn_if_unfitted(X)
        return self._embed(X)

    @abstractmethod
    def _embed(self, X: Tensor) -> Tensor: ...

    @abstractmethod
    def _units_in_use(self) -> int:
        """Return the least k that allows the model that the head holds."""

    def _warn_if_unfitted(self, X: Tensor) -> None:
        is_training = X.requires_grad and torch.is_grad_enabled()
        if is_training and can_read(X) and not self._seen_fitted:
            self._seen_fitted = self.is_fitted
            if not self._seen_fitted:
                warnings.warn(
                    "the head has not been fitted, so it passes no gradient and no optimizer will "
                    "change it; call fit or fit_loader first, or use RefitHead",
                    stacklevel=3,
                )

    def named_modules(self, *args: Any, **kwargs: Any) -> Iterator[tuple[str, nn.Module]]:
        """List the modules, with the head's parameters frozen again.

        They never get a gradient, and after a model's ``requires_grad_(True)`` DDP would wait for
        one. Whatever looks for a model's parameters comes through here.
        """
        for parameter in self._parameters.values():
            if parameter is not None and parameter.requires_grad:
                parameter.requires_grad = False
        return super().named_modules(*args, **kwargs)

    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments, but for the device and dtype."""
        names = "in_features", "num_classes", "k", "epsilon", "ridge", "readout", *self._SETTINGS
        # The default is left out, as saved studies are known by a digest of the settings.
        scale = {} if self.feature_scale == "linear" else {"feature_scale": self.feature_scale}
        return {name: getattr(self, name) for name in names} | scale

    @property
    def offsets(self) -> Tensor | None:
        """Each feature's s if it is read as ``log(x + s)``, else 0. None on the linear scale."""
        return self._buffers.get("offset")

    def use_scale(self, scale: str) -> None:
        """Set the scale. Only a head on another scale than the linear one holds offsets."""
        self.feature_scale = check_scale(scale)
        if scale != "linear":
            self.register_buffer("offset", torch.zeros_like(self.get_buffer("mean")))

    def find_offsets(self, design: Design, weights: Tensor) -> Tensor | None:
        """Return the offsets that a fit on the rows with weights ``(G, n)`` has."""
        if self.feature_scale == "linear":
            return None
        self.check_width(design.n_features)
        linear = self.unit == "features"
        units = (self.sparsity(design.n_rows) if linear else make_sparsity(self.in_features)).units
        offsets = find_offsets(design, (weights > 0).any(0), self.feature_scale, units)
        return like(offsets, self.vertices)

    def on_scale(self, design: Design, offsets: Tensor | None, whole: bool = True) -> Design:
        """Return the design that the model is linear in; unless ``whole``, for a few columns."""
        if offsets is None or not offsets.any():
            return design
        by = precise(offsets).to(design.dtype).to(design.device)
        # A sparse design maps only what is read, and stays sparse.
        whole = whole or design.products() is not None
        logs = design.mapped(logarithms, by) if whole else MappedDesign(design, logarithms, by)
        logs.ratios = offsets > 0 if self.feature_scale == "log_ratio" else None
        return logs

    def _scaled(self, X: Tensor, index: Tensor | None = None) -> Tensor:
        """Return some features, given by their indices, on the model's scale."""
        offsets = self.offsets
        return X if offsets is None else logarithms(X, offsets if index is None else offsets[index])

    def extra_repr(self) -> str:
        """Show the shape and k."""
        return f"in_features={self.in_features}, num_classes={self.num_classes}, k={self.k}"

    @property
    def inputs(self) -> Tensor:
        """The indices of the features that a prediction needs, ascending."""
        return self.support

    @property
    @abstractmethod
    def support(self) -> Tensor:
        """The indices of what the model uses, ascending."""

    @abstractmethod
    def describe(self) -> Description:
        """Return the fitted model's coefficients."""

    @abstractmethod
    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return what k counts in a fit on this many rows."""

    @abstractmethod
    def to_file(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """Return the settings and tensors of a model file; ``used`` names the features it reads."""

    @classmethod
    @abstractmethod
    def from_file(cls, settings: dict[str, Any], tensors: dict[str, Tensor]) -> Self:
        """Undo :meth:`to_file`, as a head whose inputs are the used features and no others.

        It is in float64, which keeps every digit of a mean that is far larger than its scale.
        """

    @abstractmethod
    def _scores(self, X: Tensor, readout: str) -> Tensor: ...

    @abstractmethod
    def _design_scores(self, design: Design, readout: str) -> Tensor: ...

    @property
    @abstractmethod
    def is_fitted(self) -> bool:
        """Whether the head holds a model."""

    @abstractmethod
    def make_problems(
        self, design: Design, labels: Tensor, weights: Tensor, **tuned: Sequence[Hyperparameter]
    ) -> tuple[Problems, Any]:
        """Return one problem for each row of weights, and what turned X into their columns.

        ``tuned`` holds one epsilon, ridge or bandwidth a problem, in place of the head's own.
        """

    @abstractmethod
    def take_solution(
        self, resolved: Resolved, basis: Any, fits: Fits, readout: Tensor | None
    ) -> None:
        """Become the only solution in ``fits``. Without a readout, the vertex rule stands in."""

    @abstractmethod
    def fit_batch(
        self,
        design: Design,
        labels: Tensor,
        weights: Tensor,
        sizes: tuple[int, ...],
        algorithm: Algorithm,
        readout: bool,
        only_scored: bool,
        **tuned: Sequence[Hyperparameter],
    ) -> Any:
        """Return the fits of each row of weights at each size; see ``selection.batch``."""

    @abstractmethod
    def held_numbers(self, design: Design, width: int) -> int:
        """Return how many numbers of data a problem adds to a batch, with pools of this width."""

    def default_sizes(self, n_rows: int) -> tuple[int, ...]:
        """Return the descending sizes of a path on this many rows."""
        return default_ladder(self.sparsity(n_rows), n_rows)

    @property
    def least_tried_size(self) -> int:
        """The size up to which a study that grows always goes. Each class may have that many."""
        return 10 if self.sparsity(1).per_class else 50

    def sketch(self) -> Self:
        """Return a head whose fits serve to compare sizes, and are far quicker if that can be."""
        return self

    def check_memory(self, n_rows: int) -> None:
        """Refuse a fit on so many rows, if it needs more memory beside them than is free."""

    def check_algorithm(self, algorithm: Algorithm) -> None:
        """Refuse a solver that cannot choose this head's support."""
        if isinstance(algorithm, Algorithm1) and self.feature_scale == "log_ratio":
            raise InputError("Algorithm 1 cannot fit ratios; use the default solver")

    def fitted_size(self, problems: Problems) -> int:
        """Return k, once it is known that the problems have a model of that size."""
        sparsity = problems.sparsity
        return sparsity.units.count if self.k is None else sparsity.check_size(self.k)

    def k_of_step(self, columns: int) -> int:
        """Return the k that a step of the solver on so many columns has worked on."""
        return columns

    def last_solution(self, problems: Problems, size: int) -> Fits | None:
        """Return the head's model as a start for the problems, if it can serve as one."""
        return None

    def fit_readout(self, problems: Problems, fits: Fits) -> Readout:
        """Fit the classes' scores on the solutions' columns."""
        return fit_readout(problems, fits)

    def last_fit(self) -> LastFit | None:
        """Return what a refit is compared with, if the head has been fitted."""
        if not self.is_fitted:
            return None
        return LastFit(self.describe().inputs, None if self.summary is None else self.summary.risk)

    def varying_features(self, problems: Problems, basis: Any) -> Tensor:
        """Return which features vary in the rows of the first problem, shape ``(p,)``."""
        return problems.usable[0]

    def with_k(self, k: int | None, **changes: Any) -> Self:
        """Return an unfitted head with another k, and other settings if they are given."""
        place = {"device": self.vertices.device, "dtype": self.vertices.dtype}
        twin = type(self)(**{**self.settings(), **place, "k": k, **changes})
        # The models of a batch of fits are made from the head that settled their scale.
        twin.take_offsets(self.offsets)
        return twin

    def take_offsets(self, offsets: Tensor | None) -> None:
        """Read the features with these offsets from now on."""
        if offsets is not None and self.offsets is not None:
            self.offsets.copy_(offsets)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **kw: Any) -> None:
        # A state brings its own scale.
        if prefix + "offset" in state_dict and self.offsets is None:
            self.use_scale("log")
        if prefix + "mean" in state_dict and self.offsets is not None:
            state_dict.setdefault(prefix + "offset", torch.zeros_like(self.offsets))
        super()._load_from_state_dict(state_dict, prefix, *args, **kw)
        self._seen_fitted = False
        if self.k is None or self.get_buffer("mean").is_meta or is_unfinished(state_dict, prefix):
            return
        if (held := self._units_in_use()) > self.k:
            warnings.warn(
                f"the state dict holds a model with k={held}, so this head's k={self.k} "
                f"has become {held}",
                stacklevel=2,
            )
            self.k = held

    def fit(
        self,
        X: Matrix,
        y: Labels,
        sample_weight: Weights = None,
        *,
        class_weight: ClassWeights = None,
        algorithm: Algorithm = None,
        warm_start: bool = False,
    ) -> Self:
        """Run the whole solve. The arguments are those of ``ProximalDistance``."""
        Fitting(self, X, y, sample_weight, class_weight, algorithm, warm_start).run()
        return self

    def forward(self, X: Tensor) -> Tensor:
        """Return class scores ``(..., c)``, differentiable in X; their softmax is a probability."""
        self._warn_if_unfitted(X)
        scores = self._scores(X, self.readout)
        if self.vertices.shape[1] == self.num_classes:
            remember_scores(scores)
        return scores

    def predict(self, X: Matrix, readout: str | None = None) -> Tensor:
        """Return class indices, under the head's readout or the one that is named."""
        return self._watched_scores(X, readout).argmax(-1)

    def predict_proba(self, X: Matrix, readout: str | None = None) -> Tensor:
        """Return class probabilities ``(..., c)``."""
        return self._watched_scores(X, readout).softmax(-1)

    def _watched_scores(self, X: Matrix, readout: str | None) -> Tensor:
        """Return the scores, and warn if the first rows lie far from those of the fit."""
        if isinstance(X, Tensor) and not is_sparse(X) and X.ndim != 2:
            return self.predict_scores(X, readout)
        design = as_design(X, self.vertices.device)
        scores, inputs = self.predict_scores(design, readout), self.inputs
        if 0 < len(inputs) <= MOST_COLUMNS:
            rows = design.read(slice(0, min(design.n_rows, _WATCHED_ROWS)), inputs[None])[0].T
            far = self.far_cells(precise(rows).cpu().numpy())
            warn_of(far_columns(far.sum(0), len(far), [f"x{j}" for j in inputs.tolist()]), 3)
        return scores

    @torch.no_grad()
    def predict_scores(self, X: Matrix, readout: str | None) -> Tensor:
        """Return class scores for X in any form that a fit accepts, after checking it."""
        rule = check_readout(self.readout if readout is None else readout)
        if not self.is_fitted:
            raise InputError("the model has not been fitted: call fit first")
        if isinstance(X, Tensor) and not is_sparse(X) and X.ndim != 2:
            scores = self._scores(X.to(self.vertices.device), rule)
        else:
            design = as_design(X, self.vertices.device)
            self.check_width(design.n_features)
            if self.feature_scale in ("log", "log_ratio"):
                self._refuse_negative(design)
            scores = self._design_scores(self.on_scale(design, self.offsets, False), rule)
        if not scores.isfinite().all():
            raise InputError("X contains NaN or infinity in a feature that the model uses")
        return scores

    def _refuse_negative(self, design: Design) -> None:
        assert self.offsets is not None
        logged = self.inputs[self.offsets[self.inputs] > 0]
        for rows in row_slices(design.n_rows, len(logged), design.device):
            if (negative := (design.read(rows, logged[None])[0] < 0).any(1)).any():
                raise negative_error(int(logged[negative][0]), self.feature_scale)

    def far_cells(
        self, X: Matrix, ranges: Ranges | None = None, columns: Sequence[int] | None = None
    ) -> Marks:
        """Mark the values of its inputs that lie beyond the ranges, or its means and scales."""
        mean = self.get_buffer("mean")
        offsets = torch.zeros_like(mean) if self.offsets is None else self.offsets
        tensors = precise(torch.stack([mean, self.get_buffer("scale"), offsets])[:, self.inputs])
        moments = tensors.cpu().numpy()
        ratios = (moments[2] > 0) & (self.feature_scale == "log_ratio")
        return (ranges or Ranges.around(*moments)).far(X, columns, ratios)

    def check_width(self, n_features: int) -> None:
        """Refuse data with another number of features."""
        if n_features != self.in_features:
            raise InputError(f"X has {n_features} features but the model has {self.in_features}")

    def check_place(self) -> None:
        """Refuse a device or a dtype in which no fit can be made."""
        if self.get_buffer("mean").is_meta:
            raise InputError("the head is on the meta device; call to_empty(device=...) first")
        if self.vertices.dtype not in (torch.float32, torch.float64):
            raise InputError(f"a fit needs a float32 or float64 head, got {self.vertices.dtype}")

    def check_rows(self, design: Design, labels: Tensor) -> None:
        """Refuse a fit that this head cannot make on these rows."""
        self.check_place()
        self.check_width(design.n_features)
        if len(labels) != design.n_rows:
            raise InputError(f"X has {design.n_rows} rows but y has {len(labels)}")
