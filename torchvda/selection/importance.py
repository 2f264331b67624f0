"""What the features of a fitted model mean: their classes, costs, substitutes and ranking.

Nothing here refits the head. A *feature* has one column, or one for each category of a text.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch

from torchvda.core.design.wrap import as_design
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.core.weights import class_indices, row_weights
from torchvda.nn.base import VDAModule
from torchvda.selection.correlations import Correlations, Index, Values
from torchvda.selection.swaps import Dropped, LeastSquares

#: A model with more columns is no panel, and the costs would take time cubic in their number.
MOST_COLUMNS = 300
#: Substitutes are sought among this many columns, those most correlated with the feature ...
SHORTLIST = 20
#: ... that have at least this share of the closest one's correlation. Otherwise a feature that
#: would help the panel anyway is named as the substitute of everything.
CLOSENESS = 0.7
#: This many are named.
SUBSTITUTES = 3
#: A text with more categories than this is not tried as a substitute.
_MOST_CATEGORIES = 50
#: Costs that agree to this many decimals are equal, and the closer correlation wins.
_DECIMALS = 4


@dataclass(frozen=True)
class Substitute:
    """A feature outside the panel that could stand in for one inside it.

    Attributes:
        feature: Its number.
        correlation: With the feature that it replaces; between texts, that of the closest columns.
        cost: What the swap loses, or zero if it loses nothing. None if the model is not linear.
    """

    feature: int
    correlation: float
    cost: float | None


@dataclass(frozen=True, eq=False)
class Importance:
    """The features of one fitted model, on its training rows.

    Attributes:
        owners: The number of the feature that each column belongs to.
        weights: How strongly the model uses each feature; zero outside the panel.
        separation: For each feature, the share of its variance that lies between the classes.
        order: All features: the panel by weight, then the others by separation.
        varying: How many features are not constant.
        class_means: Of the columns in use, in standard deviations, shape ``(c, len(support))``.
            NaN for a class with no rows.
        drop_costs: For each feature of the panel, the share of what the panel explains that is
            lost without it; see ``swaps``. Empty if the model is not linear, or is too large.
        substitutes: For each feature of the panel, the best first. Empty if it is too large.
        class_rows: The number of training rows in each class; None in the pickles of 0.2.0.
    """

    owners: Index = field(repr=False)
    weights: Values = field(repr=False)
    separation: Values = field(repr=False)
    order: Index = field(repr=False)
    varying: int
    class_means: Values = field(repr=False)
    drop_costs: dict[int, float]
    substitutes: dict[int, list[Substitute]]
    class_rows: Index | None = field(default=None, repr=False)


#: Its name in the pickles of release 0.2.0.
Meaning = Importance


def number_features(features: Sequence[str]) -> Index:
    """Number the feature of each column, in the order in which the features first appear."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(features))}
    return np.array([numbers[name] for name in features], dtype=np.int64)


def explain(
    head: VDAModule,
    X: Matrix,
    y: Labels,
    sample_weight: Weights = None,
    class_weight: ClassWeights = None,
    owners: Index | None = None,
) -> Importance:
    """Describe the features of a fitted head. A head that keeps samples has an empty panel.

    Args:
        head: Fitted on these rows, or on a standardized copy.
        X: Its training rows, in any form that a fit accepts.
        y: Their class indices.
        sample_weight: As in the fit.
        class_weight: As in the fit.
        owners: The feature that each column belongs to; by default each is its own.
    """
    design, c = head.on_scale(as_design(X), head.offsets), head.num_classes
    owners = np.arange(design.n_features) if owners is None else owners
    correlations = Correlations(design, row_weights(y, c, sample_weight, class_weight, design))
    labels = class_indices(y, c, torch.device("cpu"))
    shares, means = correlations.class_means(labels, c)

    described, count = head.describe(), int(owners.max()) + 1
    used = slice(0 if head.unit == "samples" else None)
    support = head.support.cpu().numpy()[used]
    squares = described.weights.cpu().double().numpy()[used] ** 2
    weights = np.sqrt(np.bincount(owners[support], squares, count))
    separation = np.zeros(count)
    np.maximum.at(separation, owners, shares @ means**2)
    chosen = np.bincount(owners[support], minlength=count) > 0

    drop_costs: dict[int, float] = {}
    substitutes: dict[int, list[Substitute]] = {}
    if 0 < len(support) <= MOST_COLUMNS:
        substitutes = _most_correlated(correlations, support, owners, chosen)
        if described.affine is not None:
            assert head.summary is not None
            target = (shares[:, None] * means).T
            drop_costs, substitutes = _costs(
                correlations, target, head.summary.ridge, support, owners, substitutes
            )
    return Importance(
        owners=owners,
        weights=weights,
        separation=separation,
        order=np.lexsort((-separation, -weights, ~chosen)),
        varying=len(np.unique(owners[correlations.varies])),
        class_means=np.where(shares[:, None] > 0, means[:, support], np.nan),
        drop_costs=drop_costs,
        class_rows=design.reduce(labels.to(design.device).bincount(minlength=c)).cpu().numpy(),
        substitutes={feature: best[:SUBSTITUTES] for feature, best in substitutes.items()},
    )


