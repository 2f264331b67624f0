"""The kernel classifier on at most k features."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor

from torchvda.core.checks import whole_number
from torchvda.core.design.base import Design, row_slices
from torchvda.core.errors import InputError
from torchvda.core.kernels import laplace_gradients, laplace_kernel, squashed
from torchvda.core.precision import full_precision, like, precise
from torchvda.core.sparsity import Sparsity, make_sparsity
from torchvda.nn.base import Description, VDAModule
from torchvda.nn.sparse_vda import SparseVDA
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.nonlinear.basis import Basis, kernel_problem
from torchvda.optim.nonlinear.choose import choose_kernels
from torchvda.optim.nonlinear.temperature import held_out_readout
from torchvda.optim.problem import Problems, Resolved
from torchvda.optim.solution import Fits

#: The tensors that a model file holds, under these names after ``kernel_``.
_STORED = ("mean", "scale", "stretch", "centers", "width")
#: Gradients are averaged over at most this many centres.
_DESCRIBED_ROWS = 256


class NonlinearVDA(VDAModule):
    """A kernel classifier that reads at most k features.

    It finds features that act in pairs or through their magnitude as well as linear ones. Its
    vertex coordinates are ``b0 + sum(a_i * exp(-|u - u_i|))``, where u holds the chosen features,
    standardized, squashed by ``asinh`` and weighted, and the centres ``u_i`` are training rows.
    The weights, the bandwidth and the ridge are chosen from the training rows.

    Args:
        in_features: The number of features, p.
        num_classes: The number of classes, c.
        k: The most features to use, kept ones included. By default, all.
        max_centers: The most training rows that the model holds. By default it is a tenth of
            the rows, but from 2,000 to 6,000. A fit holds two matrices of n times as many numbers.
        epsilon: As for ``SparseVDA``; ``"auto"`` is half of its value there.
        ridge: The penalty on the function's kernel norm, or ``"auto"``.
        readout: Both predict the nearest vertex. ``"softmax"`` also fits the probabilities.
        keep: Indices of features that are always kept.
        groups: One whole number a feature. Then k counts groups.
        k_per_group: The most features to use of a group.
        device: Where to compute.
        dtype: float32 or float64.

    Attributes:
        mean: The training rows' means, shape ``(p,)``.
        scale: Their standard deviations; one for a constant feature.
        stretch: The weight of each feature of ``support`` in the kernel.
        centers: The training rows that it holds, as u, shape ``(m, k)``.
        linear: The ``SparseVDA`` on the kernel's m columns.

    Example:
        >>> X = torch.randn(400, 10)
        >>> y = (X[:, 2] * X[:, 7] > 0).long()
        >>> head = NonlinearVDA(in_features=10, num_classes=2, k=2).fit(X, y)
        >>> head.support
        tensor([2, 7])
    """

    shares_columns = False
    features: Tensor
    mean: Tensor
    scale: Tensor
    stretch: Tensor
    centers: Tensor
    width: Tensor

    def __init__(
        self,
        in_features: int,
        num_classes: int,
        k: int | None = None,
        *,
        max_centers: int | None = None,
        epsilon: Hyperparameter = "auto",
        ridge: Hyperparameter = "auto",
        readout: str = "softmax",
        keep: Any = None,
        groups: Any = None,
        k_per_group: Any = None,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        # A linear head checks the settings that they share.
        checked = SparseVDA(
            in_features, num_classes, k, keep=keep, groups=groups, k_per_group=k_per_group
        )
        self.in_features = checked.in_features
        self.num_classes = checked.num_classes
        self.k, self.max_k = checked.k, checked.max_k
        self.keep, self.groups, self.k_per_group = checked.keep, checked.groups, checked.k_per_group
        self.max_centers = max_centers
        if max_centers is not None:
            self.max_centers = whole_number("max_centers", max_centers, 1)
        self.linear = SparseVDA(
            1,
            num_classes,
            epsilon=epsilon,
            ridge=ridge,
            readout=readout,
            device=device,
            dtype=dtype,
        )
        self.epsilon = self.linear.epsilon
        self.ridge = self.linear.ridge
        self.readout = self.linear.readout
        vertices = self.linear.vertices
        self.register_buffer("vertices", vertices.clone(), persistent=False)
        self.register_buffer("features", vertices.new_zeros(0, dtype=torch.long))
        self.register_buffer("mean", vertices.new_zeros(in_features))
        self.register_buffer("scale", vertices.new_ones(in_features))
        for name in ("stretch", "centers"):
            self.register_buffer(name, vertices.new_zeros(0))
        self.register_buffer("width", vertices.new_ones(()))
        self._resize(0, 0)

    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments, but for the device and dtype."""
        names = (
            "in_features num_classes k max_centers epsilon ridge readout keep groups k_per_group"
        )
        return {name: getattr(self, name) for name in names.split()}

    def extra_repr(self) -> str:
        """Show the shape and k."""
        return f"in_features={self.in_features}, num_classes={self.num_classes}, k={self.k}"

    @property
    def support(self) -> Tensor:
        """The indices of the features in use, ascending."""
        return self.features

    @property
    def class_support(self) -> Tensor:
        """Which features each class's score reads, as a mask of shape ``(c, p)``."""
        mask = self.features.new_zeros(self.num_classes, self.in_features, dtype=torch.bool)
        return mask.index_fill_(1, self.features, True)

    @property
    def is_fitted(self) -> bool:
        """Whether the head holds a model."""
        return self.linear.is_fitted

    def embed(self, X: Tensor) -> Tensor:
        """Return vertex coordinates ``(..., q)``. Features outside the support are not read."""
        with full_precision(X):
            return self.linear.embed(self._columns(self._chosen(X)))

    def _chosen(self, X: Tensor) -> Tensor:
        self.check_width(X.shape[-1])
        return X.index_select(-1, self.features)

    def _columns(self, chosen: Tensor) -> Tensor:
        """Return the kernel between raw values of the chosen features and the centres."""
        standard = (chosen - self.mean[self.features]) / self.scale[self.features]
        return laplace_kernel(
            squashed(standard.to(self.centers.dtype)) * self.stretch, self.centers
        )

    def _scores(self, X: Tensor, readout: str) -> Tensor:
        with full_precision(X):
            return self.linear._scores(self._columns(self._chosen(X)), readout)

    def _design_scores(self, design: Design, readout: str) -> Tensor:
        scores = []
        for rows in row_slices(design.n_rows, max(self.centers.shape), design.device, least=64):
            chosen = design.read(rows, self.features[None])[0].T
            with full_precision(chosen):
                scores.append(self.linear._scores(self._columns(chosen), readout))
        return torch.cat(scores)

    def describe(self) -> Description:
        """Return the mean gradients, which stand for the slopes, over some of the centres."""
        points = self.centers[:: -(-len(self.centers) // _DESCRIBED_ROWS) or 1]
        columns = self.linear.describe()
        # The derivative of asinh(z) is 1 / cosh(asinh(z)).
        chain = self.stretch / (points / self.stretch.clamp_min(1e-30)).cosh()
        gradients = laplace_gradients(points, self.centers, columns.coef) * chain[:, None]
        in_scores = laplace_gradients(points, self.centers, columns.slopes.T) * chain[:, None]
        coef = gradients.new_zeros(self.in_features, gradients.shape[1])
        return Description(
            inputs=self.features,
            coef=coef.index_copy_(0, self.features, gradients.mean(0).T),
            intercept=columns.intercept,
            weights=precise(gradients).square().sum(1).mean(0).sqrt(),
            slopes=in_scores.mean(0) / self.scale[self.features],
            bandwidth=float(self.width),
        )

    def _search_head(self, device: torch.device | str) -> SparseVDA:
        """Return the linear head whose problem the features are chosen on."""
        return SparseVDA(
            self.in_features,
            self.num_classes,
            keep=self.keep,
            groups=self.groups,
            k_per_group=self.k_per_group,
            device=device,
            dtype=self.vertices.dtype,
        )

    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return what k counts; the rows play no part in it."""
        return make_sparsity(
            self.in_features, self.keep, self.groups, self.k_per_group, False, device
        )

    def problems_by_size(
        self, design: Design, labels: Tensor, weights: Tensor, sizes: Sequence[int]
    ) -> Iterator[tuple[Problems, Basis]]:
        """Choose the features and the kernel of each size, and yield the problem on its columns."""
        if design.sharded:
            raise InputError("a nonlinear model cannot be fitted on sharded rows; use one process")
        linear, _ = self._search_head(self.vertices.device).make_problems(design, labels, weights)
        for chosen in choose_kernels(linear, sizes):
            yield kernel_problem(linear, chosen, self.max_centers, self.epsilon, self.ridge)

    def make_problems(
        self,
        design: Design,
        labels: Tensor,
        weights: Tensor,
        epsilon: Sequence[Hyperparameter] | None = None,
        ridge: Sequence[Hyperparameter] | None = None,
        bandwidth: Sequence[Hyperparameter] | None = None,
    ) -> tuple[Problems, Basis]:
        """Return the problem at the head's own k and settings, for one row of weights."""
        size = self.max_k if self.k is None else self.k
        return next(self.problems_by_size(design, labels, weights, [size]))

    def fitted_size(self, problems: Problems) -> int:
        """Return the number of centres: k has been met by the choice of the kernel."""
        return problems.n_features

    def varying_features(self, problems: Problems, basis: Basis) -> Tensor:
        """Return which features vary; the problems know only the kernel's columns."""
        return basis.scale > 0

    def fit_readout(self, problems: Problems, fits: Fits) -> Tensor:
        """Return the vertex rule at the temperature that suits held-out rows."""
        return held_out_readout(problems, fits)

    @torch.no_grad()
    def take_solution(
        self, resolved: Resolved, basis: Basis, fits: Fits, readout: Tensor | None
    ) -> None:
        """Become the only solution in ``fits``, with the whitening folded in."""
        self._resize(*basis.centers.shape)
        for name in ("features", "mean", "scale", "stretch", "centers"):
            getattr(self, name).copy_(like(getattr(basis, name), getattr(self, name)))
        self.scale.masked_fill_(self.scale == 0, 1)
        self.width.fill_(basis.bandwidth)
        unwhitened = replace(fits, coef=basis.on_kernel(fits.coef))
        moments = replace(resolved, mean=basis.kernel_mean(resolved), scale=resolved.scale * 0 + 1)
        weights = None if readout is None else basis.on_kernel(readout)
        self.linear.take_solution(moments, None, unwhitened, weights)
        assert self.linear.summary is not None
        risk = fits.risk(fits.objective.new_tensor(resolved.ridge))
        self.summary = replace(self.linear.summary, risk=float(risk))

    def to_file(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """Return the kernel, and the linear model on its columns."""
        tensors = self.linear.to_file()[1]
        tensors |= {f"kernel_{name}": getattr(self, name) for name in _STORED}
        tensors |= {
            f"kernel_{name}": getattr(self, name)[self.features] for name in ("mean", "scale")
        }
        return {"kind": "nonlinear", "readout": self.readout}, tensors | {"used": self.features}

    @classmethod
    def from_file(cls, settings: dict[str, Any], tensors: dict[str, Tensor]) -> Self:
        """Return the head that :meth:`to_file` described."""
        own = {name: tensors[f"kernel_{name}"] for name in _STORED}
        own["features"] = torch.arange(len(own["mean"]), device="cpu")
        rest = {name: tensor for name, tensor in tensors.items() if not name.startswith("kernel_")}
        linear = SparseVDA.from_file(settings, rest)
        # The constructor refuses no features at all, which is what k=0 leaves.
        head = cls(1, linear.num_classes, readout=linear.readout, device="cpu", dtype=torch.float64)
        head.in_features = head.max_k = len(own["features"])
        head.mean = head.mean.new_zeros(head.in_features)
        head.scale = head.scale.new_ones(head.in_features)
        head.load_state_dict(own | linear.state_dict(prefix="linear."))
        return head

    def _resize(self, centers: int, features: int) -> None:
        # Buffers made in inference mode could not take part in a later backward pass.
        with torch.inference_mode(False):
            self.features = self.features.new_zeros(features)
            self.stretch = self.stretch.new_zeros(features)
            self.centers = self.centers.new_zeros(centers, features)
            self.linear._resize(centers)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **kw: Any) -> None:
        if prefix + "centers" in state_dict:
            self._resize(*state_dict[prefix + "centers"].shape)
        super()._load_from_state_dict(state_dict, prefix, *args, **kw)
