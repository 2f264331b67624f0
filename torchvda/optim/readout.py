"""The softmax readout: a multinomial fit on the chosen features.

The nearest-vertex rule masks classes when there are many of them and few features. The readout
repairs that and gives probabilities, while the model stays linear in the same k features. A
Gaussian prior centred on the nearest-vertex rule keeps it near the VDA fit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import HeldColumns
from torchvda.core.precision import precise
from torchvda.core.simplex import circumradius
from torchvda.optim.convex.lbfgs import Minimum, Stop, minimize
from torchvda.optim.convex.metric import CLASS_METRIC_COLUMNS, inverses_by_size, regularized
from torchvda.optim.convex.objective import Objective, Terms
from torchvda.optim.defaults import LEAST_RIDGE
from torchvda.optim.problem import Problems
from torchvda.optim.solution import Fits

#: Under the vertex rule, the score of a sample at the inner edge of its dead zone.
_EDGE_SCORE = 4.0
#: The prior weighs as much as one sample for this many features. With a fixed total signal, the
#: more features share it, the smaller each weight is.
_FEATURES_PER_SAMPLE = 20
#: However small the ridge, it keeps this share of that weight.
_WEAKEST = 0.01
#: It also takes this share of the ridge, which is large where features were chosen among many.
_SHARE_OF_RIDGE = 0.01
#: Per-class slopes are close to a multiple of the vertex rule's if their variance round it is
#: below the first number. It is never taken to be below the second.
_CLOSE_VARIANCE, _LEAST_VARIANCE = 0.1, 0.01
#: The fit stops when the log-likelihood of all rows can rise by less than this for each weight.
#: Sampling error alone is worth 0.5.
_SETTLED = {torch.float32: 4e-3, torch.float64: 3e-7}
#: Fewer samples than this do not loosen it. They are often separable, and then the rise that is
#: expected is far too low.
_FEW_SAMPLES = 2000
#: The same two numbers for a float32 model whose errors are only counted.
_SCORED_SETTLED = 1e-2
_SCORED_FEW_SAMPLES = 300
_MOST_ITERATIONS = 300
#: A non-negative fit changes its set of zeros at most so often. In the first rounds a weight may
#: also leave that set, and later it may not, which rules out a cycle.
_MOST_ROUNDS, _RETURNING_ROUNDS = 30, 10
#: With many classes the vertex rule is usually too timid, and the start may be this much bolder.
_MANY_CLASSES = 5
_BOLDEST = 1.5

#: In float32 the curvature is judged from this many rows for each column. Float64 takes all, so
#: that repeated rows, or rows in other processes, lead through the very same iterates.
_CURVATURE_ROWS = 40
#: With this many samples for each column, a metric for each class saves more than it costs.
_CLASS_METRIC_SAMPLES = 30
#: With more columns than samples a metric is no better than none, unless they are this few.
_CHEAP_METRIC_COLUMNS = 128
#: For more columns than this, a metric costs more than all the iterations that it saves.
_MOST_METRIC_COLUMNS = 1024


@dataclass(frozen=True)
class Readout:
    """The weights ``(G, S, c, m)`` of the classes' scores, and whether each fit converged."""

    weight: Tensor
    converged: Tensor

    def judged(self, fits: Fits) -> Fits:
        """Return the solutions, as converged only where their readouts are too."""
        return replace(fits, converged=fits.converged & self.converged)


def vertex_temperature(epsilon: float, num_classes: int, per_class: bool) -> float:
    """Return the factor that turns inner products with the vertices into scores."""
    radius = circumradius(num_classes, per_class=per_class)
    return _EDGE_SCORE / (radius * (radius - epsilon))


def vertex_rule(problems: Problems, fits: Fits) -> Tensor:
    """Return the weights ``(G, S, c, m)`` whose largest score is that of the nearest vertex."""
    V, per_class = problems.vertices, problems.sparsity.per_class
    temperature = [vertex_temperature(e, len(V), per_class) for e in problems.resolved.epsilon]
    return V.new_tensor(temperature).view(-1, 1, 1, 1) * (fits.coef if per_class else V @ fits.coef)


class _Posterior(Objective):
    """The log losses of P weight matrices, plus their priors.

    Attributes:
        centre: The prior's centre, flattened like the weights.
        precision: The prior's precision, shape ``(P, 1, 1)``.
    """

    centre: Tensor
    precision: Tensor

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        twice_loss, gradient = self._loss(x)
        offset = x - self.centre
        # The centre's ratios have slopes that sum to zero, so the offset's must too.
        shrinkage = self._with_ratios(offset * self.precision, offset)
        twice_prior = (offset * shrinkage).sum(-1, keepdim=True)
        return (twice_loss + twice_prior) / 2, shrinkage.add_(gradient)

    def take(self, matrices: list[int]) -> Self:
        other = super().take(matrices)
        other.centre = self.centre[matrices]
        other.precision = self.precision[matrices]
        return other


