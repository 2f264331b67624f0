"""The measurements that a worker makes on torchvda alone."""

import json
import math
import re
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse
import torch
import torch.distributed as dist

from benchmarks.measure import Peak, repeat
from benchmarks.methods.vda import VDA
from benchmarks.tasks import load
from torchvda import KernelVDA, ShardedDesign, SparseVDA
from torchvda.optim.convex.objective import Objective

# Not the composites, such as aten::matmul and aten::einsum, that end up calling these.
_PRODUCT = re.compile(r"aten::(add|badd)?(mm|bmm|mv)_?")


def products(method: VDA, file: str, k: int | None) -> dict[str, Any]:
    """Profile a fit at k, or a path, and measure the rate of a large square float32 product."""
    load(method, file)
    work = partial(method.path, ()) if k is None else partial(method.models, [k])
    _, seconds = repeat(work, 3, 3.0, 0)
    with torch.profiler.profile(record_shapes=True) as profile:
        _, (profiled,) = repeat(work, 1, 0, 0)
    events = [event for event in profile.events() if _is_outermost_product(event)]
    on_cpu = torch.device(method.device).type == "cpu"
    inside = sum(e.cpu_time_total if on_cpu else e.device_time_total for e in events) / 1e6
    side = 2048 if on_cpu else 8192
    A = torch.randn(side, side, device=method.device)
    _, square = repeat(lambda: float((A @ A)[0, 0]), 8, 3.0, 0)
    return {
        "seconds": seconds,
        "profiled_seconds": profiled,
        "product_seconds": inside,
        "flops": sum(map(_flops, events)),
        "machine_rate": 2 * side**3 / min(square),
    }


def _is_outermost_product(event: Any) -> bool:
    """A batched product can call plain ones, which must not be counted again."""
    parent = event.cpu_parent
    while parent is not None and not _PRODUCT.fullmatch(parent.name):
        parent = parent.cpu_parent
    return parent is None and bool(_PRODUCT.fullmatch(event.name))


def _flops(event: Any) -> int:
    """Count from the shapes, as the profiler's own count leaves out in-place products."""
    left, right = event.input_shapes["add" in event.name :][:2]
    return 2 * math.prod(left) * (right[-1] if len(right) > 1 else 1)


def fit_file(method: VDA, file: str, labels: str, k: int, form: str) -> dict[str, Any]:
    """Time a fit on a ``"mapped"``, ``"dense"``, ``"sparse"`` or ``"kernel"`` problem.

    The peak is that of private memory, from just after the imports and before X is read.
    """
    readers: dict[str, Callable[[str], Any]] = {
        "mapped": partial(np.load, mmap_mode="r"),
        "sparse": scipy.sparse.load_npz,
    }
    with Peak(method.pid, "RssAnon") as peak:
        method.warm_up()
        X, y = readers.get(form, np.load)(file), np.load(labels)
        kind = KernelVDA if form == "kernel" else SparseVDA
        head = kind(X.shape[1], int(y.max()) + 1, k, device=method.device)
        _, seconds = repeat(lambda: head.fit(X, y).support.tolist(), 3, 3.0, 0)
    assert head.summary is not None
    return {
        "seconds": seconds,
        "bytes": peak.bytes,
        "support": head.support.tolist(),
        "converged": head.summary.converged,
    }


def fit_cells(method: VDA, file: str, k: int) -> dict[str, Any]:
    """Time a fit on an h5ad file's counts in memory, and SciPy's ``X.T @ R`` with a column a class.

    The peak is that of private memory beside X.
    """
    import anndata

    method.warm_up()
    cells = anndata.read_h5ad(file)
    X, y = cells.X, cells.obs["type"].to_numpy(int)
    R = np.random.default_rng(0).random((len(y), y.max() + 1), dtype=np.float32)
    _, product = repeat(lambda: X.T @ R, 3, 3.0, 0)
    head = SparseVDA(X.shape[1], R.shape[1], k, device=method.device)
    with Peak(method.pid, "RssAnon") as peak:
        support, seconds = repeat(lambda: head.fit(X, y).support.tolist(), 3, 6.0, 0)
    facts = {"seconds": seconds, "product_seconds": float(np.median(product)), "bytes": peak.bytes}
    return facts | {"selected": cells.var_names[support].tolist()}


def two_processes(method: VDA, file: str, k: int) -> dict[str, Any]:
    """Fit in float64 in one process and in two over gloo, with one thread each, and compare."""
    reply = Path(file).with_suffix(".json")
    torch.multiprocessing.spawn(_fit_half, (file, k, reply), nprocs=2)
    facts = json.loads(reply.read_text())
    torch.set_num_threads(1)
    method.warm_up()
    load(method, file)
    head = SparseVDA(method.X.shape[1], method.classes, k, dtype=torch.float64)
    _, (alone,) = repeat(lambda: head.fit(method.X, method.y), 1, 0, 0)
    support, coef = facts.pop("support"), np.array(facts.pop("coef"))
    return facts | {
        "one_process_seconds": alone,
        "same_features": support == head.support.tolist(),
        "difference": float(np.abs(coef - head.coef.numpy()).max()),
    }


def _fit_half(rank: int, file: str, k: int, reply: Path) -> None:
    torch.set_num_threads(1)
    dist.init_process_group("gloo", f"file://{file}.group", rank=rank, world_size=2)
    VDA(1, "cpu").warm_up()
    arrays = np.load(file)
    X, y = (np.array_split(arrays[name], 2)[rank] for name in "Xy")
    head = SparseVDA(X.shape[1], int(arrays["y"].max()) + 1, k, dtype=torch.float64)
    sent: list[int] = []
    by_iteration: list[int] = []
    all_reduce, evaluate = dist.all_reduce, Objective.__call__

    def counted(tensor: torch.Tensor, *arguments: Any, **options: Any) -> Any:
        sent.append(tensor.nbytes)
        return all_reduce(tensor, *arguments, **options)

    def iteration(*arguments: Any) -> Any:
        before = len(sent)
        result = evaluate(*arguments)
        by_iteration.append(sum(sent[before:]))
        return result

    dist.barrier()
    with (
        mock.patch.object(dist, "all_reduce", counted),
        mock.patch.object(Objective, "__call__", iteration),
    ):
        start = time.perf_counter()
        head.fit(ShardedDesign(X), y)
        seconds = time.perf_counter() - start
    if rank == 0:
        facts = {
            "seconds": [seconds],
            "support": head.support.tolist(),
            "coef": head.coef.tolist(),
            "all_reduces": len(sent),
            "bytes_sent": sum(sent),
            "largest_message": max(sent),
            "iterations": len(by_iteration),
            "bytes_per_iteration": float(np.mean(by_iteration)),
        }
        reply.write_text(json.dumps(facts))
    dist.destroy_process_group()
