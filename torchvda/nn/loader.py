"""Fit a head on the features that a network computes from a DataLoader's batches."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import closing, nullcontext
from numbers import Real
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from torchvda.core.checks import whole_number
from torchvda.core.design.interface import Design
from torchvda.core.design.sharded import ShardedDesign
from torchvda.core.design.wrap import as_design
from torchvda.core.errors import InputError
from torchvda.core.precision import precise
from torchvda.core.types import ClassWeights
from torchvda.nn.base import VDAModule
from torchvda.nn.batches import batch_rows
from torchvda.nn.collapse import warn_collapsed
from torchvda.nn.network import FeatureReader, Network
from torchvda.nn.rows import RowStore
from torchvda.optim.solve import Algorithm, resolve_algorithm

Head = TypeVar("Head", bound=VDAModule)

MEMORY_GB = 2.0


def fit_loader(
    head: Head,
    loader: Iterable[Any],
    backbone: Network | None = None,
    *,
    unpack: Callable[[Any], Any] | None = None,
    max_rows: int | None = None,
    memory_gb: float = MEMORY_GB,
    class_weight: ClassWeights = None,
    algorithm: Algorithm = None,
    warm_start: bool = False,
    sharded: bool | None = None,
) -> Head:
    """Run the batches through a network once, and fit the head on the features.

    The network runs in evaluation mode and without gradients, and is left as it was. Only the
    features are kept, and not those of rows with the label -100.

    Args:
        head: A ``SparseVDA``, ``NonlinearVDA`` or ``KernelVDA``.
        loader: Yields ``(inputs, y)``, ``(inputs, y, weight)``, or dicts with the key ``labels``.
        backbone: Turns inputs into features ``(..., p)``, where y has the shape ``(...)``. It may
            be the whole network, which then stops at the head. If it is a module or a module's
            method, the inputs are moved to its device. By default they are the features.
        unpack: Turns a batch of another form into one of those.
        max_rows: Stop after this many rows. The loader should then shuffle.
        memory_gb: Features that take more than this go to a temporary file.
        class_weight: As for ``head.fit``.
        algorithm: As for ``head.fit``.
        warm_start: Keep the head's features, unless new ones are clearly better.
        sharded: True if every process of ``torch.distributed`` makes this call with its own rows;
            all then end with the same head. False if this process is to fit alone.

    Returns:
        The head.

    Example:
        >>> from torchvda import SparseVDA
        >>> y = torch.arange(30) % 3
        >>> loader = [(torch.randn(30, 5) + y[:, None], y)]
        >>> network = torch.nn.Sequential(torch.nn.Linear(5, 8), SparseVDA(8, 3, k=2))
        >>> len(fit_loader(network[1], loader, network).support)
        2
    """
    # A mistake here must not wait for a pass through the network.
    head.check_algorithm(resolve_algorithm(algorithm))
    rows = read_loader(
        head,
        loader,
        backbone,
        unpack=unpack,
        max_rows=max_rows,
        memory_gb=memory_gb,
        sharded=sharded,
    )
    return head.fit(*rows, class_weight=class_weight, algorithm=algorithm, warm_start=warm_start)


def read_loader(
    head: VDAModule,
    loader: Iterable[Any],
    backbone: Network | None,
    *,
    unpack: Callable[[Any], Any] | None = None,
    max_rows: int | None = None,
    memory_gb: float = MEMORY_GB,
    sharded: bool | None = None,
) -> tuple[Design, Tensor, Tensor | None]:
    """Return the features, labels and weights to fit on. Arguments are as for ``fit_loader``."""
    head.check_place()
    limit = None if max_rows is None else whole_number("max_rows", max_rows, 1)
    if not (isinstance(memory_gb, Real) and memory_gb >= 0):
        raise InputError(f"memory_gb must be a number of at least 0, got {memory_gb!r}")
    if sharded is None and dist.is_available() and dist.is_initialized():
        _warn_if_several_processes()
    vectors = []
    reading = nullcontext() if backbone is None else FeatureReader(head, backbone)
    with torch.no_grad(), reading as reader, closing(RowStore(memory_gb * 1e9)) as store:
        for batch in loader:
            columns = batch_rows(head, reader, batch if unpack is None else unpack(batch))
            X, *rest = (c if limit is None else c[: limit - store.rows] for c in columns)
            vectors.append(rest)
            store.append(X)
            if store.rows == limit:
                break
        if not vectors:
            raise InputError("the loader gave no batches")
        if len({len(part) for part in vectors}) > 1:
            raise InputError("some of the loader's batches have weights and some do not")
        if not store.rows and not sharded:
            raise InputError("the loader gave no rows but those with the label -100")
        design = as_design(store.matrix(), head.vertices.device)
    y, *weight = (torch.cat(column) for column in zip(*vectors, strict=True))
    if sharded:
        design = ShardedDesign(design)
        if not head.takes_shards:
            X = design.all_rows(design.read(slice(0, design.n_rows))[0]).T
            y, *weight = (design.all_rows(precise(v).to(X.device)) for v in (y, *weight))
            design = as_design(X.contiguous())
    if backbone is not None:
        _check_alive(head, design)
    return design, y, weight[0] if weight else None


def _warn_if_several_processes() -> None:
    if (processes := dist.get_world_size()) > 1:
        warnings.warn(
            f"each of the {processes} processes fits another head, on its own rows; pass "
            "sharded=True for one fit on the rows of all, or sharded=False if this is meant",
            stacklevel=4,
        )


def _check_alive(head: VDAModule, design: Design) -> None:
    """Warn if most of a backbone's features are constant, and too few are left for the head."""
    k = head.k if head.unit == "features" else None
    needed = 1 if k is None else min(k, head.in_features / 2)
    least, most = design.extremes()
    if (alive := int((least != most).sum())) < needed and design.n_rows > 1:
        warn_collapsed(f"only {alive} of {head.in_features} vary")
