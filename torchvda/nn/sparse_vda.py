"""The linear classifier."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from torchvda.core.checks import whole_number
from torchvda.core.design.columns import is_column, positions
from torchvda.core.design.interface import Design
from torchvda.core.design.streamed import standardized
from torchvda.core.errors import InputError
from torchvda.core.precision import like, precise, precise_device
from torchvda.core.simplex import simplex_vertices
from torchvda.core.sparsity import Projection, Sparsity, make_sparsity
from torchvda.nn.base import Description, FitSummary, VDAModule, check_readout
from torchvda.nn.drift import FAR, trains_backbone, without_drift
from torchvda.nn.joint_fits import fit_jointly
from torchvda.nn.upgrade import upgrade_readout, upgrade_selection
from torchvda.optim.defaults import Hyperparameter, parse_setting, resolve_epsilon
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.problem import Problems, Resolved, make_problems
from torchvda.optim.readout import vertex_temperature
from torchvda.optim.search.pool import Pool
from torchvda.optim.solution import Fits
from torchvda.optim.solve import Algorithm

# The names of the tensors in a model file.
_WHOLE = ("intercept", "vertices", "temperature", "readout_bias")
_BY_FEATURE = ("coef", "mean", "scale")
#: Vertices have the length one, so no class puts its rows this far from the origin.
_BEYOND_VERTICES = 1.5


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
        readout: ``"softmax"`` for a multinomial fit on the chosen features, or ``"vertex"``
            for the nearest vertex.
        keep: Indices of features that are always kept.
        groups: One whole number a feature. Then k counts groups.
        k_per_group: The most features to use of a group: one number, or one for each group in
            order of their numbers.
        per_class: Give each class its own k features.
        max_features: With ``per_class``, the most features of all classes together.
        nonnegative: With ``per_class``, let a class's score only rise with its features.
        projection: A constraint of your own. It takes the features' squared norms ``(..., p)``,
            and returns the boolean mask of those to keep. k still bounds their number. A saved
            model does not need it.
        feature_scale: ``"linear"``, ``"log"``, ``"log_ratio"`` or ``"auto"``: how the features are
            read. See the method page.
        device: Where to compute.
        dtype: float32 or float64.

    Attributes:
        coef: The slopes B on standardized features, shape ``(p, q)``. q is ``c - 1``, or ``c``
            with ``per_class``.
        intercept: Shape ``(q,)``.
        mean: The training rows' means, shape ``(p,)``.
        scale: Their standard deviations; one for a constant feature.
        vertices: Shape ``(c, q)``.

    Example:
        >>> y = torch.arange(90) % 3
        >>> X = torch.randn(90, 20) + 9 * torch.eye(20)[7] * y[:, None]
        >>> head = SparseVDA(in_features=20, num_classes=3, k=1).fit(X, y)
        >>> head.support, head.predict(X[:3])
        (tensor([7]), tensor([0, 1, 2]))
    """

    _SETTINGS = ("keep", "groups", "k_per_group", "per_class")
    # Pickles of earlier releases have neither.
    max_features: int | None = None
    nonnegative = False
    projection: Projection | None = None
    mean: Tensor
    scale: Tensor
    usage: Tensor
    readout_weight: Tensor
    readout_bias: Tensor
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
        max_features: int | None = None,
        nonnegative: bool = False,
        projection: Projection | None = None,
        feature_scale: str = "linear",
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.in_features = p = whole_number("in_features", in_features, 1)
        self.num_classes = c = whole_number("num_classes", num_classes, 2)
        self.keep, self.groups, self.k_per_group = map(_plain, (keep, groups, k_per_group))
        self.per_class, self.nonnegative = bool(per_class), bool(nonnegative)
        # Past the module's own registry, so that no state dict holds a projection that is a module.
        vars(self)["projection"] = projection
        if max_features is not None:
            self.max_features = whole_number("max_features", max_features, 1)
        sparsity = self.sparsity(0)
        #: The largest k: the number of features, or of groups.
        self.max_k = sparsity.units.count
        self.k = None if k is None else sparsity.check_size(k)
        resolve_epsilon(epsilon, c, self.per_class)
        self.epsilon = parse_setting("epsilon", epsilon, ("auto", "max"), "max")
        self.ridge = parse_setting("ridge", ridge, ("auto",), None)
        self.readout = check_readout(readout)

        kind = None if device is None else torch.device(device).type
        if kind in ("cuda", "mps") and not getattr(torch, kind).is_available():
            raise InputError(f"device={device} was asked for, but there is no such GPU here")
        zero = torch.zeros((), device=device, dtype=dtype)
        vertices = like(simplex_vertices(c, per_class=self.per_class), zero)
        q = vertices.shape[1]
        self.coef = nn.Parameter(zero.new_zeros(p, q), requires_grad=False)
        self.intercept = nn.Parameter(zero.new_zeros(q), requires_grad=False)
        self.register_buffer("vertices", vertices)
        self.register_buffer("mean", zero.new_zeros(p))
        self.register_buffer("scale", zero.new_ones(p))
        # One for a feature in use. Weight averaging cannot take a mask.
        self.register_buffer("usage", zero.new_zeros(p))
        self.register_buffer("readout_weight", zero.new_zeros(c, p))
        self.register_buffer("readout_bias", zero.new_zeros(c))
        # Zero until the first fit.
        self.register_buffer("temperature", zero.clone())
        self.use_scale(feature_scale)
        self._check_constraints()

    @property
    def _constraints(self) -> dict[str, Any]:
        """Those that are in force, of the constraints on the classes' own features."""
        given = {"max_features": self.max_features, "nonnegative": self.nonnegative}
        return {name: value for name, value in given.items() if value}

    def _check_constraints(self) -> None:
        for name in self._constraints:
            if not self.per_class:
                raise InputError(f"{name} applies to each class's own features; set per_class too")
            if self.readout != "softmax":
                raise InputError(f"{name} needs the softmax readout, not the nearest vertex")
            if self.feature_scale == "log_ratio":
                raise InputError(f"{name} cannot be combined with ratios; use the scale log")
            if self.groups is not None:
                raise InputError(
                    f"{name} cannot be combined with groups of features, "
                    "nor with a text column, whose categories are a group"
                )

    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments; of the constraints, only those in force."""
        own = {} if self.projection is None else {"projection": self.projection}
        return super().settings() | self._constraints | own

    def check_algorithm(self, algorithm: Algorithm) -> None:
        """Also refuse the paper's algorithm under a constraint that it does not know."""
        super().check_algorithm(algorithm)
        if isinstance(algorithm, Algorithm1) and self._constraints:
            names = " or ".join(self._constraints)
            raise InputError(f"Algorithm 1 cannot meet {names}; use the default solver")

    @property
    def selected(self) -> Tensor:
        """A mask of the features in use. It is derived anew, as the state may change unseen."""
        return (self.usage != 0) | (self.coef != 0).any(1)

    @property
    def support(self) -> Tensor:
        """The indices of the features in use, ascending."""
        return self.selected.nonzero()[:, 0]

    @property
    def class_support(self) -> Tensor:
        """Which features each class's score reads, as a mask of shape ``(c, p)``."""
        if self.per_class:
            return self._rule(self.readout)[0] != 0
        return self.selected.repeat(self.num_classes, 1)

    def _units_in_use(self) -> int:
        return int(self._support_sizes(self.sparsity(0, self.coef.device))[1].max())

    def _support_sizes(self, sparsity: Sparsity) -> tuple[Tensor, Tensor]:
        """Return the supports as a mask ``(J, p)``, and the number of units in each."""
        used = (self.coef.T != 0) if self.per_class else self.selected[None]
        return used, (sparsity.units.total(used.int()) > 0).sum(1)

    def _embed(self, X: Tensor) -> Tensor:
        return self._coordinates(self._standardized(X))

    def affine(self) -> tuple[Tensor, Tensor]:
        """Return the weight ``(c, p)`` and bias ``(c,)`` of the scores, in the input's units.

        A feature with an offset s enters as ``log(x + s)``; see ``offsets``.
        """
        weight, bias = map(precise, self._rule(self.readout))
        weight = weight / precise(self.scale)
        mean = precise(self.mean)
        if self.offsets is not None:
            mean = mean + precise(self.offsets).log().nan_to_num(neginf=0)
        return like(weight, self.mean), like(bias - weight @ mean, self.mean)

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

    def _standardized(self, X: Tensor) -> Tensor:
        """Return the features in use, standardized, and zero for the others whatever they hold."""
        self.check_width(X.shape[-1])
        selected = self.selected
        standard = (self._scaled(torch.where(selected, X, 0)) - self.mean) / self.scale
        standard = torch.where(selected, standard, 0).to(self.coef.dtype)
        if not trains_backbone(self, X):
            return standard
        # A rare class can be far from the mean too, but then it lands near its vertex.
        far = standard.detach().square().sum(-1) > FAR * selected.sum()
        beyond = self._coordinates(standard.detach()).norm(dim=-1) > _BEYOND_VERTICES
        return without_drift(standard, far & beyond)

    def _coordinates(self, standard: Tensor) -> Tensor:
        return linear(standard, self.coef.detach().T, self.intercept.detach())

    def _rule(self, readout: str) -> tuple[Tensor, Tensor]:
        """Return the scores' weight ``(c, p)`` on standardized features, and their bias."""
        if readout == "softmax":
            return self.readout_weight, self.readout_bias
        # The vertices are equally long, so the nearest has the largest inner product.
        scaled = self.temperature * self.vertices
        return scaled @ self.coef.detach().T, scaled @ self.intercept.detach()

    def _scores(self, X: Tensor, readout: str) -> Tensor:
        if readout == "vertex":
            return linear(self._embed(X), self.temperature * self.vertices)
        return linear(self._standardized(X), self.readout_weight, self.readout_bias)

    def _design_scores(self, design: Design, readout: str) -> Tensor:
        index = positions(self.selected[None])
        columns = standardized(design, self.mean[None], self.scale[None], self.coef.dtype)
        weight, bias = self._rule(readout)
        weight = torch.cat([bias[:, None], weight[:, self.selected]], 1)
        return columns.streamed(index).times(weight[None])[0].T

    @property
    def is_fitted(self) -> bool:
        """Whether the head holds a model. Memory that was never written to is none."""
        if self.temperature.is_meta or not self.temperature > 0:
            return False
        return torch.allclose(self.vertices, self._exact_vertices(), atol=1e-2)

    def _exact_vertices(self) -> Tensor:
        return like(simplex_vertices(self.num_classes, per_class=self.per_class), self.vertices)

    def sparsity(self, n_rows: int, device: torch.device | str = "cpu") -> Sparsity:
        """Return what k counts; the rows play no part in it."""
        structure = self.keep, self.groups, self.k_per_group, self.per_class
        own = self._constraints | {"projection": self.projection}
        return make_sparsity(self.in_features, *structure, device, **own)

    def make_problems(
        self, design: Design, labels: Tensor, weights: Tensor, **tuned: Sequence[Hyperparameter]
    ) -> tuple[Problems, None]:
        """Return one problem for each row of weights."""
        self.check_rows(design, labels)
        G, device = len(weights), self.vertices.device
        # Made anew, because a head that was cast up from float32 holds rounded ones.
        vertices = self._exact_vertices()
        problems = make_problems(
            design,
            labels,
            weights.to(precise_device(device)),
            vertices,
            self.sparsity(design.n_rows, device),
            tuned.get("epsilon", [self.epsilon] * G),
            tuned.get("ridge", [self.ridge] * G),
            follows_signal=True,
        )
        return replace(problems, by_softmax=self.readout == "softmax"), None

    fit_batch = fit_jointly

    def held_numbers(self, design: Design, width: int) -> int:
        """Count a pool's columns twice, unless X is streamed."""
        held = 2 * design.n_rows * width
        return held if design.in_memory else min(held, design.held_bytes)

    def last_solution(self, problems: Problems, size: int) -> Fits | None:
        """Return the head's model, if it has one that lies in the problems' sparsity set."""
        sparsity = problems.sparsity
        used, sizes = self._support_sizes(sparsity)
        if problems.supports == 1:
            used = used.any(0, keepdim=True)
        fills_k = sparsity.is_plain and not self._constraints
        is_short = (sparsity.units.kept & ~used).any() or (fills_k and sizes.max() < size)
        if not self.is_fitted or is_short or len(self.support) > (self.max_features or math.inf):
            return None
        pool = Pool.of(problems, used[None])
        if (pool.usable & ~pool.project(pool.real.double(), size)).any():
            return None
        index = pool.index
        active = is_column(index)[:, None]
        # Standardized slopes carry over best: the features drift, and their scale with them.
        whole = torch.cat([self.intercept[None], self.coef * problems.usable.T]).T
        coef = whole.take_along_dim(index[0], 1) * active
        unknown = coef.new_zeros(1, 1)
        return Fits((size,), index, coef.contiguous(), active, unknown, unknown > 0)

    @torch.no_grad()
    def take_solution(
        self, resolved: Resolved, basis: None, fits: Fits, readout: Tensor | None
    ) -> None:
        """Become the only solution in ``fits``."""
        usable = (resolved.scale > 0).to(self.usage.device)
        selected = fits.selected(usable)[0, 0]
        self.usage.copy_(selected)
        self.vertices.copy_(self._exact_vertices())
        coef = fits.spread(fits.coef, self.in_features)[0, 0]
        self.coef.copy_((coef[:, 1:] * selected).T)
        self.intercept.copy_(coef[:, 0])
        self.mean.copy_(resolved.mean[0].to(self.mean.dtype))
        self.scale.copy_(resolved.scale[0].to(self.scale.dtype)).masked_fill_(~usable[0], 1)
        (epsilon,), (ridge,) = resolved.epsilon, resolved.ridge
        self.temperature.fill_(vertex_temperature(epsilon, self.num_classes, self.per_class))
        if readout is None:
            weight, bias = self._rule("vertex")
        else:
            whole = fits.spread(readout, self.in_features)[0, 0]
            weight, bias = whole[:, 1:] * selected, whole[:, 0]
        self.readout_weight.copy_(weight)
        self.readout_bias.copy_(bias)
        risk = fits.risk(resolved.ridge)
        converged = readout is not None and bool(fits.converged)
        self.summary = FitSummary(float(fits.objective), risk, epsilon, ridge, converged)

    def to_file(self) -> tuple[dict[str, Any], dict[str, Tensor]]:
        """Return the model on its support."""
        used = self.support
        tensors = {name: getattr(self, name) for name in _WHOLE}
        tensors |= {name: getattr(self, name)[used] for name in _BY_FEATURE}
        tensors |= {"readout_weight": self.readout_weight[:, used], "used": used}
        settings = {"kind": "linear", "readout": self.readout, "per_class": self.per_class}
        return settings | self._constraints, tensors

    @classmethod
    def from_file(cls, settings: dict[str, Any], tensors: dict[str, Tensor]) -> Self:
        """Return the head that :meth:`to_file` described."""
        state = {name: tensor for name, tensor in tensors.items() if name != "used"}
        state["usage"] = torch.ones_like(state["mean"])
        # The constructor refuses no features at all, which is what k=0 leaves.
        head = cls(
            1,
            len(state["vertices"]),
            readout=settings["readout"],
            per_class=settings.get("per_class", False),
            max_features=settings.get("max_features"),
            nonnegative=settings.get("nonnegative", False),
            device="cpu",
            dtype=torch.float64,
        )
        head._resize(len(state["coef"]))
        head.load_state_dict(state)
        return head

    def _resize(self, in_features: int) -> None:
        """Change the number of features in place, so that optimizers keep their parameters."""
        self.in_features = self.max_k = in_features
        self.coef.data = self.coef.new_zeros(in_features, self.coef.shape[1])
        self.readout_weight = self.readout_weight.new_zeros(self.num_classes, in_features)
        for name in ("mean", "scale", "usage"):
            setattr(self, name, getattr(self, name).new_ones(in_features))

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **kw: Any) -> None:
        upgrade_readout(state_dict, prefix)
        upgrade_selection(state_dict, prefix)
        super()._load_from_state_dict(state_dict, prefix, *args, **kw)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle a head of any release."""
        super().__setstate__(state)
        upgrade_readout(self._buffers, "", self._parameters)
        upgrade_selection(self._buffers, "")
        self._buffers.pop("gathered", None)
