"""What the search will do. It depends on the data's shape and on k, never on the values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from torchvda.core.sparsity import SingleFeatures, Sparsity, Units
from torchvda.optim.convex.metric import MOST_COLUMNS

#: The sizes, beyond the kept units, at which the growing model is fitted.
RUNGS = (0, 10, 20, 50, 100, 200, 500, 1000, 2000)
#: The same under the log loss. Its curvature changes with every feature, so its steps are short.
SHORT_RUNGS = (*range(11), 12, 14, 17, 20, 25, 30, 40, 50)
#: Its stages compare this many columns, over the root of the number of classes.
_SHORT_CANDIDATES = 200
#: To rank features, the log loss grows a model through the first sizes, and prunes it through the
#: second. Like the rungs, they do not count the kept features.
_GROWN = (0, 2, 5, 10, 16, 25, 40, 60, 90, 130, 190, 280)
_PRUNED = (200, 140, 100, 80, 60, 50, 40, 30, 20, 14, 10, 7, 5, 3, 0)
#: It compares so many features in each step, and so many more for each that it adds.
_RANKING_CANDIDATES, _RANKING_CANDIDATES_PER_ADDED = 12, 3
#: A shared set is ranked up to the first size, and grown to the second for that.
LARGEST_RANKED, RANKING_POOL = 20, 25
#: These sizes of a ranking try exchanges, among its first twice as many features.
EXCHANGED_RANKS = (10, 5)
#: How many units beyond k a warm start chooses among.
_WARM_EXTRA = 20
#: A stage compares at least this many columns, over all supports; fewer would save no time.
_FEWEST_CANDIDATES = 100
#: It compares this many units for each that it adds, as the most promising often repeat each other.
_CANDIDATES_PER_ADDED = 2
#: This many refusals in a row end the exchanges.
PATIENCE = 4
#: The largest rung with exchanges. In larger models a single unit matters too little.
_LARGEST_EXCHANGED = 20
#: The same where each class makes its own.
_LARGEST_CLASS_EXCHANGED = 5
#: With fewer classes, VDA's loss and the softmax's choose a shared set equally well.
_MANY_CLASSES = 5
#: The largest rung whose pool is fitted. Beyond it the rung's own fit is close enough.
_LARGEST_REFITTED = 50
#: Wide data with fewer samples gets no exchanges: a lower objective there is no lower error.
_FEW_SAMPLES = 200
#: Larger sizes are searched for only up to the number of samples. Beyond it any features fit.
_ALWAYS_SEARCHED = 50

# These bound the cost of a stage.
#: The most columns in use whose products with all of X are taken.
_SCHUR_COLUMNS = 256
#: Of more than 50 columns, the most such products.
_SCHUR_PRODUCTS = 1_500_000
#: The most multiplications of one exchange.
_EXCHANGE_WORK = 2e7
#: The most supports that make exchanges. They are accepted or refused together.
_EXCHANGING_SUPPORTS = 20
#: The most classes that make their own, which takes as long as the rest of their search.
_EXCHANGING_CLASSES = 300
#: The most samples that are ranked. A ranking takes more passes over X than the rungs do.
_RANKED_SAMPLES = 50_000
#: The most entries of the classes' Gram matrices of a ranking's largest model.
_RANKING_ELEMENTS = 2e6
#: The most entries of one problem's Gram matrices.
_GRAM_ELEMENTS = 2**26


@dataclass(frozen=True)
class Stage:
    """One step of the search. It starts from a rough fit of ``rung`` units.

    Attributes:
        rung: The size of that fit.
        candidates: How many more units are compared with each other.
        screens_exactly: Whether they are picked by what they add to the fit, not by gradient alone.
        pool: How many units the sizes are pruned from: twice those that the rung has chosen.
        refits_pool: Whether the pool is fitted before it is pruned.
        sizes: The sizes that are asked for and lie above the rung before, descending.
        patience: How many exchanges in a row a size may be refused before it stops trying.
        next_rung: The size to grow to, if another stage follows.
        fixed: How many of the first features are never pruned.
    """

    rung: int
    candidates: int
    screens_exactly: bool
    pool: int
    refits_pool: bool
    sizes: tuple[int, ...]
    patience: int
    next_rung: int | None
    fixed: int = 0


@dataclass(frozen=True)
class SearchPlan:
    """The steps of a search. Problems with equal plans can be solved as one batch.

    Attributes:
        stages: The stages, in order.
        projected: The sizes that are too large to search for, descending. One more step takes
            them from the fit on all features.
        ranked: How many of the first stages the softmax readout replaces by a ranking.
    """

    stages: tuple[Stage, ...]
    projected: tuple[int, ...]
    ranked: int = 0

    def __len__(self) -> int:
        """Return the number of steps."""
        return len(self.stages) + bool(self.projected)


def make_plan(sparsity: Sparsity, samples: float, q: int, sizes: Sequence[int]) -> SearchPlan:
    """Return the plan for some sizes. What it does for one size does not depend on the others."""
    units, supports = sparsity.units, sparsity.supports(q)
    rungs = _rungs(units, samples, supports)
    # A model with all features needs no search.
    largest = units.count if units.limited else units.count - 1
    top = min(rungs[-1], largest) if rungs else -1
    searched = [k for k in sizes if k <= top]
    stages = []
    for below, rung, above in zip([-1, *rungs], rungs, [*rungs[1:], None], strict=False):
        if not searched or below >= searched[0]:
            break
        own = tuple(k for k in searched if below < k <= rung)
        next_rung = above if rung < searched[0] else None
        stages.append(_stage(units, samples, supports, rung, own, next_rung))
    ranked = 0
    if len(stages) > 1 and _is_ranked(sparsity, samples, q + 1):
        ranked = sum(stage.rung - units.n_kept <= LARGEST_RANKED for stage in stages)
    return SearchPlan(tuple(stages), tuple(k for k in sizes if k > top), ranked)


def ranking_plan(units: Units, pool: int) -> tuple[list[Stage], list[int]]:
    """Return the stages that add ``pool`` features to the kept, and the sizes of their pruning."""
    top = min(units.n_kept + pool, units.count)
    grown = [*(units.n_kept + step for step in _GROWN if units.n_kept + step < top), top]
    stages = []
    for rung, above in pairwise(grown):
        compared = _RANKING_CANDIDATES + _RANKING_CANDIDATES_PER_ADDED * (above - rung)
        candidates = min(compared, units.count - rung)
        stage = Stage(
            rung=rung,
            candidates=candidates,
            screens_exactly=_screens_exactly(units, 1, rung, candidates),
            pool=above,
            refits_pool=True,
            sizes=(),
            patience=0,
            next_rung=above,
        )
        stages.append(stage)
    return stages, [units.n_kept + step for step in _PRUNED if units.n_kept + step < top]


def can_rank(units: Units, classes: int, pool: int) -> bool:
    """Tell whether it is affordable to rank so many features beyond the kept ones."""
    columns = units.most_columns(units.n_kept + pool)
    return isinstance(units, SingleFeatures) and classes * columns**2 <= _RANKING_ELEMENTS


def stepwise_plan(sparsity: Sparsity, q: int, sizes: Sequence[int]) -> SearchPlan:
    """Return the plan under the log loss. The sizes that it does not reach are ``projected``."""
    units, supports = sparsity.units, sparsity.supports(q)
    rungs = sorted({min(units.n_kept + step, units.count) for step in SHORT_RUNGS})
    wanted = _SHORT_CANDIDATES * units.count / (len(units.kept) * supports**0.5)
    stages = []
    for below, rung, above in zip([-1, *rungs], rungs, [*rungs[1:], None], strict=False):
        added = (above or rung + 1) - rung
        candidates = min(int(wanted) + _CANDIDATES_PER_ADDED * added, units.count - rung)
        if not _affordable(units, supports, rung + candidates):
            break
        # One unit more is fitted, so that an early choice can give way to a later one.
        pool = min(rung + (rung > units.n_kept), units.count)
        stage = Stage(
            rung=rung,
            candidates=candidates,
            screens_exactly=_screens_exactly(units, supports, rung, candidates),
            pool=pool,
            refits_pool=rung < pool,
            sizes=tuple(k for k in sizes if below < k <= rung and k < units.count),
            patience=0,
            next_rung=above,
        )
        stages.append(stage)
    while stages and not stages[-1].sizes:
        stages.pop()
    if stages:
        stages[-1] = replace(stages[-1], next_rung=None)
    reached = {k for stage in stages for k in stage.sizes}
    return SearchPlan(tuple(stages), tuple(k for k in sizes if k not in reached))


def warm_plan(sparsity: Sparsity, samples: float, q: int, k: int) -> SearchPlan | None:
    """Return the plan that improves a given model of size k, unless k is too large to search."""
    if not make_plan(sparsity, samples, q, [k]).stages:
        return None
    units = sparsity.units
    candidates = min(_FEWEST_CANDIDATES, units.count - k)
    stage = Stage(
        rung=k,
        candidates=candidates,
        screens_exactly=_screens_exactly(units, sparsity.supports(q), k, candidates),
        pool=min(k + _WARM_EXTRA, units.count),
        refits_pool=False,
        sizes=(k,),
        patience=PATIENCE,
        next_rung=None,
    )
    return SearchPlan((stage,), ())


def class_exchanges(sparsity: Sparsity, classes: int, stage: Stage) -> bool:
    """Tell whether each class tries exchanges of its own, under the log loss."""
    chosen = stage.rung - sparsity.units.n_kept
    return (
        isinstance(sparsity.units, SingleFeatures)
        and 0 < chosen <= _LARGEST_CLASS_EXCHANGED
        and classes <= _EXCHANGING_CLASSES
    )


def _is_ranked(sparsity: Sparsity, samples: float, classes: int) -> bool:
    """Tell whether the softmax's loss ranks the features of a shared set.

    It pays where the nearest vertex masks classes, which takes many of them and few features.
    """
    return (
        not sparsity.per_class
        and classes >= _MANY_CLASSES
        and samples <= _RANKED_SAMPLES
        and can_rank(sparsity.units, classes, RANKING_POOL)
    )


def _rungs(units: Units, samples: float, supports: int) -> list[int]:
    """Return the rungs that are worth their cost."""
    rungs = []
    for step in RUNGS:
        rung = min(units.n_kept + step, units.count)
        affordable = _affordable(units, supports, rung + _candidates(units, supports, rung))
        if not affordable or rung - units.n_kept > max(samples, _ALWAYS_SEARCHED):
            break
        rungs.append(rung)
        if rung == units.count:
            break
    return rungs


def _affordable(units: Units, supports: int, size: int) -> bool:
    """Tell whether each support can have a Gram matrix of so many units."""
    columns = units.most_columns(size)
    return columns <= MOST_COLUMNS and supports * columns**2 <= _GRAM_ELEMENTS


def _stage(
    units: Units,
    samples: float,
    supports: int,
    rung: int,
    sizes: tuple[int, ...],
    next_rung: int | None,
) -> Stage:
    chosen = rung - units.n_kept
    pool = min(rung + chosen, units.count)
    candidates = _candidates(units, supports, rung)
    exchanges = (
        0 < chosen <= _LARGEST_EXCHANGED
        and samples >= min(_FEW_SAMPLES, units.count)
        and supports <= _EXCHANGING_SUPPORTS
        and supports * units.most_columns(pool) ** 3 <= _EXCHANGE_WORK
    )
    return Stage(
        rung=rung,
        candidates=candidates,
        screens_exactly=_screens_exactly(units, supports, rung, candidates),
        pool=pool,
        refits_pool=rung < pool and chosen <= _LARGEST_REFITTED,
        sizes=sizes,
        patience=PATIENCE if exchanges else 0,
        next_rung=next_rung,
    )


def _candidates(units: Units, supports: int, rung: int) -> int:
    """Return how many units are compared, to fill the rung's pool and to reach the next rung."""
    chosen = rung - units.n_kept
    next_step = next((step for step in RUNGS if step > chosen), 2 * chosen)
    added = max(next_step - chosen, chosen)
    width = len(units.kept) / units.count
    wanted = max(_FEWEST_CANDIDATES / (width * supports**0.5), _CANDIDATES_PER_ADDED * added)
    return min(int(wanted), units.count - rung)


def _screens_exactly(units: Units, supports: int, rung: int, candidates: int) -> bool:
    """Tell whether Schur complements are affordable, and could change the candidates."""
    most = min(_SCHUR_COLUMNS, max(_SCHUR_PRODUCTS // len(units.kept), RUNGS[3]))
    affordable = supports * units.most_columns(rung) <= most
    return affordable and rung > 0 and rung + candidates < units.count
