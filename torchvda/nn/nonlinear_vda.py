"""The kernel classifier on at most k features."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor

from torchvda.core.checks import whole_number
from torchvda.core.design.interface import Design
from torchvda.core.errors import InputError
from torchvda.core.kernels import laplace_gradients, laplace_kernel, squared_distances, squashed
from torchvda.core.precision import like, precise, solver_mode
from torchvda.core.simplex import simplex_vertices
from torchvda.core.sparsity import Sparsity, make_sparsity
from torchvda.core.units import index_mask
from torchvda.nn.base import Description, VDAModule
from torchvda.nn.digits import from_digits
from torchvda.nn.drift import FAR
from torchvda.nn.kernel_head import KernelHead
from torchvda.nn.separate_fits import SeparateFits
from torchvda.nn.sparse_vda import SparseVDA
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.ladder import short_ladder
from torchvda.optim.nonlinear.basis import LaplaceBasis, default_centers, kernel_problem
from torchvda.optim.nonlinear.kernel_choice import choose_kernels
from torchvda.optim.nonlinear.temperature import held_out_readout
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.problem import Problems, Resolved, make_problems
from torchvda.optim.readout import Readout, vertex_rule
from torchvda.optim.schedule import Annealing
from torchvda.optim.solution import Fits
from torchvda.optim.solve import Algorithm, resolve_algorithm, solve

#: Gradients are averaged over at most this many centres.
_DESCRIBED_ROWS = 256
#: The most centres of a model that only serves to compare sizes.
_SKETCH_CENTERS = 500


class NonlinearVDA(KernelHead):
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
        feature_scale: As for ``SparseVDA``, but for ``"log_ratio"``.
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

    _SETTINGS = ("max_centers", "keep", "groups", "k_per_group")
    _STORED = ("mean", "scale", "stretch", "centers", "width")
    _LIMIT = "max_centers"
    _INDEX = "features"
    stretch: Tensor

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
        feature_scale: str = "linear",
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__(
            in_features,
            num_classes,
            feature_scale,
            epsilon=epsilon,
            ridge=ridge,
            readout=readout,
            device=device,
            dtype=dtype,
        )
        # A linear head checks the settings that they share.
        checked = SparseVDA(
            in_features, num_classes, k, keep=keep, groups=groups, k_per_group=k_per_group
        )
        self.k, self.max_k = checked.k, checked.max_k
        self.keep, self.groups, self.k_per_group = checked.keep, checked.groups, checked.k_per_group
        self.max_centers = max_centers
        if max_centers is not None:
            self.max_centers = whole_number("max_centers", max_centers, 1)
        self.register_buffer("stretch", self.mean.new_zeros(0))
        self._resize(0, 0)

    @property
    def support(self) -> Tensor:
        """The indices of the features in use, ascending."""
        # A mean of two heads' digits must not point beyond the features.
        return from_digits(self.digits).clamp_max(self.in_features - 1)

    features = support

    def _units_in_use(self) -> int:
        units = self.sparsity(0, self.mean.device).units
        return len(units.numbers()[self.features].unique())

    @property
    def class_support(self) -> Tensor:
        """Which features each class's score reads, as a mask of shape ``(c, p)``."""
        return index_mask(self.features, self.in_features).repeat(self.num_classes, 1)

    @property
    def _inputs(self) -> Tensor:
        return self.features

    def _kernel(self, standard: Tensor) -> Tensor:
        return laplace_kernel(squashed(standard) * self.stretch, self.centers)

    def _far(self, standard: Tensor) -> Tensor:
        """Return which rows lie where the fit had none.

        A rare class can be far from the mean too. But the centres cover the training rows, so its
        rows lie within a standard deviation of some centre, in the root mean square.
        """
        k = standard.shape[-1]
        centers = (self.centers / torch.where(self.stretch > 0, self.stretch, 1)).sinh()
        uncovered = (squared_distances(standard, centers) > k).all(-1)
        return uncovered & (standard.square().sum(-1) > FAR * k)

    def describe(self) -> Description:
        """Return the mean gradients, which stand for the slopes, over some of the centres."""
        stride = max(math.ceil(len(self.centers) / _DESCRIBED_ROWS), 1)
        points = self.centers[::stride]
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

    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return what k counts; the rows play no part in it."""
        return make_sparsity(
            self.in_features, self.keep, self.groups, self.k_per_group, False, device
        )

    def _problems_by_size(
        self, design: Design, labels: Tensor, weights: Tensor, sizes: Sequence[int]
    ) -> Iterator[tuple[Problems, LaplaceBasis]]:
        """Choose the features and the kernel of each size, and yield the problem on its columns."""
        self.check_rows(design, labels)
        # The features are chosen on the linear problem, at its automatic settings.
        vertices = like(simplex_vertices(self.num_classes), self.vertices)
        sparsity = self.sparsity(design.n_rows, vertices.device)
        linear = make_problems(design, labels, weights, vertices, sparsity, ["auto"], ["auto"])
        for chosen in choose_kernels(linear, sizes, self.is_sketch):
            yield kernel_problem(linear, chosen, self.max_centers, self.epsilon, self.ridge)

    def make_problems(
        self, design: Design, labels: Tensor, weights: Tensor, **tuned: Sequence[Hyperparameter]
    ) -> tuple[Problems, LaplaceBasis]:
        """Return the problem at the head's own k and settings, for one row of weights."""
        return next(self._problems_by_size(design, labels, weights, [self._size]))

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
    ) -> SeparateFits:
        """Fit one problem and size after another, as each has columns of its own."""
        heads: list[list[VDAModule]] = [[] for _ in weights]
        # Only the classes of a scored model are used, and the readout does not change them.
        fit_readout = vertex_rule if only_scored else held_out_readout
        for g, row in enumerate(weights):
            own = self.with_k(None, **{name: values[g] for name, values in tuned.items()})
            by_size = own._problems_by_size(design, labels, row[None], sizes)
            for k in sizes:
                with solver_mode(self.vertices.device):
                    problems, basis = next(by_size)
                    problems = replace(problems, only_scored=only_scored)
                    (fits,) = solve(problems, [self.fitted_size(problems)], None)
                    rule = fit_readout(problems, fits)
                heads[g].append(own.with_k(k))
                heads[g][-1].take_solution(problems.resolved, basis, fits, rule)
        return SeparateFits(sizes, heads)

    def sketch(self) -> "NonlinearVDA":
        """Return a head with few centres, whose sizes all come from one elimination."""
        most = min(self.max_centers or _SKETCH_CENTERS, _SKETCH_CENTERS)
        place = {"device": self.vertices.device, "dtype": self.vertices.dtype}
        return _Sketch(**self.settings() | place | {"max_centers": most})

    def _most_centers(self, n_rows: int) -> int:
        return self.max_centers or default_centers(n_rows)

    def held_numbers(self, design: Design, width: int) -> int:
        """Return more than any budget, since these problems gain nothing from a batch."""
        return 2**60

    def default_sizes(self, n_rows: int) -> tuple[int, ...]:
        """Return a few sizes, as each is paid for in full."""
        return short_ladder(self.sparsity(n_rows))

    def check_algorithm(self, algorithm: Algorithm) -> None:
        """Refuse any settings but the default ones, as this head has a search of its own."""
        if (settings := resolve_algorithm(algorithm)) != Annealing():
            name = "Algorithm 1" if isinstance(settings, Algorithm1) else "Another schedule"
            raise InputError(f"{name} cannot choose a nonlinear model's features; use the default")

    def k_of_step(self, columns: int) -> int:
        """Return k: the columns are a kernel of so many features."""
        return self._size

    @property
    def _size(self) -> int:
        return self.max_k if self.k is None else self.k

    def fitted_size(self, problems: Problems) -> int:
        """Return the number of centres: k has been met by the choice of the kernel."""
        return problems.n_features

    def varying_features(self, problems: Problems, basis: LaplaceBasis) -> Tensor:
        """Return which features vary; the problems know only the kernel's columns."""
        return basis.scale > 0

    def fit_readout(self, problems: Problems, fits: Fits) -> Readout:
        """Return the vertex rule at the temperature that suits held-out rows."""
        return Readout(held_out_readout(problems, fits), fits.converged)

    @torch.no_grad()
    def take_solution(
        self, resolved: Resolved, basis: LaplaceBasis, fits: Fits, readout: Tensor | None
    ) -> None:
        """Become the only solution in ``fits``, with the whitening folded in."""
        names = "features", "mean", "scale", "stretch", "centers"
        self._take_basis({name: getattr(basis, name) for name in names})
        self.scale.masked_fill_(self.scale == 0, 1)
        self.width.fill_(basis.bandwidth)
        unwhitened = replace(fits, coef=basis.on_kernel(fits.coef))
        unscaled = torch.ones_like(resolved.scale)
        moments = replace(resolved, mean=basis.kernel_mean(resolved), scale=unscaled)
        weights = None if readout is None else basis.on_kernel(readout)
        self._take_weights(moments, unwhitened, weights)
        assert self.linear.summary is not None
        self.summary = replace(self.linear.summary, risk=fits.risk(resolved.ridge))

    def to_file(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """Return the kernel, and the linear model on its columns."""
        return {"kind": "nonlinear", "readout": self.readout}, self._kernel_tensors()

    @classmethod
    def from_file(cls, settings: dict[str, Any], tensors: dict[str, Tensor]) -> Self:
        """Return the head that :meth:`to_file` described."""
        features = torch.arange(len(tensors["kernel_mean"]), device="cpu")
        head = cls._from_tensors(settings, tensors, {"features": features})
        head.max_k = head.in_features
        return head

    def _resize(self, centers: int, inputs: int) -> None:
        super()._resize(centers, inputs)
        self.digits = self.digits.new_zeros(inputs, self.digits.shape[1])
        self.stretch = self.stretch.new_zeros(inputs)


class _Sketch(NonlinearVDA):
    is_sketch = True