class _SharedPosterior(_Posterior):
    """The same, where all classes read the same features."""

    def precondition(self, gradient: Tensor) -> Tensor:
        step = super().precondition(gradient).view(len(gradient), self.q, self.m)
        # A change that all classes share would alter no probability.
        return (step - step.mean(1, keepdim=True)).view_as(gradient)


def as_readout(problems: Problems, samples: float = 1) -> Problems:
    """Return the problems under the readout's loss, with which features are compared.

    Under the log loss, the prior weighs so many samples. What the ridge has added for a weak
    signal stays in force, over c, as the loss's curvature is about ``1 / c`` of VDA's.
    """
    if not problems.by_softmax:
        return problems
    known = [problems.resolved.ridge, problems.samples, problems.noise]
    ridge, counts, noise = torch.tensor(known, dtype=torch.float64, device="cpu")
    precision = _prior_precision(samples / counts, ridge) + noise / len(problems.vertices)
    return problems.under_log_loss(precision.tolist())


def first_guess(problems: Problems, fits: Fits) -> Tensor:
    """Return the coefficients from which to fit :func:`as_readout`, given annealed ones."""
    if not problems.by_softmax or problems.supports > 1:
        return fits.coef
    scores = vertex_rule(problems, fits) * _confidence(problems, fits)
    return scores.diff(dim=2) if scores.shape[2] == 2 else scores


def fit_readout(problems: Problems, fits: Fits) -> Readout:
    """Fit the classes' scores on the solutions' columns."""
    centre = vertex_rule(problems, fits)
    G, S, c, m = centre.shape
    active = fits.active.expand(G, S, c, m) if problems.sparsity.nonnegative else fits.active
    if problems.sparsity.per_class and active.shape[2] == 1:
        # Where the classes read the same features, the fit is of the scores less their mean.
        centre = centre - centre.mean(2, keepdim=True)
    samples = centre.new_tensor(problems.samples).view(G, 1, 1)
    varying = pad(problems.usable, (1, 0))[:, None].take_along_dim(fits.index, 2)
    features = (fits.active & varying[:, None]).sum(-1).amax(-1, keepdim=True).clamp_min(1)
    # Per-class sets are chosen to fit few rows, so their prior weighs at least one sample.
    counted = features.clamp_min(_FEATURES_PER_SAMPLE) if problems.sparsity.per_class else features
    precision = _prior_precision(counted / (_FEATURES_PER_SAMPLE * samples), problems.ridge)

    scores = problems.under_log_loss([0.0] * G)
    terms = Terms.of(scores, problems.columns.select(fits.index), fits.index)
    is_binary = terms.q == 1
    if is_binary:
        centre, precision = centre.diff(dim=2), precision / 2
    kind = _SharedPosterior if active.shape[2] == 1 and not is_binary else _Posterior
    function = kind.stacked(terms, S)
    start = centre * _confidence(problems, fits)

    weights = c * (features + 1).clamp_max(c)
    settled = _SETTLED[centre.dtype] * weights / samples.clamp_min(_FEW_SAMPLES)
    if problems.only_scored and centre.dtype == torch.float32:
        settled = _SCORED_SETTLED * weights / samples.clamp_min(_SCORED_FEW_SAMPLES)
    stop = Stop(_MOST_ITERATIONS, absolute=settled.view(G * S, 1, 1))

    def fit(start: Tensor, centre: Tensor, precision: Tensor) -> Minimum:
        function.centre = centre.reshape(G * S, 1, -1)
        function.precision = precision.view(G * S, 1, 1)

        def on(free: Tensor, start: Tensor) -> Minimum:
            inverse = _inverse_metric(scores, terms, free, start, precision)
            return minimize(function.with_inverse(inverse), start.reshape(G * S, 1, -1), stop)

        if problems.sparsity.nonnegative:
            return _nonnegative(on, start, active)
        return on(active, start)

    best = fit(start, centre, precision)
    W = best.x.view_as(centre)
    if fits.active.shape[2] > 1:
        multiple, variance = _nearest_multiple(centre, W, active & varying[:, None])
        if (close := variance < _CLOSE_VARIANCE).any():
            # The slopes then differ from it mostly by noise, and so it makes a far firmer prior.
            firm = precision.maximum(1 / (2 * samples * variance.clamp_min(_LEAST_VARIANCE)))
            best = fit(W, multiple.where(close[..., None], centre), firm.where(close, precision))
            W = best.x.view_as(centre)
    if terms.ratio_row is not None:
        W = without_sum(W, terms.ratio_row[:, None, :, 0] * fits.active)
    return Readout(torch.cat([-W, W], 2) / 2 if is_binary else W, best.finished.view(G, S))


