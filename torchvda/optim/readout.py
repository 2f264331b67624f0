"""The softmax readout: a multinomial fit on the vertex coordinates.

The nearest-vertex rule masks classes when there are many of them and few features. The readout
repairs that and gives probabilities, while the model stays linear in the same k features. A
Gaussian prior centred on the nearest-vertex rule keeps it modest on separable data.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.base import Design, row_slices
from torchvda.core.design.columns import Columns, HeldColumns
from torchvda.core.precision import like, precise
from torchvda.core.simplex import circumradius
from torchvda.optim.convex.lbfgs import Stop, minimize
from torchvda.optim.problem import Problems
from torchvda.optim.solution import Fits

#: The prior's precision for each weight on whitened coordinates, in samples for each class.
_PRIOR = 0.07
#: Under the vertex rule, the score of a sample at the inner edge of its dead zone.
_EDGE_SCORE = 4.0
#: The fit stops when the log-likelihood of all rows can rise by less than this for each weight.
#: Sampling error alone is worth 0.5.
_SETTLED = {torch.float32: 5e-3, torch.float64: 1e-4}
_MAX_ITERATIONS = 300
#: In float32 the curvature is judged from about this many rows. Float64 takes all, so that
#: repeated rows, or rows in other processes, lead through the very same iterates.
_CURVATURE_ROWS = 600
#: The most numbers in the classes' Hessian blocks. Beyond that they cost more than they save.
_CURVATURE_ELEMENTS = 2**18
#: The most coordinates that are held at a time.
_BATCH_ELEMENTS = 2**20


def vertex_temperature(epsilon: float, num_classes: int, per_class: bool) -> float:
    """Return the factor that turns inner products with the vertices into scores."""
    radius = circumradius(num_classes, per_class=per_class)
    return _EDGE_SCORE / (radius * (radius - epsilon))


@dataclass(frozen=True)
class _Likelihood:
    """P penalized log losses of weights ``(c, 1 + q)``, flattened.

    Attributes:
        design: For sums over other processes' rows.
        Z: Ones and whitened coordinates, shape ``(P, 1 + q, n)``.
        weights: Row weights, shape ``(P, 1, n)``.
        class_sums: The weighted sum of Z over each class, flattened like the argument.
        centre: The prior's centre, likewise.
        precision: The prior's precision, shape ``(P, 1, 1)``.
        inverse: Each class's block of the Hessian, inverted, shape ``(P, c, 1 + q, 1 + q)``,
            or None to rely on the whitening.
    """

    design: Design
    Z: Columns
    weights: Tensor
    class_sums: Tensor
    centre: Tensor
    precision: Tensor
    inverse: Tensor | None

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        P, width = self.Z.count, self.Z.width
        # Powers of two are cheaper than those of e.
        A = x.view(P, -1, width) / math.log(2)
        loss, pull = x.new_zeros(P, 1, 1), torch.zeros_like(A)
        for rows, block in self.Z.quick_blocks(P * A.shape[1]):
            scores, weights = block.times(A), self.weights[..., rows]
            top = scores.amax(1, keepdim=True)
            # The floor keeps the result clear of subnormal numbers, which are very slow.
            odds = scores.sub_(top).clamp_min_(-60).exp2_()
            norm = odds.sum(1, keepdim=True)
            pull += block.transpose_times(odds.mul_(weights / norm))
            loss += norm.log_().add_(top, alpha=math.log(2)).mul_(weights).sum(-1, keepdim=True)
        loss, pull = self.design.reduce_both(loss, pull.view_as(x))
        offset = x - self.centre
        shrink = offset * self.precision
        rest = torch.addcmul(x * self.class_sums, offset, shrink, value=-0.5).sum(-1, keepdim=True)
        return loss - rest, shrink.add_(pull).sub_(self.class_sums)

    def precondition(self, gradient: Tensor) -> Tensor:
        if self.inverse is None:
            return gradient
        step = (self.inverse * gradient.view(*self.inverse.shape[:2], 1, -1)).sum(-1)
        # A change that all classes share would alter no probability.
        return step.sub_(step.mean(1, keepdim=True)).view_as(gradient)

    def take(self, problems: list[int]) -> "_Likelihood":
        index = torch.tensor(problems, device=self.Z.device)
        parts = (self.weights, self.class_sums, self.centre, self.precision)
        weights, sums, centre, precision = (part.index_select(0, index) for part in parts)
        inverse = None if self.inverse is None else self.inverse.index_select(0, index)
        return _Likelihood(
            self.design, self.Z.take(index), weights, sums, centre, precision, inverse
        )


def _inverse_curvatures(
    problems: Problems, Z: Tensor, weights: Tensor, A: Tensor, precision: Tensor
) -> Tensor:
    """Invert the diagonal blocks of the Hessian at ``A``, shape ``(P, c, 1 + q, 1 + q)``."""
    if Z.dtype == torch.float32:
        stride = max(1, problems.total_rows // _CURVATURE_ROWS)
        Z, weights = Z[..., ::stride].contiguous(), weights[..., ::stride] * stride
    P, width, n = Z.shape
    total = Z.new_zeros(P, A.shape[1], width * width)
    for rows in row_slices(n, P * width * width, Z.device, least=64):
        part = Z[..., rows]
        chance = torch.bmm(A, part).softmax(1).clamp_min_(1e-12)
        variance = torch.addcmul(chance, chance, chance, value=-1).mul_(weights[..., rows])
        total.baddbmm_(variance, (part[:, None] * part[:, :, None]).flatten(1, 2).mT)
    blocks = precise(problems.design.reduce(total)).unflatten(2, (width, width))
    diagonal = blocks.diagonal(dim1=2, dim2=3)
    # The first term outweighs rounding, which could leave a block indefinite.
    diagonal += 1e-5 * diagonal.sum(-1, keepdim=True) + precise(precision)
    return like(torch.linalg.inv_ex(blocks).inverse, Z).contiguous()


def fit_readouts(problems: Problems, solutions: Sequence[Fits]) -> list[Tensor]:
    """Return for each batch of solutions the weights ``(G, S, c, 1 + q)`` on ones and the fit."""
    G, q, n = len(problems), problems.vertices.shape[1], problems.columns.n_rows
    most = max(1, _BATCH_ELEMENTS // (G * (1 + q) * max(problems.total_rows, q * q)))
    sizes = [k for fits in solutions for k in fits.sizes]

    def fitted() -> Iterator[Tensor]:
        for fits in solutions:
            columns = problems.columns_at(fits.index)
            for coef in fits.coef.split(most, 1):
                yield from (
                    columns.times(coef.flatten(1, 2)).view(G, coef.shape[1], q, n).split(1, 1)
                )

    classes = torch.arange(len(problems.vertices), device=problems.vertices.device)[:, None]
    member = problems.weights.new_empty(G, len(classes), n)
    torch.eq(problems.labels.expand(G, n)[:, None], classes, out=member)
    done, stream = [], fitted()
    for first in range(0, len(sizes), most):
        # The fit of k features spans at most k dimensions.
        rank = max(1, min(q, sizes[first])) if problems.sparsity.plain else q
        parts = list(islice(stream, most))
        done.append(_fit(problems, member, torch.cat(parts, 1) if most > 1 else parts.pop(), rank))
    return list(torch.cat(done, 1).split([len(fits.sizes) for fits in solutions], 1))


def _whitening(covariance: Tensor, rank: int) -> tuple[Tensor, Tensor]:
    """Return a map to the leading principal components at unit variance, and the map back."""
    values, vectors = torch.linalg.eigh(precise(covariance))
    # Directions in which the fit hardly varies are not blown up.
    spread = (values.clamp_min(0) + 1e-4 * values.mean(-1, keepdim=True) + 1e-10).sqrt()
    vectors, spread = vectors[..., -rank:], spread[..., None, -rank:]
    whiten, colour = (vectors / spread).mT, vectors * spread
    return like(whiten, covariance), like(colour, covariance)


def _fit(problems: Problems, member: Tensor, fitted: Tensor, rank: int) -> Tensor:
    """Fit the readouts of ``(G, S, q, n)``, given which rows belong to each class."""
    G, S, _, n = fitted.shape
    V, reduce = problems.vertices, problems.design.reduce
    P, c, weights = G * S, len(V), problems.weights[:, None, None]
    mean = reduce(problems.weights[:, None] @ fitted.flatten(1, 2).mT).view(G, S, -1, 1)
    whiten, colour = _whitening(reduce((fitted.sub_(mean) * weights) @ fitted.mT), rank)
    Z = pad(whiten @ fitted, (0, 0, 1, 0), value=1.0)
    del fitted

    sums = reduce(member @ (Z * weights).flatten(1, 2).mT)
    per_class = problems.sparsity.per_class
    temperature = V.new_tensor([vertex_temperature(e, c, per_class) for e in problems.epsilon])
    centre = temperature.view(G, 1, 1, 1) * (V @ torch.cat([mean, colour], -1))
    samples = V.new_tensor([count for count in problems.samples for _ in range(S)]).view(P, 1, 1)
    Z, weights = Z.flatten(0, 1), weights.expand(G, S, 1, n).reshape(P, 1, n)
    sums, precision = sums.view(G, c, S, -1).transpose(1, 2).reshape(P, 1, -1), _PRIOR * c / samples
    inverse = None
    if c * (1 + rank) ** 2 <= _CURVATURE_ELEMENTS:
        inverse = _inverse_curvatures(problems, Z, weights, centre.flatten(0, 1), precision)
    function = _Likelihood(
        problems.design, HeldColumns(Z), weights, sums, centre.view(P, 1, -1), precision, inverse
    )
    best = minimize(
        function,
        function.centre,
        Stop(_MAX_ITERATIONS, absolute=_SETTLED[V.dtype] * c * c / samples),
        cost=c * (1 + rank) * (problems.total_rows // 4 + 32),
    )
    A = best.x.view(G, S, c, -1)
    slopes = A[..., 1:] @ whiten
    return torch.cat([A[..., :1] - slopes @ mean, slopes], -1)
