"""The softmax readout: a multinomial fit on the chosen features.

The nearest-vertex rule masks classes when there are many of them and few features. The readout
repairs that and gives probabilities, while the model stays linear in the same k features. A
Gaussian prior centred on the nearest-vertex rule keeps it near the VDA fit.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.design.columns import HeldColumns
from torchvda.core.design.interface import Products
from torchvda.core.precision import precise
from torchvda.core.simplex import circumradius
from torchvda.optim.convex.lbfgs import Minimum, Stop, minimize
from torchvda.optim.convex.metric import inverses_by_size, regularized
from torchvda.optim.convex.objective import Objective, Terms
from torchvda.optim.defaults import LEAST_RIDGE
from torchvda.optim.losses import FAR, log_partition_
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
#: The most columns that get a metric for each class.
_CLASS_METRIC_COLUMNS = 128
#: With more columns than samples a metric is no better than none, unless they are this few.
_CHEAP_METRIC_COLUMNS = 128
#: For more columns than this, a metric costs more than all the iterations that it saves.
_MOST_METRIC_COLUMNS = 1024


def vertex_temperature(epsilon: float, num_classes: int, per_class: bool) -> float:
    """Return the factor that turns inner products with the vertices into scores."""
    radius = circumradius(num_classes, per_class=per_class)
    return _EDGE_SCORE / (radius * (radius - epsilon))


def vertex_rule(problems: Problems, fits: Fits) -> Tensor:
    """Return the weights ``(G, S, c, m)`` whose largest score is that of the nearest vertex."""
    V, per_class = problems.vertices, problems.sparsity.per_class
    temperature = [vertex_temperature(e, len(V), per_class) for e in problems.resolved.epsilon]
    return V.new_tensor(temperature).view(-1, 1, 1, 1) * (fits.coef if per_class else V @ fits.coef)


class _Likelihood(Objective):
    """The log losses of P weight matrices ``(c, m)``, plus their priors.

    Attributes:
        centre: The prior's centre, flattened like the weights.
        precision: The prior's precision, shape ``(P, 1, 1)``.
        class_sums: The columns' weighted sums over each class, flattened like the weights. The
            score of each row's own class enters the loss only through these.
    """

    centre: Tensor
    precision: Tensor
    class_sums: Tensor

    def _block_loss(
        self, block: Products, W: Tensor, targets: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the weighted sum of ``log(sum(exp(scores)))``, and its gradient in the scores."""
        return log_partition_(self._fit(block, W), weights)

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        loss, gradient = self._loss(x)
        offset = x - self.centre
        # The centre's ratios have slopes that sum to zero, so the offset's must too.
        shrinkage = self._with_ratios(offset * self.precision, offset)
        rest = torch.addcmul(x * self.class_sums, offset, shrinkage, value=-0.5)
        return loss - rest.sum(-1, keepdim=True), shrinkage.add_(gradient).sub_(self.class_sums)

    def take(self, matrices: list[int]) -> Self:
        other = super().take(matrices)
        other.centre = self.centre[matrices]
        other.precision = self.precision[matrices]
        other.class_sums = self.class_sums[matrices]
        return other


class _SharedLikelihood(_Likelihood):
    """The same, where all classes read the same features."""

    def precondition(self, gradient: Tensor) -> Tensor:
        step = super().precondition(gradient).view(len(gradient), self.q, self.m)
        # A change that all classes share would alter no probability.
        return (step - step.mean(1, keepdim=True)).view_as(gradient)