def _nearest_multiple(rule: Tensor, W: Tensor, used: Tensor) -> tuple[Tensor, Tensor]:
    """Return W with its used slopes replaced by the nearest multiple of the rule's.

    The second result, shape ``(G, S, 1)``, is the mean squared change of those slopes.
    """

    def mean(values: Tensor) -> Tensor:
        return (values * used).sum((2, 3), keepdim=True) / used.sum((2, 3), True).clamp_min(1)

    factor = mean(W * rule) / mean(rule.square()).clamp_min(1e-30)
    multiple = torch.where(used, factor * rule, W)
    return multiple, mean((W - multiple).square())[..., 0]


def _nonnegative(fit: Callable[[Tensor, Tensor], Minimum], W: Tensor, active: Tensor) -> Minimum:
    """Minimize with no negative slope, by fixing some at zero and fitting the free ones."""
    is_slope = torch.arange(W.shape[-1], device=W.device) > 0
    free = active
    for attempt in range(_MOST_ROUNDS):
        best = fit(free, W * free)
        W = best.x.view_as(W)
        changes = is_slope & (W < 0)
        if attempt < _RETURNING_ROUNDS:
            changes |= active & ~free & (best.gradient.view_as(W) < 0)
        if not changes.any():
            break
        free = free ^ changes
    finished = best.finished & ~changes.flatten(0, 1).flatten(1).any(1)
    return replace(best, x=W.masked_fill(is_slope & (W < 0), 0).view_as(best.x), finished=finished)


def without_sum(coef: Tensor, row: Tensor) -> Tensor:
    """Remove what a penalty has left of the coefficients' product with a row."""
    length = row.square().sum(-1, keepdim=True).clamp_min(1e-30)
    return coef - row * (coef * row).sum(-1, keepdim=True) / length


def _prior_precision(share: Tensor, ridge: Tensor) -> Tensor:
    """Return the precision, beside a mean log loss, of a prior that weighs a share of the rows."""
    # A very small ridge, as for kernel columns, says that the weights have to be large.
    strength = (ridge / LEAST_RIDGE).clamp(_WEAKEST, 1)
    return strength * share + _SHARE_OF_RIDGE * ridge


def _confidence(problems: Problems, fits: Fits) -> Tensor:
    """Return the share ``(G, S, 1, 1)`` of the vertex rule to start from; less for a poor fit.

    It is the share that would be right if the classes were Gaussian in vertex space.
    """
    c, q = problems.vertices.shape
    radius = circumradius(c, per_class=problems.sparsity.per_class)
    unexplained = 2 * fits.objective[..., None, None] / (radius - problems.epsilon) ** 2
    return (q / (_EDGE_SCORE * unexplained)).clamp_max(_BOLDEST if c >= _MANY_CLASSES else 1)


def _inverse_metric(
    problems: Problems, terms: Terms, active: Tensor, start: Tensor, precision: Tensor
) -> Tensor:
    """Invert the Hessian's block for each class, or the mean of those, at the start.

    The sizes of a batch share the Hessian of the middle one.
    """
    _, S, c, m = start.shape
    samples, columns = min(problems.samples), terms.columns
    by_class = columns.supports > 1
    too_wide = m > min(max(samples, _CHEAP_METRIC_COLUMNS), _MOST_METRIC_COLUMNS)
    if too_wide or (active.shape[2] > 1 and not by_class):
        return active.flatten(0, 1)[:, :, None]
    weights = problems.weights[:, None]
    stride = problems.total_rows // (_CURVATURE_ROWS * m)
    if stride > 1 and start.dtype == torch.float32 and isinstance(columns, HeldColumns):
        columns = HeldColumns(columns.values[..., ::stride].mT.contiguous().mT)
        weights = weights[..., ::stride] * stride
    middle = columns.times(start[:, S // 2])
    variance = problems.loss.curvature(middle, problems.targets, problems.epsilon) * weights
    if by_class:
        gram = columns.gram(variance[:, None])
    elif c > 1 and samples >= _CLASS_METRIC_SAMPLES * m and m <= CLASS_METRIC_COLUMNS:
        gram = columns.gram(variance[:, :, None]).transpose(1, 2)
    else:
        gram = columns.gram(variance.mean(1)[:, None, None])
    gram = problems.design.reduce(gram)
    identity = torch.eye(m, dtype=precision.dtype, device=precision.device)
    prior = precise(precision[:, S // 2, None, None, None] * identity)
    metric = terms.with_ratios(regularized(gram, prior.new_zeros(())) + prior)
    return inverses_by_size(metric, active, start.dtype).flatten(0, 1)
