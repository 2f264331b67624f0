"""How much the solver does for each size. It depends on the shape and on k, never on the values.

The sizes in the constants count the units beyond those that are always kept.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from torchvda.core.sparsity import Sparsity
from torchvda.core.units import Units
from torchvda.optim.convex.metric import MOST_COLUMNS

#: An annealing and its exchanges cost several fits, so a path makes them only at these sizes.
#: A size between two of them is pruned from the larger.
LANDMARKS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500)
#: A working set grows through these sizes, with one pass over X for each.
_GROWTH = (10, 20, 40, 100, 200, 400, 1000)
#: The curvature of a class's own log loss changes with every feature, so it first takes these.
_SHORT_STEPS = (1, 2, 4, 7)
#: The least working set that all classes share. With 10, k = 5 has a point more error.
_LEAST_WORKING_SET = 20
#: A pass over X yields at least this many candidates, over the root of the number of supports.
_FEWEST_CANDIDATES = 100
#: The largest size with exchanges. Beyond it, a single unit matters too little.
_LARGEST_EXCHANGED = 20
#: Exchanges choose among this many features from outside.
_OUTSIDERS = 20
#: Larger sizes get Gram matrices only up to the number of samples, beyond which X is smaller.
_CHEAP_SIZE = 50
#: The most entries of one problem's Gram matrices.
_GRAM_ELEMENTS = 2**26


@dataclass(frozen=True)
class Target:
    """One annealing, with the size k that it ends at and the descending sizes taken from it."""

    k: int
    sizes: tuple[int, ...]


@dataclass(frozen=True)
class Stage:
    """The annealings that start from one working set.

    Attributes:
        working_set: How many units that has, if there are so many.
        growth: The sizes that forward selection takes it through; none if it has all units.
        has_gram: Whether it has Gram matrices. If not, it is cut from the fit on all features.
        outsiders: How many other units the exchanges choose among.
        has_budget: Whether ``max_features`` can bind.
        targets: The annealings, by descending size. A model with no choice to make has none.
        sizes: The sizes that the stage solves, descending.
    """

    working_set: int
    growth: tuple[int, ...] = ()
    has_gram: bool = False
    outsiders: int = 0
    has_budget: bool = False
    targets: tuple[Target, ...] = ()
    sizes: tuple[int, ...] = ()


def make_plan(
    sparsity: Sparsity, samples: float, q: int, sizes: Sequence[int]
) -> tuple[Stage, ...]:
    """Return the stages of some sizes, ascending. What is done for a size depends on no other."""
    units, supports = sparsity.units, sparsity.supports(q)
    stage_of = cache(lambda k: _stage(sparsity, samples, supports, k))
    stages, grouped = [], defaultdict[Stage, dict[int, list[int]]](lambda: defaultdict(list))
    for k in sorted(sizes, reverse=True):
        has_budget = sparsity.may_exceed_budget(k, supports)
        is_all = k == units.count and sparsity.is_plain and not has_budget
        if is_all or (k == units.n_kept and not (k and units.limited)):
            stages.append(Stage(k, has_gram=k < units.count, sizes=(k,)))
            continue
        own = min(k, sparsity.max_features or k)
        target = _landmark(sparsity, supports, own)
        target = target if stage_of(target).has_gram else own
        grouped[replace(stage_of(target), has_budget=has_budget)][target].append(k)
    for stage, by_target in grouped.items():
        targets = tuple(Target(k, tuple(own)) for k, own in by_target.items())
        solved = tuple(k for target in targets for k in target.sizes)
        stages.append(replace(stage, targets=targets, sizes=solved))
    return tuple(sorted(stages, key=lambda stage: stage.sizes))


def shared_working_set(sparsity: Sparsity) -> Stage:
    """Return the stage whose working set is just as large as the budget."""
    units, size = sparsity.units, sparsity.max_features
    assert size is not None
    growth = (*(units.n_kept + step for step in _GROWTH if units.n_kept + step < size), size)
    return Stage(size, growth, _can_grow(units, 1, growth))


def _landmark(sparsity: Sparsity, supports: int, k: int) -> int:
    """Return the size that k is pruned from. Pruning would leave a user's constraint slack."""
    units = sparsity.units
    if sparsity.projection is not None:
        return k
    landmark = next((units.n_kept + size for size in LANDMARKS if units.n_kept + size >= k), k)
    # With all units there would be nothing to anneal.
    landmark = max(min(landmark, sparsity.max_features or landmark, units.count - 1), k)
    binds = [sparsity.may_exceed_budget(size, supports) for size in (k, landmark)]
    return landmark if binds[0] == binds[1] else k


def _stage(sparsity: Sparsity, samples: float, supports: int, k: int) -> Stage:
    units, chosen = sparsity.units, k - sparsity.units.n_kept
    sizes = (*_SHORT_STEPS, *_GROWTH) if supports > 1 else _GROWTH
    steps = _up_to(sizes, 2 * chosen if supports > 1 else max(2 * chosen, _LEAST_WORKING_SET))
    growth = tuple(dict.fromkeys(min(units.n_kept + size, units.count) for size in steps))
    is_useful = chosen <= max(samples, _CHEAP_SIZE)
    if not (growth and is_useful and _can_grow(units, supports, growth)):
        return Stage(units.n_kept + 2 * chosen)
    outsiders = _units_for(units, _OUTSIDERS)
    # The user's projection may allow far fewer features than k.
    may_exchange = chosen <= _LARGEST_EXCHANGED or sparsity.projection is not None
    if not (may_exchange and _affordable(units, supports, min(k + outsiders, units.count))):
        outsiders = 0
    is_all = growth[-1] == units.count and not units.limited
    return Stage(units.n_kept + steps[-1], () if is_all else growth, True, outsiders)


def _up_to(sizes: tuple[int, ...], wanted: int) -> tuple[int, ...]:
    """Return the sizes as far as the first that is large enough; none if there is no such."""
    return next((sizes[: i + 1] for i, size in enumerate(sizes) if size >= wanted), ())


def candidates(units: Units, supports: int, size: int, added: int) -> int:
    """Return how many units are compared to add some. The best by themselves repeat each other."""
    wanted = max(_units_for(units, _FEWEST_CANDIDATES / supports**0.5), 2 * added)
    return min(wanted, units.count - size)


def _units_for(units: Units, features: float) -> int:
    """Return about how many units have so many features."""
    return max(int(features / (len(units.kept) // units.count)), 1)


def _can_grow(units: Units, supports: int, growth: tuple[int, ...]) -> bool:
    *_, before, last = units.n_kept, *growth
    return _affordable(units, supports, before + candidates(units, supports, before, last - before))


def _affordable(units: Units, supports: int, size: int) -> bool:
    """Tell whether each support can have a Gram matrix of so many units."""
    columns = units.most_columns(size)
    return columns <= MOST_COLUMNS and supports * columns**2 <= _GRAM_ELEMENTS