class _LogOdds(_Likelihood):
    """The same for two classes, with half of the work. The weights are the second score's.

    The first score is minus the second.
    """

    def _block_loss(
        self, block: Products, W: Tensor, targets: Tensor, weights: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return half of the weighted sum of ``log(1 + odds)``, and its gradient in the scores."""
        log_odds = block.times(2 * W).unflatten(1, (self.S, 1))
        chance = log_odds.clamp(-FAR, FAR).sigmoid_()
        # For either sign of t, log(1 + exp(t)) is max(t, 0) - log(sigmoid(|t|)).
        loss = log_odds.clamp_min_(0).sub_(torch.maximum(chance, 1 - chance).log_())
        return loss.mul_(weights).sum(-1) / 2, chance.mul_(weights)


def fit_readout(problems: Problems, fits: Fits) -> Tensor:
    """Return the weights ``(G, S, c, m)`` of the classes' scores on the solutions' columns."""
    centre = vertex_rule(problems, fits)
    G, S, c, m = centre.shape
    active = fits.active.expand(G, S, c, m) if problems.sparsity.nonnegative else fits.active
    if problems.sparsity.per_class and active.shape[2] == 1:
        # Where the classes read the same features, the fit is of the scores less their mean.
        centre = centre - centre.mean(2, keepdim=True)
    columns = problems.columns.select(fits.index)
    samples = centre.new_tensor(problems.samples).view(G, 1, 1)
    varying = pad(problems.usable, (1, 0))[:, None].take_along_dim(fits.index, 2)
    features = (fits.active & varying[:, None]).sum(-1).amax(-1, keepdim=True).clamp_min(1)
    # Per-class sets are chosen to fit few rows, so their prior weighs at least one sample.
    counted = features.clamp_min(_FEATURES_PER_SAMPLE) if problems.sparsity.per_class else features
    precision = _prior_precision(counted, samples, problems.ridge)
    start = centre * _confidence(problems, fits)
    terms = Terms.of(problems, columns, fits.index)

    kind: type[_Likelihood] = _Likelihood
    if active.shape[2] == 1:
        kind = _LogOdds if c == 2 else _SharedLikelihood
    fitted = slice(1 if kind is _LogOdds else 0, c)
    classes = torch.arange(c, device=centre.device)[fitted]
    member = (problems.labels == classes[:, None]).to(centre.dtype)
    sums = problems.design.reduce(columns.transpose_times(member * problems.weights[:, None]))
    owners = [g for g in range(G) for _ in range(S)]
    function = kind(replace(terms, targets=member), owners)
    function.class_sums = sums.repeat_interleave(S, 0).view(G * S, 1, -1)

    weights = len(classes) * (features + 1).clamp_max(c)
    settled = _SETTLED[centre.dtype] * weights / samples.clamp_min(_FEW_SAMPLES)
    if problems.only_scored and centre.dtype == torch.float32:
        settled = _SCORED_SETTLED * weights / samples.clamp_min(_SCORED_FEW_SAMPLES)
    stop = Stop(_MOST_ITERATIONS, absolute=settled.view(G * S, 1, 1))

    def fit(start: Tensor, centre: Tensor, precision: Tensor) -> Tensor:
        function.centre = centre[:, :, fitted].reshape(G * S, 1, -1)
        function.precision = precision.view(G * S, 1, 1)

        def on(free: Tensor, start: Tensor) -> Minimum:
            inverse = _inverse_metric(problems, terms, free, start, precision)
            flat = start[:, :, fitted].reshape(G * S, 1, -1)
            return minimize(function.with_inverse(inverse), flat, stop)

        if problems.sparsity.nonnegative:
            return _nonnegative(on, start, active)
        return on(active, start).x.view(G, S, -1, m)

    W = fit(start, centre, precision)
    if fits.active.shape[2] > 1:
        multiple, variance = _nearest_multiple(centre, W, active & varying[:, None])
        if (close := variance < _CLOSE_VARIANCE).any():
            # The slopes then differ from it mostly by noise, and so it makes a far firmer prior.
            firm = precision.maximum(1 / (2 * samples * variance.clamp_min(_LEAST_VARIANCE)))
            W = fit(W, multiple.where(close[..., None], centre), firm.where(close, precision))
    if terms.ratio_row is not None:
        W = without_sum(W, terms.ratio_row[:, None, :, 0] * fits.active)
    return torch.cat([-W, W], 2) if kind is _LogOdds else W


def _nearest_multiple(rule: Tensor, W: Tensor, used: Tensor) -> tuple[Tensor, Tensor]:
    """Return W with its used slopes replaced by the nearest multiple of the rule's.

    The second result, shape ``(G, S, 1)``, is the mean squared change of those slopes.
    """

    def mean(values: Tensor) -> Tensor:
        return (values * used).sum((2, 3), keepdim=True) / used.sum((2, 3), True).clamp_min(1)

    factor = mean(W * rule) / mean(rule.square()).clamp_min(1e-30)
    multiple = torch.where(used, factor * rule, W)
    return multiple, mean((W - multiple).square())[..., 0]


def _nonnegative(fit: Callable[[Tensor, Tensor], Minimum], W: Tensor, active: Tensor) -> Tensor:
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
    return W.masked_fill(is_slope & (W < 0), 0)


def without_sum(coef: Tensor, row: Tensor) -> Tensor:
    """Remove what a penalty has left of the coefficients' product with a row."""
    length = row.square().sum(-1, keepdim=True).clamp_min(1e-30)
    return coef - row * (coef * row).sum(-1, keepdim=True) / length


def _prior_precision(features: Tensor, samples: Tensor, ridge: Tensor) -> Tensor:
    """Return the precision of the prior on each weight, beside a mean log loss."""
    # A very small ridge, as for kernel columns, says that the weights have to be large.
    strength = (ridge / LEAST_RIDGE).clamp(_WEAKEST, 1)
    return strength * features / (_FEATURES_PER_SAMPLE * samples) + _SHARE_OF_RIDGE * ridge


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
    chance = columns.times(start[:, S // 2]).softmax(1).clamp_min_(1e-12)
    variance = chance * (1 - chance) * weights
    if by_class:
        gram = columns.gram(variance[:, None])
    elif c > 2 and samples >= _CLASS_METRIC_SAMPLES * m and m <= _CLASS_METRIC_COLUMNS:
        gram = columns.gram(variance[:, :, None]).transpose(1, 2)
    else:
        gram = columns.gram(variance.mean(1)[:, None, None])
    gram = problems.design.reduce(gram)
    identity = torch.eye(m, dtype=precision.dtype, device=precision.device)
    prior = precise(precision[:, S // 2, None, None, None] * identity)
    metric = terms.with_ratios(regularized(gram, prior.new_zeros(())) + prior)
    return inverses_by_size(metric, active).flatten(0, 1)
