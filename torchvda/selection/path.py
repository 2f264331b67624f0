"""Models of many sizes from one search."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from torch import Tensor

from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.core.weights import row_weights, without_ignored
from torchvda.nn.base import VDAModule
from torchvda.nn.joint_fits import JointFits
from torchvda.nn.loader import read_loader
from torchvda.nn.separate_fits import SeparateFits
from torchvda.optim.solve import Algorithm, resolve_algorithm, warn_unconverged
from torchvda.selection.batch import fit_batch
from torchvda.selection.sizes import resolve_sizes


@dataclass(frozen=True)
class Path:
    """The solutions from dense to sparse.

    Attributes:
        sizes: The values of k, descending.
        objectives: Risk plus ridge penalty at each.
        converged: Whether each fit met its tolerance.
    """

    sizes: tuple[int, ...]
    objectives: tuple[float, ...]
    converged: tuple[bool, ...]
    _fits: JointFits | SeparateFits = field(repr=False)

    @cached_property
    def supports(self) -> tuple[Tensor, ...]:
        """Each size's features; for a kernel model, its training rows."""
        return tuple(mask.nonzero()[:, 0] for mask in self._fits.selected()[0])

    def coefficients(self, k: int) -> Tensor:
        """Return the standardized slopes ``(p, q)``.

        A kernel model has one row a training row. A nonlinear model gives its mean gradients.
        """
        head = self.model(k)
        slopes = head.describe().coef
        if head.unit == "features":
            return slopes
        rows = self._fits.selected().shape[-1]
        return slopes.new_zeros(rows, slopes.shape[1]).index_copy_(0, head.support, slopes)

    def model(self, k: int) -> VDAModule:
        """Return a new head that holds the solution at k."""
        if k not in self.sizes:
            raise InputError(f"the path has no model with k={k}; pass it in sizes")
        return self._fits.model(k)


def fit_path(
    head: VDAModule,
    X: Matrix,
    y: Labels = None,
    sizes: Any = None,
    sample_weight: Weights = None,
    *,
    class_weight: ClassWeights = None,
    algorithm: Algorithm = None,
    **loading: Any,
) -> Path:
    """Fit models of many sizes, which share most of the search.

    With the default solver each size keeps the features that a single fit at that k keeps.

    Args:
        head: Gives the settings, device and dtype. It is not changed, and its k is ignored.
        X: Features, shape ``(n, p)``; or a loader, as for ``fit_loader``.
        y: Class indices. After a loader, its backbone or network, if it needs one.
        sizes: A list of sizes, ``"all"``, or by default a ladder: every size up to 20, then
            ever wider steps.
        sample_weight: One weight a row.
        class_weight: ``"balanced"`` or one weight a class.
        algorithm: An ``Annealing`` for the default solver, or an ``Algorithm1``.
        **loading: With a loader, ``unpack``, ``max_rows``, ``memory_gb`` and ``sharded``.

    Example:
        >>> import torch
        >>> from torchvda import SparseVDA, fit_path
        >>> y = torch.arange(90) % 3
        >>> X = torch.randn(90, 20) + 9 * torch.eye(20)[7] * y[:, None]
        >>> path = fit_path(SparseVDA(20, 3), X, y, sizes=[1, 5])
        >>> path.sizes, path.model(1).support
        ((5, 1), tensor([7]))
    """
    algorithm = resolve_algorithm(algorithm)
    if y is None or callable(y):
        if hasattr(X, "shape") or sample_weight is not None:
            raise InputError("fit_path takes X with y, or a loader whose batches hold any weights")
        X, y, sample_weight = read_loader(head, X, y, **loading)
    elif loading:
        raise TypeError(f"fit_path takes {next(iter(loading))!r} only with a loader, if at all")
    y, sample_weight = without_ignored(y, sample_weight)
    design = as_design(X, head.vertices.device)
    weights = row_weights(y, head.num_classes, sample_weight, class_weight, design)
    resolved = resolve_sizes(head, sizes, max(int(design.reduce((weights > 0).sum())), 1))
    fits = fit_batch(head, design, y, weights[None], resolved, algorithm=algorithm)
    converged = tuple(fits.converged[0].tolist())
    warn_unconverged([k for k, met in zip(resolved, converged, strict=True) if not met], algorithm)
    return Path(resolved, tuple(fits.objective[0].tolist()), converged, fits)
