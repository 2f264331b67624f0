"""Models with more features than a Gram matrix should hold.

With few rows they are fitted in the row space, whose dimension is n. Otherwise only products
with X are used. Neither forms a ``p x p`` matrix.
"""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvda.core.columns import Columns, HeldColumns, is_column
from torchvda.core.design import row_slices
from torchvda.core.precision import precise
from torchvda.optim.exact import SEARCH_TOLERANCE, final_tolerance, fit_support
from torchvda.optim.objective import Data, Objective, masked_inverse
from torchvda.optim.problems import Fits, Problems, positions

#: The most rows for which the row space is used.
_ROW_SPACE = 1500


def dense_fit(problems: Problems, tolerance: float) -> Fits:
    """Return the ridge fit on all features."""
    G, p = problems.usable.shape
    everything = torch.ones(
        G, problems.supports, p, dtype=torch.bool, device=problems.usable.device
    )
    index = torch.arange(1 + p, device=everything.device).expand(G, -1)
    support = (problems.sparsity.n_units, index, pad(everything, (1, 0), value=True))
    return _fit(problems, [support], [problems.columns], None, tolerance)[0]


def project_and_fit(
    problems: Problems, dense: Fits, sizes: Sequence[int], wanted: Sequence[int]
) -> Iterator[tuple[Fits, Fits]]:
    """Project the dense fit onto each size and fit the kept rows; yields as a rung does."""
    sparsity = problems.sparsity
    rank = sparsity.rank(dense.coef[:, 0, :, 1:], problems.usable[:, None])
    plain = sparsity.unit is None and not sparsity.per_class
    for first in range(0, len(sizes), 12):
        supports = []
        for k in sizes[first : first + 12]:
            index = positions((rank < k).any(1), k if plain else None)
            active = pad(rank < k, (1, 0), value=True).take_along_dim(index[:, None], -1)
            supports.append((k, index, active & is_column(index)[:, None]))
        columns = [problems.columns_at(index) for _, index, _ in supports]
        for fits in _fit(problems, supports, columns, dense, final_tolerance(dense.coef.dtype)):
            yield fits, fits.only(wanted)


Support = tuple[int, Tensor, Tensor]


def _fit(
    problems: Problems,
    supports: Sequence[Support],
    columns: Sequence[Columns],
    dense: Fits | None,
    tolerance: float,
) -> list[Fits]:
    if problems.total_rows <= _ROW_SPACE and (dense is None or problems.supports == 1):
        return _fit_in_row_space(problems, supports, columns, tolerance)
    pairs = zip(supports, columns, strict=True)
    return [_fit_by_products(problems, *pair, dense, tolerance) for pair in pairs]


def _fit_by_products(
    problems: Problems, support: Support, columns: Columns, dense: Fits | None, tolerance: float
) -> Fits:
    k, index, active = support
    (G, m), q = index.shape, problems.vertices.shape[1]
    x = problems.weights.new_zeros(G, q, m)
    if dense is not None:
        x = dense.coef[:, 0].take_along_dim(index[:, None], -1) * active
    # Standardized columns all have the same curvature, so the metric is just the mask.
    objective = Objective(Data.of(problems, columns), list(range(G)))
    objective = objective.with_inverse(active.view(-1, 1, m))
    best = fit_support(objective, x.view(G, 1, -1), active, tolerance)
    return Fits(
        (k,),
        index,
        best.x.view(G, 1, q, m),
        active[:, None],
        best.value[:, 0],
        best.finished[:, None],
    )


def _row_gram(problems: Problems, columns: Columns) -> Tensor:
    """Return ``X X'`` over all rows in float64, from a few columns at a time."""
    G, n, device = columns.count, problems.total_rows, columns.device
    total = precise(problems.weights.new_zeros(G, n, n))
    for part in row_slices(columns.width - 1, G * n, device, least=128):
        if isinstance(columns, HeldColumns):
            block = columns.values[:, 1 + part.start : 1 + part.stop]
        else:
            index = pad(torch.arange(1 + part.start, 1 + part.stop, device=device), (1, 0))
            block = columns.select(index.expand(G, -1)).read(slice(0, columns.n_rows))[:, 1:]
        block = precise(problems.design.all_rows(block))
        total.baddbmm_(block.mT, block)
    return total


def _fit_in_row_space(
    problems: Problems, supports: Sequence[Support], columns: Sequence[Columns], tolerance: float
) -> list[Fits]:
    """Fit on the n columns of L, where ``L L' = X X'``: the same fits at the same penalty."""
    G, S, q, like = len(problems), len(supports), problems.vertices.shape[1], problems.weights
    gram = torch.stack([_row_gram(problems, part) for part in columns], 1).flatten(0, 1)
    diagonal = gram.diagonal(dim1=1, dim2=2)
    diagonal += 1e-13 * diagonal.sum(1, keepdim=True) + 1e-30
    L = torch.linalg.cholesky_ex(gram).L
    features = problems.design.own_rows(pad(L.mT, (0, 0, 1, 0), value=1.0))

    reduced = HeldColumns(features.to(like.dtype).to(like.device).contiguous())
    owners = torch.arange(G * S, device=like.device) // S
    objective = Objective(Data.of(problems, reduced).take(owners, reduced), list(range(G * S)))
    m = objective.m
    active = torch.ones(G * S, 1, m, dtype=torch.bool, device=like.device)
    objective = objective.with_inverse(masked_inverse(objective.metric(), active[:, 0]))
    best = fit_support(objective, like.new_zeros(G * S, 1, q * m), active, tolerance, first=FIRST)

    x = best.x.view(G * S, q, m)
    dual = torch.linalg.solve_triangular(L, precise(x[..., 1:]), upper=False, left=False)
    dual = problems.design.own_rows(dual).to(like.dtype).to(like.device).view(G, S, q, -1)
    value, finished = best.value.view(G, S), best.finished.view(G, S)
    fits = []
    for s, ((k, index, mask), part) in enumerate(zip(supports, columns, strict=True)):
        coef = problems.design.reduce(part.against(dual[:, s])).contiguous()
        coef[..., 0] = x.view(G, S, q, m)[:, s, :, 0]
        at = slice(s, s + 1)
        fits.append(Fits((k,), index, coef[:, None], mask[:, None], value[:, at], finished[:, at]))
    return fits


FIRST = 30
