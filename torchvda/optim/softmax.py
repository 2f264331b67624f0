"""The softmax readout: a multinomial fit on the vertex coordinates.

The nearest-vertex rule masks classes when there are many of them and few features. The readout
repairs that and gives probabilities, while the model stays linear in the same k features. A
Gaussian prior centred on the nearest-vertex rule keeps it modest on separable data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchvda.core.design import Design, row_slices
from torchvda.core.precision import precise
from torchvda.core.simplex import circumradius
from torchvda.optim.problems import Fits, Problems
from torchvda.optim.quasi_newton import minimize

#: The prior's precision for each weight on whitened coordinates, in samples.
_PRIOR = 0.07
#: Under the vertex rule, the score of a sample at the inner edge of its dead zone.
_EDGE_SCORE = 4.0
#: The fit stops when the log-likelihood of all rows together can rise by less than this.
_SETTLED = 0.02
_MAX_ITERATIONS = 300
#: The most coordinates that are held at a time.
_BATCH_ELEMENTS = 2**22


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
        inverse: An estimate of the inverse Hessian for each class, ``(P, c, 1 + q, 1 + q)``.
    """

    design: Design
    Z: Tensor
    weights: Tensor
    class_sums: Tensor
    centre: Tensor
    precision: Tensor
    inverse: Tensor

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        P, width, n = self.Z.shape
        A = x.view(P, -1, width)
        total = x.new_zeros(P, 1, 1 + x.shape[-1])
        for rows in row_slices(n, P * A.shape[1], x.device, least=256):
            Z, weights = self.Z[..., rows], self.weights[..., rows]
            scores = torch.bmm(A, Z)
            top = scores.amax(1, keepdim=True)
            # The floor keeps the result clear of subnormal numbers, which are very slow.
            odds = scores.sub_(top).clamp_min_(-40).exp_()
            norm = odds.sum(1, keepdim=True)
            pull = torch.bmm(odds.mul_(weights / norm), Z.mT)
            loss = norm.log_().add_(top).mul_(weights).sum(-1, keepdim=True)
            total += torch.cat([loss, pull.view(P, 1, -1)], -1)
        loss, pull = self.design.reduce(total).split_with_sizes([1, x.shape[-1]], -1)
        offset = x - self.centre
        shrink = offset * self.precision
        rest = torch.addcmul(x * self.class_sums, offset, shrink, value=-0.5).sum(-1, keepdim=True)
        return loss - rest, shrink.add_(pull).sub_(self.class_sums)

    def precondition(self, gradient: Tensor) -> Tensor:
        if PLAIN:
            return gradient
        return (gradient.view(*self.inverse.shape[:2], 1, -1) @ self.inverse).view_as(gradient)

    def take(self, problems: list[int]) -> "_Likelihood":
        index = torch.tensor(problems, device=self.Z.device)
        parts = (self.Z, self.weights, self.class_sums, self.centre, self.precision, self.inverse)
        return _Likelihood(self.design, *(part.index_select(0, index) for part in parts))


PLAIN = True


def fit_readouts(problems: Problems, solutions: Sequence[Fits]) -> list[Tensor]:
    """Return for each batch of solutions the weights ``(G, S, c, 1 + q)`` on ones and the fit."""
    G, q, n = len(problems), problems.vertices.shape[1], problems.columns.n_rows
    most = max(1, _BATCH_ELEMENTS // (G * (1 + q) * problems.total_rows))
    done: list[Tensor] = []
    waiting: list[Tensor] = []
    for fits in solutions:
        columns = problems.columns_at(fits.index)
        for coef in fits.coef.split(most, 1):
            if waiting and sum(part.shape[1] for part in waiting) + coef.shape[1] > most:
                done.append(_fit(problems, torch.cat(waiting, 1)))
                waiting = []
            waiting.append(columns.times(coef.flatten(1, 2)).view(G, coef.shape[1], q, n))
    done.append(_fit(problems, torch.cat(waiting, 1)))
    return list(torch.cat(done, 1).split([len(fits.sizes) for fits in solutions], 1))


def _whitener(covariance: Tensor) -> Tensor:
    """Return W with ``W C W' = I``, short of directions in which the fit does not vary."""
    identity = torch.eye(covariance.shape[-1], dtype=covariance.dtype, device=covariance.device)
    floor = 1e-4 * covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None] + 1e-10
    factor = torch.linalg.cholesky_ex(covariance + floor * identity).L
    return torch.linalg.solve_triangular(factor, identity, upper=False)


def _fit(problems: Problems, fitted: Tensor) -> Tensor:
    G, S, q, n = fitted.shape
    V, reduce = problems.vertices, problems.design.reduce
    c, weights = len(V), problems.weights[:, None, None]
    mean = reduce((fitted * weights).sum(-1, keepdim=True))
    centred = fitted.sub_(mean)
    whiten = _whitener(precise(reduce((centred * weights) @ centred.mT)))
    colour = torch.linalg.inv_ex(whiten).inverse.to(V.dtype).to(V.device)
    whiten = whiten.to(V.dtype).to(V.device)
    Z = torch.cat([V.new_ones(G, S, 1, n), whiten @ centred], 2)
    del centred, fitted

    member = problems.labels[:, None] == torch.arange(c, device=V.device)[:, None]
    sums = reduce(Z.flatten(1, 2) @ (member * problems.weights[:, None]).mT).view(G, S, 1 + q, c).mT
    per_class = problems.sparsity.per_class
    temperature = V.new_tensor([vertex_temperature(e, c, per_class) for e in problems.epsilon])
    centre = temperature.view(G, 1, 1, 1) * (V @ torch.cat([mean, colour], -1))
    samples = V.new_tensor(problems.samples).repeat_interleave(S).view(-1, 1, 1)

    P = G * S
    function = _Likelihood(
        problems.design,
        Z.flatten(0, 1),
        weights.expand(G, S, 1, n).reshape(P, 1, n),
        sums.reshape(P, 1, -1),
        centre.view(P, 1, -1),
        _PRIOR * c / samples,
        samples,
    )
    cost = c * (1 + q) * (problems.total_rows // 4 + 32)
    best = minimize(
        function, function.centre, 0, _MAX_ITERATIONS, floor=_SETTLED / samples, cost=cost
    )
    A = best.x.view(G, S, c, 1 + q)
    slopes = A[..., 1:] @ whiten
    return torch.cat([A[..., :1] - slopes @ mean, slopes], -1)
