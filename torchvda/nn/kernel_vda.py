"""The kernel classifier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.checks import whole_number
from torchvda.core.design.base import Design, row_slices
from torchvda.core.errors import InputError
from torchvda.core.kernels import Kernel, kernel_matrix
from torchvda.core.precision import full_precision
from torchvda.core.simplex import simplex_vertices
from torchvda.core.sparsity import Sparsity, make_sparsity
from torchvda.nn.base import Description, VDAModule
from torchvda.nn.drift import FAR, trains_backbone, without_drift
from torchvda.nn.kernel_basis import KernelBasis, check_bandwidth, choose_basis, kernel_design
from torchvda.nn.sparse_vda import SparseVDA
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.problem import Problems, Resolved, make_problems
from torchvda.optim.solution import Fits

#: Kernel columns are nearly collinear, so their number says nothing about the ridge they need.
_AUTO_RIDGE = 1e-4
#: The tensors that a model file holds, under these names after ``kernel_``.
_STORED = ("centers", "rows", "mean", "scale", "width")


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

    Example:
        >>> X = torch.linspace(-2, 2, 81)[:, None]
        >>> y = (X[:, 0].abs() > 1).long()
        >>> head = KernelVDA(in_features=1, num_classes=2, k=3).fit(X, y)
        >>> head.predict(torch.tensor([[-1.8], [0.0], [1.8]]))
        tensor([1, 0, 1])
    """

    keeps_samples = True
    mean: Tensor
    scale: Tensor
    centers: Tensor
    rows: Tensor
    width: Tensor
    signature: Tensor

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
        # The kernel's values on some fixed rows; zero until the first fit.
        self.register_buffer("signature", like.new_zeros(3, 3))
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
        with full_precision(X):
            return self.linear.embed(self._columns(X))

    def describe(self) -> Description:
        """Return the coefficients on the kernel's columns. Every feature that varies is read."""
        inputs = (self.scale > 0).nonzero()[:, 0]
        linear = self.linear.describe()
        return replace(linear, inputs=inputs, affine=None, bandwidth=float(self.width))

    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return the set in which k counts candidate samples."""
        return make_sparsity(min(n_rows, self.max_candidates), device=device)

    def _columns(self, X: Tensor) -> Tensor:
        """Return the kernel between raw rows and the kept samples."""
        self.check_width(X.shape[-1])
        varies = self.scale > 0
        standard = torch.where(varies, (X - self.mean) / torch.where(varies, self.scale, 1), 0)
        standard = standard.to(self.centers.dtype)
        if trains_backbone(self, X):
            standard = without_drift(standard, self._far(standard.detach()))
        return kernel_matrix(self.kernel, standard, self.centers, self.width, self.degree)

    def _far(self, standard: Tensor) -> Tensor:
        """Return which rows lie where the fit had none.

        A rare class can be far from the fit's mean too. But its rows are near each other or near
        a kept sample, so distances are from the batch's mean, and must exceed the kept samples'.
        """
        center = standard.reshape(-1, self.in_features).mean(0)
        squares = (standard - center).square().sum(-1)
        beyond = (squares[..., None] > self.centers.square().sum(-1)).all(-1)
        return beyond & (squares > FAR * (self.scale > 0).sum())

    def _scores(self, X: Tensor, readout: str) -> Tensor:
        with full_precision(X):
            return self.linear._scores(self._columns(X), readout)

    def _design_scores(self, design: Design, readout: str) -> Tensor:
        blocks = row_slices(design.n_rows, max(self.centers.shape), design.device, least=64)
        return torch.cat([self._scores(design.read(rows)[0].T, readout) for rows in blocks])

    @property
    def is_fitted(self) -> bool:
        """Whether the head holds a model."""
        return self.linear.is_fitted

    def fitted_size(self, problems: Problems) -> int:
        """Return k, once it is known that there are so many candidates."""
        if self.k is not None and self.k > problems.sparsity.units.count:
            raise InputError(
                f"k must be between 0 and {problems.sparsity.units.count}, the number of training "
                f"samples, got {self.k}"
            )
        return super().fitted_size(problems)

    def varying_features(self, problems: Problems, basis: list[KernelBasis]) -> Tensor:
        """Return which features vary; the problems know only the kernel's columns."""
        return basis[0].scale > 0

    def make_problems(
        self,
        design: Design,
        labels: Tensor,
        weights: Tensor,
        epsilon: Sequence[Hyperparameter] | None = None,
        ridge: Sequence[Hyperparameter] | None = None,
        bandwidth: Sequence[Hyperparameter] | None = None,
    ) -> tuple[Problems, list[KernelBasis]]:
        """Return one problem for each row of weights, on the kernel columns of its own basis."""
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
            make_sparsity(width, device=like.device),
        )
        ridge = [_AUTO_RIDGE if value == "auto" else value for value in ridge or [self.ridge] * G]
        settings = epsilon or [self.epsilon] * G, ridge
        return make_problems(columns, labels, weights, vertices, sparsity, *settings), bases

    @torch.no_grad()
    def take_solution(
        self, resolved: Resolved, basis: list[KernelBasis], fits: Fits, readout: Tensor | None
    ) -> None:
        """Become the only solution in ``fits``, and keep just its samples."""
        (own,) = basis
        kept = fits.selected((resolved.scale > 0).to(self.rows.device))[0, 0].nonzero()[:, 0]
        self._resize(len(kept))
        self.centers.copy_(own.centers[kept])
        self.rows.copy_(own.rows[kept])
        for name in ("mean", "scale", "width"):
            getattr(self, name).copy_(getattr(own, name).to(self.mean.dtype))
        self.signature.copy_(self._signature())

        def on_kept(values: Tensor) -> Tensor:
            return fits.spread(values, resolved.scale.shape[1])[..., pad(kept + 1, (1, 0))]

        index = torch.arange(1 + len(kept), device=kept.device).view(1, 1, -1)
        compact = replace(fits, index=index, coef=on_kept(fits.coef), active=(index >= 0)[None])
        at = kept.to(resolved.mean.device)
        moments = replace(resolved, mean=resolved.mean[:, at], scale=resolved.scale[:, at])
        self.linear.take_solution(
            moments, None, compact, None if readout is None else on_kept(readout)
        )
        self.summary = self.linear.summary

    def to_file(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """Return the kept samples, and the linear model on their columns."""
        if not isinstance(self.kernel, str):
            raise InputError("a kernel that is a function cannot be stored; save the state dict")
        tensors = self.linear.to_file()[1]
        tensors |= {f"kernel_{name}": getattr(self, name) for name in _STORED}
        tensors["used"] = torch.arange(self.in_features, device="cpu")
        return {"kind": self.kernel, "readout": self.readout, "degree": self.degree}, tensors

    @classmethod
    def from_file(cls, settings: dict[str, Any], tensors: dict[str, Tensor]) -> Self:
        """Return the head that :meth:`to_file` described."""
        own = {name: tensors[f"kernel_{name}"] for name in _STORED}
        rest = {name: tensor for name, tensor in tensors.items() if not name.startswith("kernel_")}
        linear = SparseVDA.from_file(settings, rest)
        head = cls(
            len(own["mean"]),
            linear.num_classes,
            kernel=settings["kind"],
            degree=settings["degree"],
            readout=settings["readout"],
            device="cpu",
            dtype=torch.float64,
        )
        head.load_state_dict(own | linear.state_dict(prefix="linear."))
        return head

    def _signature(self) -> Tensor:
        """Return values that tell this kernel from others, even if both are functions."""
        steps = torch.arange(3 * self.in_features, device=self.mean.device)
        rows = steps.sin().view(3, -1).to(self.mean.dtype)
        width = rows.new_tensor(self.in_features**0.5)
        with full_precision(rows):
            return kernel_matrix(self.kernel, rows, rows, width, self.degree)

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
            # State dicts of format 1 do not say which kernel they belong to.
            saved = state_dict.setdefault(prefix + "signature", self.signature * 0)
            if saved.any() and not self.mean.is_meta:
                own = self._signature().cpu().float()
                if not torch.allclose(saved.cpu().float(), own, 0.05, 0.01, equal_nan=True):
                    raise InputError(
                        "the state dict belongs to a model with another kernel or degree than "
                        f"this head's kernel={self.kernel!r}, degree={self.degree}"
                    )
            self._resize(len(state_dict[prefix + "centers"]))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle a head of any release."""
        super().__setstate__(state)
        if "signature" not in self._buffers:
            self.register_buffer("signature", self.mean.new_zeros(3, 3))
