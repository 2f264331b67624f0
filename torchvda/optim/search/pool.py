"""The columns that a rung may use: the support, and the most promising features outside it."""

from dataclasses import replace

from torch import Tensor

from torchvda.core.design.columns import is_column
from torchvda.core.precision import precise
from torchvda.optim.convex.objective import Data, Objective, masked_inverse
from torchvda.optim.problem import Problems
from torchvda.optim.search.active_set import tie_break
from torchvda.optim.solution import Fits, positions


def gather_pool(problems: Problems, anchor: Fits, extra: int, metric: Tensor | None) -> Fits:
    """Return ``anchor``, a solution at one size, on its own units and ``extra`` more.

    This is a rung's only pass over all of X.

    Args:
        problems: The problems.
        anchor: Their solutions.
        extra: How many outside units to bring in.
        metric: The MM surrogate's Hessian on all columns, if it is small enough to exist. With
            it, features are ranked by what they add to the support, not by gradient alone.
    """
    sparsity, p, size = problems.sparsity, problems.scale.shape[1], anchor.sizes[0]
    coef, active = anchor.spread(anchor.coef, p), anchor.spread(anchor.active, p)
    inside = sparsity.per_unit(active[:, 0, :, 1:].int()) > 0
    extra = min(extra, sparsity.n_units - size)
    if extra:
        gain = sparsity.per_unit(_entry_gains(problems, anchor, metric))
        best = gain.masked_fill_(inside, -1).topk(extra, sorted=False).indices
        inside = inside.scatter(-1, best, True)
    units = inside.any(1)
    if sparsity.unit is not None:
        index = positions(units[:, sparsity.unit])
    else:
        index = positions(units, None if sparsity.per_class else size + extra)
    where, real = index[:, None, None], is_column(index)[:, None, None]
    coef, active = (t.take_along_dim(where, -1) * real for t in (coef, active))
    return replace(anchor, index=index, coef=coef, active=active)


def _entry_gains(problems: Problems, anchor: Fits, metric: Tensor | None) -> Tensor:
    """Return twice what each feature would gain by entering, shape ``(G, supports, p)``."""
    G = len(problems)
    objective = Objective(Data.of(problems, problems.columns_at(anchor.index)), list(range(G)))
    pulls = objective.pulls(anchor.coef.reshape(G, 1, -1))
    gradient = problems.design.reduce(problems.columns.transpose_times(pulls))
    gain = problems.sparsity.energy(gradient)
    if metric is not None:
        index = anchor.index.to(metric.device)
        cross = metric.take_along_dim(index[:, :, None], 1)
        own = cross.take_along_dim(index[:, None], 2)
        inverse = masked_inverse(own[:, None], anchor.active[:, 0])
        explained = ((inverse @ cross[:, None]) * cross[:, None]).sum(-2)
        schur = metric.diagonal(dim1=1, dim2=2)[:, None] - explained
        gain = (precise(gain) / schur.clamp_min(1e-12)).to(gain.dtype).to(gain.device)
    gain = gain[..., 1:]
    return gain * tie_break(gain.shape[-1], gain).pow(1e-2) * problems.usable[:, None]
