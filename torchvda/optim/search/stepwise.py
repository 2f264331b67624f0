"""Each class's own features, added a few at a time under the log loss."""

from collections.abc import Iterator, Sequence

from torchvda.optim.problem import Problems
from torchvda.optim.search.grow import kept_only
from torchvda.optim.search.plan import Stage, stepwise_plan
from torchvda.optim.search.search import take_stage
from torchvda.optim.solution import Fits

#: The precision of each weight's prior, for each of a class's features and at most. With less, a
#: small class is soon fitted but for a few rows, and those alone choose its next features.
_PRIOR_A_FEATURE, MOST_PRIOR = 2.0, 10.0
#: Among few features, few fit those rows by chance. Between these numbers the prior follows p.
_FEW_FEATURES, _MANY_FEATURES = 50, 250


def stepwise(problems: Problems, sizes: Sequence[int]) -> Iterator[tuple[Problems, Stage, Fits]]:
    """Yield the log-loss problems, the stage and the fits, for each stage that has sizes."""
    fit = None
    for stage in stepwise_plan(problems.sparsity, problems.supports, sizes).stages:
        own = for_classes(problems, stage.rung)
        fit, solved = take_stage(own, fit or kept_only(own), stage)
        for fits in solved:
            yield own, stage, fits


def for_classes(problems: Problems, size: int) -> Problems:
    """Return the problems under the log loss, with the prior for so many features a class."""
    share = min(max(problems.n_features, _FEW_FEATURES) / _MANY_FEATURES, 1)
    return problems.under_log_loss(share * min(_PRIOR_A_FEATURE * max(size, 1), MOST_PRIOR))
