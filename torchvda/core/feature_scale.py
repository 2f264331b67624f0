"""Which features a model reads as logarithms, ``log(x + offset)``, and their offsets.

The choice looks at the values alone and never at the labels. See docs/method.md.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchvda.core.design.dense import DenseDesign
from torchvda.core.design.interface import Design, row_slices
from torchvda.core.errors import ColumnError, InputError
from torchvda.core.precision import precise
from torchvda.core.sparsity import make_sparsity
from torchvda.core.units import Units

SCALES = ("linear", "log", "log_ratio", "auto")

#: A column's offset is this share of its typical amount, the geometric mean of its positive values.
_OFFSET_SHARE = 1 / 8
#: A column is plainly skewed if it reaches this many times its typical amount, with a skewness
#: above one. Logarithms of counts, and pixels, stay below it.
_REACH = 8
#: A table holds amounts if plainly skewed columns have this share of its values other than zero.
_AMOUNTS = 0.25
#: In such a table, columns with at least this skewness are amounts too. Ages have less.
_MILD_SKEWNESS = 0.5
#: It also does if those have half of its values, and it reaches this many times its typical amount.
_TABLE_REACH = 25
#: In another table, dense and plainly skewed columns count if they are this share of the columns.
_MIXED = 0.05
#: The rows that are looked at: this many runs of this many.
_RUNS, _RUN_ROWS = 10, 50
#: A mere note on counts looks at no more numbers than this.
_GLANCED_AT = 2**20


def check_scale(scale: Any) -> str:
    """Return the name of a scale."""
    if scale not in SCALES:
        raise InputError(f"feature_scale must be linear, log, log_ratio or auto, got {scale!r}")
    return str(scale)


def logarithms(X: Tensor, offset: Tensor) -> Tensor:
    """Return ``log(1 + x / offset)`` where there is an offset, and else x.

    That is ``log(x + offset)`` less a constant, so that zero stays zero. A negative x counts as 0.
    """
    logs = (X.clamp_min(0) / torch.where(offset > 0, offset, 1)).log1p()
    return torch.where(offset > 0, logs, X)


def find_offsets(design: Design, rows: Tensor, scale: str, units: Units) -> Tensor:
    """Return each feature's offset in float64, or zero if it is read as it is.

    Args:
        design: The raw matrix.
        rows: Marks the training rows, shape ``(n,)``.
        scale: ``"log"``, ``"log_ratio"`` or ``"auto"``.
        units: What k counts. A kept feature may be an age, and is in ratios only if skewed.
    """
    least, most = map(precise, design.extremes())
    kept = units.kept.to(least.device)
    if scale != "auto" and (negative := (least < 0) & ~kept).any():
        raise negative_error(int(negative.int().argmax()), scale)
    # A category's column lies between 0 and 1, and reaches 1.
    possible = (least >= 0) & (most != 1)
    if not possible.any():
        return torch.zeros_like(least)
    count, positive, logs, first, second, third = _sums(design, rows)
    typical = (logs / positive).exp()
    typical = typical.nan_to_num(float(typical[possible].nanmedian().nan_to_num(1)))
    mean, variance = first / count, second / count - (first / count) ** 2
    skewness = (third / count - 3 * mean * variance - mean**3) / variance**1.5
    # A column with no value in the sample is very sparse, and so very skewed.
    skewness = torch.where(positive > 0, skewness, torch.inf)
    plain = possible & (most >= _REACH * typical) & (skewness > 1)
    skewed = possible & (skewness > _MILD_SKEWNESS)
    if scale == "auto":
        values = torch.where(least < 0, count, positive)
        share, mild_share = (values[which].sum() / values.sum() for which in (plain, skewed))
        spans = most[possible].max() >= _TABLE_REACH * typical[possible].median()
        if not (share >= _AMOUNTS or (mild_share >= 0.5 and spans)):
            dense = plain & (2 * positive > count)
            skewed = dense & (dense.sum() >= _MIXED * len(dense))
    if scale != "log_ratio":
        logged = skewed if scale == "auto" else possible
        offsets = (_OFFSET_SHARE * typical).clamp_min(_least_offset(design, rows, logged, least))
        return torch.where(logged, offsets, 0)
    # A rare count can be at most 1 too. Unlike a category, it is in no group and seldom 1.
    numbers = units.numbers().to(least.device)
    rare = (numbers.bincount()[numbers] == 1) & (most == 1) & (5 * positive < count)
    in_ratios = torch.where(kept, skewed, possible | rare)
    return torch.where(in_ratios, _least_offset(design, rows, in_ratios, least), 0)


def negative_error(column: int, scale: str) -> ColumnError:
    """Return the error for a value that has no logarithm."""
    return ColumnError(
        f"has negative values, which feature_scale={scale} cannot take; if they are logarithms "
        "already, or are no amounts, use the scale linear or auto",
        column,
    )


def looks_like_counts(design: Design, rows: Tensor) -> bool:
    """Tell whether the features are whole numbers that ``"auto"`` would mostly log."""
    top = design.read(slice(0, min(design.n_rows, 8)))
    if design.sharded or not top.numel() or not ((top >= 0) & (top == top.round())).all():
        return False
    first = slice(0, min(design.n_rows, _RUNS * _RUN_ROWS, _GLANCED_AT // design.n_features + 8))
    glance, units = DenseDesign(design.read(first)[0].T), make_sparsity(design.n_features).units
    offsets = find_offsets(glance, rows[first], "auto", units)
    return bool((offsets > 0).double().mean() > 0.5)


def _sample(design: Design, rows: Tensor) -> Iterator[Tensor]:
    """Return blocks ``(p, rows)`` of some training rows from all over the matrix."""
    n, run = design.n_rows, _RUN_ROWS
    starts = np.linspace(0, n - run, _RUNS).astype(int) if n > _RUNS * run else range(0, n, run)
    blocks = (
        slice(start + part.start, start + part.stop)
        for start in starts
        for part in row_slices(min(run, n - start), design.n_features // 16, design.device)
    )
    return (design.read(at)[0][:, rows[at].to(design.device)] for at in blocks)


def _sums(design: Design, rows: Tensor) -> Tensor:
    """Return each column's rows, positive values, and sums of their logs and of three powers."""
    total = precise(torch.zeros(6, design.n_features, device=design.device))
    for block in map(precise, _sample(design, rows)):
        positive, square = block > 0, block * block
        total[0] += block.shape[1]
        total[1] += positive.sum(1)
        logs = torch.where(positive, block, 1).log_()
        total[2:] += torch.stack([part.sum(1) for part in (logs, block, square, square * block)])
    return design.reduce(total)


def _least_offset(design: Design, rows: Tensor, columns: Tensor, least: Tensor) -> float:
    """Return the least offset, which all ratios have. Below it, chance zeros would count too much.

    It is half the least positive amount, the usual half count, or far less if there are no zeros.
    """
    if not columns.any():
        return 0.0
    if (lowest := float(least[columns].min())) > 0:
        return lowest / 1000
    smallest = least.new_tensor(torch.inf)
    for block in map(precise, _sample(design, rows)):
        if block.numel():
            amounts = torch.where(block > 0, block, torch.inf).amin(1)
            smallest = torch.minimum(smallest, amounts[columns].min())
    return float(design.least(smallest).nan_to_num(posinf=1)) / 2
