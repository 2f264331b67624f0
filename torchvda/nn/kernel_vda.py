"""The kernel classifier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.checks import whole_number
from torchvda.core.design.interface import Design
from torchvda.core.errors import InputError
from torchvda.core.kernels import Kernel, kernel_matrix
from torchvda.core.precision import full_precision, like
from torchvda.core.simplex import simplex_vertices
from torchvda.core.sparsity import Sparsity, make_sparsity
from torchvda.nn.base import Description
from torchvda.nn.digits import from_digits
from torchvda.nn.drift import FAR
from torchvda.nn.joint_fits import fit_jointly
from torchvda.nn.kernel_basis import KernelBasis, check_bandwidth, choose_basis, kernel_design
from torchvda.nn.kernel_head import KernelHead
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.problem import Problems, Resolved, make_problems
from torchvda.optim.solution import Fits

#: Kernel columns are nearly collinear, so their number says nothing about the ridge they need.
_AUTO_RIDGE = 1e-4


class KernelVDA(KernelHead):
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
        feature_scale: As for ``SparseVDA``, but for ``"log_ratio"``.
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

    unit = "samples"
    _SETTINGS = ("kernel", "bandwidth", "degree", "max_candidates")
    _STORED = ("centers", "rows", "mean", "scale", "width")
    _LIMIT = "max_candidates"
    _INDEX = "rows"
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
        if not (callable(kernel) or kernel in ("rbf", "poly")):
            raise InputError(f"kernel must be 'rbf', 'poly' or a function, got {kernel!r}")
        self.kernel, self.bandwidth = kernel, check_bandwidth(bandwidth)
        self.degree = whole_number("degree", degree, 1)
        self.max_k = self.max_candidates = whole_number("max_candidates", max_candidates, 1)
        self.k = None if k is None else whole_number("k", k, 0)
        if self.k is not None and self.k > self.max_k:
            raise InputError(f"k={k} is more than max_candidates={self.max_k}; raise that too")
        # The kernel's values on some fixed rows; zero until the first fit.
        self.register_buffer("signature", self.mean.new_zeros(3, 3))
        self._resize(0, self.in_features)

    def extra_repr(self) -> str:
        """Show the shape, k and the kernel."""
        return f"in_features={self.in_features}, k={self.k}, kernel={self.kernel!r}"

    @property
    def support(self) -> Tensor:
        """The indices of the kept training rows, ascending."""
        return from_digits(self.digits)

    rows = support

    def _units_in_use(self) -> int:
        return len(self.centers)

    def describe(self) -> Description:
        """Return the coefficients on the kernel's columns. Every feature that varies is read."""
        inputs = (self.scale > 0).nonzero()[:, 0]
        linear = self.linear.describe()
        return replace(linear, inputs=inputs, affine=None, bandwidth=float(self.width))

    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return the set in which k counts candidate samples."""
        count = min(n_rows, self.max_candidates)
        return make_sparsity(count, device=device, noun="training samples that a fit chooses from")

    def _kernel(self, standard: Tensor) -> Tensor:
        return kernel_matrix(self.kernel, standard, self.centers, self.width, self.degree)

    def _far(self, standard: Tensor) -> Tensor:
        """Return which rows lie where the fit had none.

        A rare class can be far from the fit's mean too. But its rows are near each other or near
        a kept sample, so distances are from the batch's mean, and must exceed the kept samples'.
        """
        center = standard.reshape(-1, self.in_features).mean(0)
        squares = (standard - center).square().sum(-1)
        beyond = (squares[..., None] > self.centers.square().sum(-1)).all(-1)
        # Padding may have drawn the batch's mean away from rows that have not moved.
        least = squares.minimum(standard.square().sum(-1))
        return beyond & (least > FAR * (self.scale > 0).sum())

    fit_batch = fit_jointly

    def _most_centers(self, n_rows: int) -> int:
        return self.max_candidates

    def held_numbers(self, design: Design, width: int) -> int:
        """Count a pool's columns twice, and the problem's own kernel matrix."""
        return design.n_rows * (2 * width + min(design.n_rows, self.max_candidates))

    def varying_features(self, problems: Problems, basis: list[KernelBasis]) -> Tensor:
        """Return which features vary; the problems know only the kernel's columns."""
        return basis[0].scale > 0

    def make_problems(
        self, design: Design, labels: Tensor, weights: Tensor, **tuned: Sequence[Hyperparameter]
    ) -> tuple[Problems, list[KernelBasis]]:
        """Return one problem for each row of weights, on the kernel columns of its own basis."""
        self.check_rows(design, labels)
        G, device = len(weights), self.vertices.device
        shape = self.degree, self.max_candidates, self.vertices.dtype
        bandwidths = tuned.get("bandwidth", [self.bandwidth] * G)
        bases = [
            choose_basis(design, labels, row, self.kernel, bandwidth, *shape)
            for row, bandwidth in zip(weights, bandwidths, strict=True)
        ]
        sparsity = self.sparsity(int((weights > 0).sum(1).max()), device)
        problems = make_problems(
            kernel_design(bases, design, sparsity.units.count),
            labels,
            weights,
            like(simplex_vertices(self.num_classes), self.vertices),
            sparsity,
            tuned.get("epsilon", [self.epsilon] * G),
            [_AUTO_RIDGE if r == "auto" else r for r in tuned.get("ridge", [self.ridge] * G)],
        )
        return replace(problems, by_softmax=self.readout == "softmax"), bases

    @torch.no_grad()
    def take_solution(
        self, resolved: Resolved, basis: list[KernelBasis], fits: Fits, readout: Tensor | None
    ) -> None:
        """Become the only solution in ``fits``, and keep just its samples."""
        (own,) = basis
        kept = fits.selected((resolved.scale > 0).to(self.mean.device))[0, 0].nonzero()[:, 0]
        buffers = {name: getattr(own, name) for name in self._STORED}
        self._take_basis(buffers | {"centers": own.centers[kept], "rows": own.rows[kept]})
        self.signature.copy_(self._signature())

        def on_kept(values: Tensor) -> Tensor:
            return fits.spread(values, resolved.scale.shape[1])[..., pad(kept + 1, (1, 0))]

        index = torch.arange(1 + len(kept), device=kept.device).view(1, 1, -1)
        compact = replace(fits, index=index, coef=on_kept(fits.coef), active=(index >= 0)[None])
        at = kept.to(resolved.mean.device)
        moments = replace(resolved, mean=resolved.mean[:, at], scale=resolved.scale[:, at])
        self._take_weights(moments, compact, None if readout is None else on_kept(readout))
        self.summary = self.linear.summary

    def to_file(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """Return the kept samples, and the linear model on their columns."""
        if not isinstance(self.kernel, str):
            raise InputError("a kernel that is a function cannot be stored; save the state dict")
        settings = {"kind": self.kernel, "readout": self.readout, "degree": self.degree}
        return settings, self._kernel_tensors()

    @classmethod
    def from_file(cls, settings: dict[str, Any], tensors: dict[str, Tensor]) -> Self:
        """Return the head that :meth:`to_file` described."""
        kernel, degree = settings["kind"], settings["degree"]
        return cls._from_tensors(settings, tensors, {}, kernel=kernel, degree=degree)

    def _signature(self) -> Tensor:
        """Return values that tell this kernel from others, even if both are functions."""
        steps = torch.arange(3 * self.in_features, device=self.mean.device)
        rows = steps.sin().view(3, -1).to(self.mean.dtype)
        width = rows.new_tensor(self.in_features**0.5)
        with full_precision(rows):
            return kernel_matrix(self.kernel, rows, rows, width, self.degree)

    def _resize(self, centers: int, inputs: int) -> None:
        super()._resize(centers, self.in_features)
        self.digits = self.digits.new_zeros(centers, self.digits.shape[1])

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **kw: Any) -> None:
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
        super()._load_from_state_dict(state_dict, prefix, *args, **kw)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle a head of any release."""
        super().__setstate__(state)
        if "signature" not in self._buffers:
            self.register_buffer("signature", self.mean.new_zeros(3, 3))