def _most_correlated(
    correlations: Correlations, support: Index, owners: Index, chosen: np.ndarray
) -> dict[int, list[Substitute]]:
    """Return each chosen feature's shortlist, the closest first."""
    narrow = np.bincount(owners) <= _MOST_CATEGORIES
    others = np.flatnonzero(correlations.varies & (narrow & ~chosen)[owners])
    found: dict[int, list[tuple[int, float]]] = {int(owner): [] for owner in owners[support]}
    rows = (row for block in correlations.with_all(support) for row in block)
    for owner, row in zip(owners[support].tolist(), rows, strict=True):
        values = row[others]
        top = np.argpartition(-np.abs(values), min(SHORTLIST, len(others)) - 1)[:SHORTLIST]
        found[owner] += zip(owners[others[top]].tolist(), values[top].tolist(), strict=True)
    shortlists = {}
    for owner, pairs in found.items():
        closest: dict[int, float] = {}
        for feature, value in sorted(pairs, key=lambda pair: (-abs(pair[1]), pair[0])):
            closest.setdefault(feature, max(-1.0, min(value, 1.0)))
        least = CLOSENESS * max(map(abs, closest.values()), default=0)
        close = [Substitute(j, r, None) for j, r in closest.items() if abs(r) >= least]
        shortlists[owner] = close[:SHORTLIST]
    return shortlists


def _costs(
    correlations: Correlations,
    target: Values,
    ridge: float,
    support: Index,
    owners: Index,
    shortlists: dict[int, list[Substitute]],
) -> tuple[dict[int, float], dict[int, list[Substitute]]]:
    """Return each chosen feature's cost, and its shortlist in order of the swaps' costs."""
    listed = [substitute.feature for shortlist in shortlists.values() for substitute in shortlist]
    pool = np.flatnonzero(np.isin(owners, listed) & correlations.varies)
    panel, across = np.hsplit(
        correlations.between(support, np.append(support, pool)), [len(support)]
    )
    model = LeastSquares(panel, target[support], across, target[pool], ridge)

    places: dict[int, list[int]] = {}
    for place, owner in enumerate(owners[pool].tolist()):
        places.setdefault(owner, []).append(place)
    texts = {owner: own for owner, own in places.items() if len(own) > 1}
    wide = np.array(sorted(place for own in texts.values() for place in own), dtype=np.int64)
    within = correlations.between(pool[wide], pool[wide])

    drop_costs, substitutes = {}, {}
    for owner, shortlist in shortlists.items():
        dropped = Dropped(model, np.flatnonzero(owners[support] == owner))
        firsts = np.array([places[other.feature][0] for other in shortlist], dtype=np.int64)
        costs = dropped.cost_with_each(firsts)
        for i, other in enumerate(shortlist):
            if other.feature in texts:
                own = np.array(texts[other.feature])
                at = np.searchsorted(wide, own)
                costs[i] = dropped.cost_with_all(own, within[at[:, None], at])
        costs = costs.clip(0).round(_DECIMALS)
        drop_costs[owner] = round(dropped.cost, _DECIMALS)
        substitutes[owner] = [
            Substitute(shortlist[i].feature, shortlist[i].correlation, float(costs[i]))
            for i in np.argsort(costs, kind="stable")[:SUBSTITUTES]
        ]
    return drop_costs, substitutes
