"""The linear classifier."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, pad

from torchvda.core.checks import whole_number
from torchvda.core.design.base import Design
from torchvda.core.design.columns import standardized
from torchvda.core.errors import InputError
from torchvda.core.precision import precise, precise_device
from torchvda.core.simplex import simplex_vertices
from torchvda.core.sparsity import Sparsity
from torchvda.nn.base import Description, FitSummary, VDAModule, check_readout
from torchvda.optim.defaults import Hyperparameter, parse_setting, resolve_epsilon
from torchvda.optim.problem import Problems, Resolved, make_problems
from torchvda.optim.readout import vertex_temperature
from torchvda.optim.solution import Fits, positions


def _plain(values: Any) -> Any:
    """Return tensors and arrays as Python lists, which any checkpoint can hold."""
    if values is None:
        return None
    return (values if isinstance(values, Tensor) else np.asarray(values)).tolist()


class SparseVDA(VDAModule):
    """A linear classifier that uses at most k features.

    It minimizes ``mean(max(|v_y - b0 - B'x| - epsilon, 0)^2) / 2 + ridge / 2 * |B|^2`` over
    matrices B with at most k non-zero rows, where x is standardized and ``v_y`` is the vertex of
    its class. Its parameters take no gradient, so a backbone's optimizer leaves them alone.

    Args:
        in_features: The number of features, p.
        num_classes: The number of classes, c.
        k: The most features to use, kept ones included. By default, all.
        epsilon: The dead zone's radius: a number, ``"auto"``, ``"max"``, or a share of that such
            as ``"0.5*max"``.
        ridge: The penalty on standardized slopes, or ``"auto"``.
        readout: ``"softmax"`` for a multinomial fit on the vertex coordinates, or ``"vertex"``
            for the nearest vertex.
        keep: Indices of features that are always kept.
        groups: One whole number a feature. Then k counts groups.
        k_per_group: The most features to use of a group: one number, or one for each group in
            order of their numbers.
        per_class: Give each class its own k features.
        device: Where to compute.
        dtype: float32 or float64.

    Attributes:
        coef: The slopes B on standardized features, shape ``(p, q)``. q is ``c - 1``, or ``c``
            with ``per_class``.
        intercept: Shape ``(q,)``.
        mean: The training rows' means, shape ``(p,)``.
        scale: Their standard deviations; one for a constant feature.
        vertices: Shape ``(c, q)``.
    """

    mean: Tensor
    scale: Tensor
    selected: Tensor
    softmax_weight: Tensor
    softmax_bias: Tensor
    temperature: Tensor

    def __init__(
        self,
        in_features: int,
        num_classes: int,
        k: int | None = None,
        *,
        epsilon: Hyperparameter = "auto",
        ridge: Hyperparameter = "auto",
        readout: str = "softmax",
        keep: Any = None,
        groups: Any = None,
        k_per_group: Any = None,
        per_class: bool = False,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.in_features = p = whole_number("in_features", in_features, 1)
        self.num_classes = c = whole_number("num_classes", num_classes, 2)
        self.keep, self.groups, self.k_per_group = map(_plain, (keep, groups, k_per_group))
        self.per_class = bool(per_class)
        sparsity = self.sparsity(0)
        #: The largest k: the number of features, or of groups.
        self.max_k = sparsity.n_units
        self.k = None if k is None else sparsity.check_size(k)
        resolve_epsilon(epsilon, c, self.per_class)
        self.epsilon = parse_setting("epsilon", epsilon, ("auto", "max"), "max")
        self.ridge = parse_setting("ridge", ridge, ("auto",), None)
        self.readout = check_readout(readout)

        kind = None if device is None else torch.device(device).type
        if kind in ("cuda", "mps") and not getattr(torch, kind).is_available():
            raise InputError(f"device={device} was asked for, but there is no such GPU here")
        like = torch.zeros((), device=device, dtype=dtype)
        vertices = simplex_vertices(c, per_class=self.per_class).to(like.dtype).to(like.device)
        q = vertices.shape[1]
        self.coef = nn.Parameter(like.new_zeros(p, q), requires_grad=False)
        self.intercept = nn.Parameter(like.new_zeros(q), requires_grad=False)
        self.register_buffer("vertices", vertices)
        self.register_buffer("mean", like.new_zeros(p))
        self.register_buffer("scale", like.new_ones(p))
        self.register_buffer("selected", like.new_zeros(p, dtype=torch.bool))
        self.register_buffer("softmax_weight", vertices.clone())
        self.register_buffer("softmax_bias", like.new_zeros(c))
        # Zero until the first fit.
        self.register_buffer("temperature", like.clone())

    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments, but for the device and dtype."""
        names = "in_features num_classes k epsilon ridge readout keep groups k_per_group per_class"
        return {name: getattr(self, name) for name in names.split()}

    def extra_repr(self) -> str:
        """Show the shape and k."""
        return f"in_features={self.in_features}, num_classes={self.num_classes}, k={self.k}"

    @property
    def support(self) -> Tensor:
        """The indices of the features in use, ascending."""
        return self.selected.nonzero()[:, 0]

    def embed(self, X: Tensor) -> Tensor:
        """Return vertex coordinates ``(..., q)``. Features outside the support are not read."""
        self.check_width(X.shape[-1])
        standard = torch.where(self.selected, (X - self.mean) / self.scale, 0)
        return linear(standard.to(self.coef.dtype), self.coef.detach().T, self.intercept.detach())

    def affine(self) -> tuple[Tensor, Tensor]:
        """Return the weight ``(c, p)`` and bias ``(c,)`` of the scores, in the input's units."""
        A, a = map(precise, self._rule(self.readout))
        weight = A @ (precise(self.coef.detach()) / precise(self.scale)[:, None]).T
        bias = a + A @ precise(self.intercept.detach()) - weight @ precise(self.mean)
        return weight.to(self.mean.dtype).to(self.mean.device), bias.to(self.mean.dtype).to(
            self.mean.device
        )

    def describe(self) -> Description:
        """Return the fitted model's coefficients."""
        support, coef = self.support, self.coef.detach()
        weight, bias = self.affine()
        return Description(
            inputs=support,
            coef=coef,
            intercept=self.intercept.detach(),
            weights=precise(coef[support]).norm(dim=1),
            slopes=weight[:, support],
            affine=(weight, bias),
        )

    def _rule(self, readout: str) -> tuple[Tensor, Tensor]:
        if readout == "softmax":
            return self.softmax_weight, self.softmax_bias
        # The vertices are equally long, so the nearest has the largest inner product.
        return self.temperature * self.vertices, torch.zeros_like(self.softmax_bias)

    def _scores(self, coordinates: Tensor, readout: str) -> Tensor:
        return linear(coordinates, *self._rule(readout))

    @property
    def is_fitted(self) -> bool:
        return bool(self.temperature > 0)

    def _embed_design(self, design: Design) -> Tensor:
        index = positions(self.selected[None])
        columns = standardized(design, self.mean[None], self.scale[None], self.coef.dtype)
        coef = torch.cat([self.intercept[None], self.coef])[index].mT
        return columns.streamed(index).times(coef)[0].T

    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return what k counts; the rows play no part in it."""
        return Sparsity.of(
            self.in_features, self.keep, self.groups, self.k_per_group, self.per_class, device
        )

    def make_problems(
        self,
        design: Design,
        labels: Tensor,
        weights: Tensor,
        epsilon: Sequence[Hyperparameter] | None = None,
        ridge: Sequence[Hyperparameter] | None = None,
        bandwidth: Sequence[Hyperparameter] | None = None,
    ) -> tuple[Problems, None]:
        if bandwidth is not None:
            raise InputError("a bandwidth applies to kernel models only")
        self._check_dtype()
        self.check_width(design.n_features)
        like, G = self.vertices, len(weights)
        # Made anew, because a head that was cast up from float32 holds rounded ones.
        vertices = simplex_vertices(self.num_classes, per_class=self.per_class)
        vertices = vertices.to(like.dtype).to(like.device)
        settings = epsilon or [self.epsilon] * G, ridge or [self.ridge] * G
        weights = weights.to(precise_device(like.device))
        return make_problems(
            design, labels, weights, vertices, self.sparsity(design.n_rows, like.device), *settings
        ), None

    def last_solution(self, problems: Problems, size: int) -> Fits | None:
        sparsity = problems.sparsity
        used = (self.coef.T != 0) if self.per_class else self.selected[None]
        if not self.is_fitted or ((sparsity.per_unit(used.int()) > 0).sum(1) != size).any():
            return None
        if (sparsity.kept & ~used).any():
            return None
        index = positions(used.any(0, keepdim=True))
        # Standardized slopes carry over best: the features drift, and their scale with them.
        coef = torch.cat([self.intercept[None], self.coef * problems.usable.T])[index].mT
        active = pad(used, (1, 0), value=True)[:, index[0]]
        unknown = coef.new_zeros(1, 1)
        return Fits(
            (size,), index, coef[:, None].contiguous(), active[None, None], unknown, unknown > 0
        )

    @torch.no_grad()
    def take_solution(
        self, resolved: Resolved, basis: None, fits: Fits, readout: Tensor | None
    ) -> None:
        usable = (resolved.scale > 0).to(self.selected.device)
        coef = fits.spread(fits.coef, self.in_features)[0, 0]
        self.selected.copy_(fits.selected(usable)[0, 0])
        self.coef.copy_(coef[:, 1:].T * self.selected[:, None])
        self.intercept.copy_(coef[:, 0])
        self.mean.copy_(resolved.mean[0].to(self.mean.dtype))
        self.scale.copy_(resolved.scale[0].to(self.scale.dtype)).masked_fill_(~usable[0], 1)
        epsilon, ridge = resolved.epsilon[0], resolved.ridge[0]
        self.temperature.fill_(vertex_temperature(epsilon, self.num_classes, self.per_class))
        rule = (
            self._rule("vertex") if readout is None else (readout[0, 0, :, 1:], readout[0, 0, :, 0])
        )
        self.softmax_weight.copy_(rule[0])
        self.softmax_bias.copy_(rule[1])
        risk = fits.risk(fits.objective.new_tensor(resolved.ridge))
        converged = readout is not None and bool(fits.converged)
        self.summary = FitSummary(float(fits.objective), float(risk), epsilon, ridge, converged)

    def _resize(self, in_features: int) -> None:
        """Change the number of features in place, so that optimizers keep their parameters."""
        self.in_features = self.max_k = in_features
        self.coef.data = self.coef.new_zeros(in_features, self.coef.shape[1])
        for name in ("mean", "scale", "selected"):
            setattr(self, name, getattr(self, name).new_ones(in_features))
