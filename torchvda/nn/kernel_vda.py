"""The kernel classifier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.checks import whole_number
from torchvda.core.design.base import Design, row_slices
from torchvda.core.design.columns import standardized
from torchvda.core.errors import InputError
from torchvda.core.kernels import Kernel, kernel_matrix
from torchvda.core.simplex import simplex_vertices
from torchvda.core.sparsity import Sparsity
from torchvda.nn.base import Description, VDAModule
from torchvda.nn.kernel_basis import KernelBasis, check_bandwidth, choose_basis, kernel_design
from torchvda.nn.sparse_vda import SparseVDA
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.problem import Problems, Resolved, make_problems
from torchvda.optim.solution import Fits

#: Kernel columns are nearly collinear, so their number says nothing about the ridge they need.
_AUTO_RIDGE = 1e-4


class KernelVDA(VDAModule):
    """A classifier that is linear in the kernel between a sample and at most k training samples.

    Args:
        in_features: The number of features, p.
        num_classes: The number of classes, c.
        k: The most training samples to keep. By default, all candidates.
        kernel: ``"rbf"`` for ``exp(-|a - b|^2 / (2 bandwidth^2))``, ``"poly"`` for
            ``(1 + a.b / p)^degree``, or a function from standardized rows ``(n, p)`` and
            ``(m, p)`` to an ``(n, m)`` matrix.
        bandwidth: A number; ``"median"`` for 1.3 times the median distance between samples of
            different classes; or another multiple of that median, such as ``"0.25*median"``.
        degree: The polynomial's degree.
        max_candidates: The kept samples are chosen among at most this many, drawn from the
            classes in proportion. It bounds the kernel matrix at ``n x max_candidates``.
        epsilon: As for ``SparseVDA``.
        ridge: The penalty on the slopes of the standardized kernel columns; ``"auto"`` is 1e-4.
        readout: As for ``SparseVDA``.
        device: Where to compute.
        dtype: float32 or float64.

    Attributes:
        centers: The kept samples, standardized, shape ``(k, p)``.
        mean: The training rows' means, shape ``(p,)``.
        scale: Their standard deviations; zero for a constant feature, which is ignored.
        width: The bandwidth that was used.
        linear: The ``SparseVDA`` on the kernel's k columns.
    """

    keeps_samples = True
    mean: Tensor
    scale: Tensor
    centers: Tensor
    rows: Tensor
    width: Tensor

    def __init__(
        self,
        in_features: int,
        num_classes: int,
        k: int | None = None,
        *,
        kernel: Kernel = "rbf",
        bandwidth: Hyperparameter = "median",
        degree: int = 3,
        max_candidates: int = 2000,
        epsilon: Hyperparameter = "auto",
        ridge: Hyperparameter = "auto",
        readout: str = "softmax",
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        if not (callable(kernel) or kernel in ("rbf", "poly")):
            raise InputError(f"kernel must be 'rbf', 'poly' or a function, got {kernel!r}")
        self.in_features = p = whole_number("in_features", in_features, 1)
        self.kernel, self.bandwidth = kernel, check_bandwidth(bandwidth)
        self.degree = whole_number("degree", degree, 1)
        self.max_k = self.max_candidates = whole_number("max_candidates", max_candidates, 1)
        self.k = None if k is None else whole_number("k", k, 0)
        if self.k is not None and self.k > self.max_k:
            raise InputError(f"k={k} is more than max_candidates={self.max_k}; raise that too")
        self.linear = linear = SparseVDA(
            1,
            num_classes,
            epsilon=epsilon,
            ridge=ridge,
            readout=readout,
            device=device,
            dtype=dtype,
        )
        self.num_classes, self.readout = linear.num_classes, linear.readout
        self.epsilon, self.ridge = linear.epsilon, linear.ridge
        like = linear.vertices
        self.register_buffer("vertices", like.clone(), persistent=False)
        self.register_buffer("mean", like.new_zeros(p))
        self.register_buffer("scale", like.new_ones(p))
        self.register_buffer("width", like.new_ones(()))
        self.register_buffer("centers", like.new_zeros(0, p))
        self.register_buffer("rows", like.new_zeros(0, dtype=torch.long))
        linear._resize(0)

    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments, but for the device and dtype."""
        names = "in_features num_classes k kernel bandwidth degree max_candidates epsilon ridge"
        return {name: getattr(self, name) for name in [*names.split(), "readout"]}

    def extra_repr(self) -> str:
        """Show the shape, k and the kernel."""
        return f"in_features={self.in_features}, k={self.k}, kernel={self.kernel!r}"

    @property
    def support(self) -> Tensor:
        """The indices of the kept training rows, ascending."""
        return self.rows

    def embed(self, X: Tensor) -> Tensor:
        """Return vertex coordinates ``(..., q)``."""
        self.check_width(X.shape[-1])
        varies = self.scale > 0
        standard = torch.where(varies, (X - self.mean) / torch.where(varies, self.scale, 1), 0)
        return self._embed_standardized(standard.to(self.centers.dtype))

    def describe(self) -> Description:
        """Return the coefficients on the kernel's columns. Every feature that varies is read."""
        inputs = (self.scale > 0).nonzero()[:, 0]
        linear = self.linear.describe()
        return replace(linear, inputs=inputs, affine=None, bandwidth=float(self.width))

    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return the set in which k counts candidate samples."""
        return Sparsity.of(min(n_rows, self.max_candidates), device=device)

    def _embed_standardized(self, X: Tensor) -> Tensor:
        # Distances are differences of large products, which half precision would ruin.
        with torch.autocast("cpu" if X.is_meta else X.device.type, enabled=False):
            columns = kernel_matrix(self.kernel, X, self.centers, self.width, self.degree)
            return self.linear.embed(columns)

    def _embed_design(self, design: Design) -> Tensor:
        columns = standardized(design, self.mean[None], self.scale[None], self.centers.dtype)
        blocks = row_slices(design.n_rows, max(self.centers.shape), design.device, least=64)
        return torch.cat([self._embed_standardized(columns.read(r)[0, 1:].T) for r in blocks])

    def _scores(self, coordinates: Tensor, readout: str) -> Tensor:
        return self.linear._scores(coordinates, readout)

    @property
    def is_fitted(self) -> bool:
        return self.linear.is_fitted

    def fitted_size(self, problems: Problems) -> int:
        if self.k is not None and self.k > problems.sparsity.n_units:
            raise InputError(
                f"k must be between 0 and {problems.sparsity.n_units}, the number of training "
                f"samples, got {self.k}"
            )
        return super().fitted_size(problems)

    def make_problems(
        self,
        design: Design,
        labels: Tensor,
        weights: Tensor,
        epsilon: Sequence[Hyperparameter] | None = None,
        ridge: Sequence[Hyperparameter] | None = None,
        bandwidth: Sequence[Hyperparameter] | None = None,
    ) -> tuple[Problems, list[KernelBasis]]:
        self._check_dtype()
        self.check_width(design.n_features)
        if design.sharded:
            raise InputError("a kernel model cannot be fitted on sharded rows; use one process")
        if len(labels) != design.n_rows:
            raise InputError(f"X has {design.n_rows} rows but y has {len(labels)}")
        like, G = self.vertices, len(weights)
        shape = self.degree, self.max_candidates, like.dtype
        bases = [
            choose_basis(design, labels, row, self.kernel, setting, *shape)
            for row, setting in zip(weights, bandwidth or [self.bandwidth] * G, strict=True)
        ]
        width = min(int((weights > 0).sum(1).max()), self.max_candidates)
        vertices = simplex_vertices(self.num_classes).to(like.dtype).to(like.device)
        columns, sparsity = (
            kernel_design(bases, design, width),
            Sparsity.of(width, device=like.device),
        )
        ridge = [_AUTO_RIDGE if value == "auto" else value for value in ridge or [self.ridge] * G]
        settings = epsilon or [self.epsilon] * G, ridge
        return make_problems(columns, labels, weights, vertices, sparsity, *settings), bases

    @torch.no_grad()
    def take_solution(
        self, resolved: Resolved, basis: list[KernelBasis], fits: Fits, readout: Tensor | None
    ) -> None:
        own, p = basis[0], resolved.scale.shape[1]
        kept = fits.selected((resolved.scale > 0).to(self.rows.device))[0, 0].nonzero()[:, 0]
        self._resize(len(kept))
        self.centers.copy_(own.centers[kept])
        self.rows.copy_(own.rows[kept])
        for name in ("mean", "scale", "width"):
            getattr(self, name).copy_(getattr(own, name).to(self.mean.dtype))

        coef = fits.spread(fits.coef, p)[..., pad(kept + 1, (1, 0))]
        index = torch.arange(1 + len(kept), device=kept.device)[None]
        compact = replace(fits, index=index, coef=coef, active=(index >= 0)[None, None])
        at = kept.to(resolved.mean.device)
        moments = replace(resolved, mean=resolved.mean[:, at], scale=resolved.scale[:, at])
        self.linear.take_solution(moments, None, compact, readout)
        self.summary = self.linear.summary

    def _resize(self, count: int) -> None:
        # Buffers made in inference mode could not take part in a later backward pass.
        with torch.inference_mode(False):
            self.centers = self.centers.new_zeros(count, self.in_features)
            self.rows = self.rows.new_zeros(count)
            self.linear._resize(count)

    def _load_from_state_dict(
        self, state_dict: Any, prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        if prefix + "centers" in state_dict:
            self._resize(len(state_dict[prefix + "centers"]))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
