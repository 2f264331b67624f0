"""Which features leave a support, and which exchanges are worth a try."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.precision import precise
from torchvda.optim.problem import Problems
from torchvda.optim.search.active_set import ActiveSet, eliminate, tie_break

#: The surrogate only ranks. An exchange is tried if it is predicted to win back this share of
#: what the drop costs.
PROMISE = 0.85
#: The most exchanges in a row that a support may be refused.
MOST_REFUSALS = 4


class Moves:
    """Moves of single features among the columns at ``index``, under ``metric``.

    Args:
        problems: The G problems.
        index: Their columns, shape ``(G, m)``.
        metric: The surrogate's Hessian on those, shape ``(G, m, m)``.
    """

    def __init__(self, problems: Problems, index: Tensor, metric: Tensor) -> None:
        self.metric, self.sparsity = metric[:, None], problems.sparsity
        kept = pad(problems.sparsity.kept, (1, 0), value=True)[index]
        usable = pad(problems.usable, (1, 0)).gather(1, index)
        #: Columns that never leave, and those that may enter; shape ``(G, 1, m)``.
        self.kept, self.usable = kept[:, None].to(metric.device), usable[:, None].to(metric.device)

    def shrink(
        self, start: ActiveSet, size: int, batches: Sequence[Sequence[int]]
    ) -> Iterator[ActiveSet]:
        """Yield ``G * S`` sets for each batch of S descending sizes, from G sets of ``size``."""
        # Constant columns go first.
        bias = (precise(self.usable) - 1).masked_fill_(self.kept, torch.inf)
        return eliminate(start, bias, [[size - k for k in sizes] for sizes in batches])

    def swappable(self, sets: ActiveSet, owners: Tensor) -> Tensor:
        """Mark the pairs ``(..., i, j)`` of which i may leave for j."""
        leaving, entering = sets.active & ~self.kept[owners], ~sets.active & self.usable[owners]
        return leaving.unsqueeze(-1) & entering.unsqueeze(-2)

    def propose(self, sets: ActiveSet, owners: Tensor, refused: Tensor) -> tuple[ActiveSet, Tensor]:
        """Return each set after its best exchange but the ``refused`` best, and its promise.

        The promise is about the fall of the objective that can be hoped for; zero means none.
        """
        metric, m = self.metric[owners], sets.active.shape[-1]
        gain, cost = sets.swap_gains(metric)
        favour = tie_break(m, gain)
        net = gain.mul_(favour).sub_(cost * favour[:, None], alpha=PROMISE)
        net = torch.where(self.swappable(sets, owners), net, 0).flatten(-2)
        best = net.topk(min(MOST_REFUSALS, m * m))
        place = refused.clamp_max(m * m - 1).view(-1, 1, 1)
        promise, pair = (t.take_along_dim(place, -1)[..., 0] for t in best)
        columns = torch.arange(m, device=pair.device)
        pair = torch.where(promise > 0, pair, -1).unsqueeze(-1)
        leaving, entering = columns == pair // m, (columns == pair % m) & (pair >= 0)
        return sets.drop(leaving, metric).add(entering, metric), promise.sum(-1) / 2
