"""The sizes that a fit walks through, and those that a path reports by default."""

from torchvda.core.sparsity import Sparsity

#: The most columns that get a Gram matrix, when rows are plentiful and when they are not.
_TALL_COLUMNS, _WIDE_COLUMNS = 2048, 640
_FEWEST = 40
#: The default path has every size up to this one.
_EVERY_SIZE = 20


def anchors(below: float) -> list[int]:
    """Return the rungs up to a size, descending.

    Each is half of the one before, and about 0.7 of it from 40 down, where the surrogate of one
    size says less about the next.
    """
    sizes = [40 * 2**i for i in range(16, -1, -1)] + [28, 20, 14, 10, 7, 5, 3]
    return [size for size in sizes if size <= below]


def entry_size(sparsity: Sparsity, samples: float, supports: int = 1) -> int:
    """Return the size from which on the search has a Gram matrix.

    It is all units unless the data is wide. Then it is a rung near the number of samples, as a
    larger model interpolates and one feature more or less makes no difference to it.
    """
    p = len(sparsity.kept)
    if p <= min(max(2 * samples, 160), _TALL_COLUMNS):
        return sparsity.n_units
    columns = (
        _FEWEST if is_very_wide(sparsity, samples) else min(max(samples, _FEWEST), _WIDE_COLUMNS)
    )
    most = min(columns, _TALL_COLUMNS / supports * sparsity.n_units / p, sparsity.n_units - 1)
    return max([*anchors(most), 0])


def is_very_wide(sparsity: Sparsity, samples: float) -> bool:
    """Tell whether there are so few samples, and so many features, that search stops paying.

    Exchanges then fit noise: they lower the objective, but not the error on new samples.
    """
    p = len(sparsity.kept)
    return sparsity.plain and samples < 4 * _FEWEST and p > max(20 * samples, 160)


def rungs(top: int, smallest: int) -> list[int]:
    """Return the sizes that a walk from ``top`` passes on its way to ``smallest``."""
    return [size for size in anchors(0.75 * top) if size > smallest]


def default_sizes(sparsity: Sparsity, samples: float) -> tuple[int, ...]:
    """Return the default path, descending: every size up to 20, then ever wider steps.

    The larger a model, the less its error changes with k. So there are four sizes to a doubling
    up to 80, and two beyond. Above the entry size of wide data, where every model interpolates,
    the sizes double three times and then quadruple.
    """
    entry, sizes, k = entry_size(sparsity, samples), [], 0
    while k < sparsity.n_units and (k <= max(entry, _EVERY_SIZE) or 2 * k <= sparsity.n_units):
        sizes.append(k)
        if k < _EVERY_SIZE:
            k += 1
        elif k < entry:
            k += 5 if k < 40 else 10 if k < 80 else anchors(k)[0] // 2
        else:
            k *= 2 if k < 8 * entry else 4
    inner = [k for k in reversed(sizes) if sparsity.n_kept < k]
    return tuple(dict.fromkeys([sparsity.n_units, *inner, sparsity.n_kept]))
