"""The measurements that a worker makes on one method. Data arrives in ``.npz`` files."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.measure import Peak, repeat, time_limit
from benchmarks.methods.base import Method


def warm_up(method: Method) -> None:
    """Run a small problem, so that lazy imports and thread pools are not timed."""
    rng = np.random.default_rng(0)
    y = np.arange(90) % 3
    method.load(rng.normal(size=(90, 8)) + np.eye(8)[y], y)
    method.models([2])


def load(method: Method, file: str) -> Any:
    """Give a method the training rows of a file, and return the file's arrays."""
    arrays = np.load(file)
    method.load(arrays["X"], arrays["y"])
    return arrays


def timed(
    method: Method, work: str, file: str, sizes: Sequence[int], **repeats: Any
) -> dict[str, Any]:
    """Time a ``"fit"`` at each of ``sizes``, a ``"path"`` or a ``"cv"``."""
    warm_up(method)
    folds = load(method, file).get("folds")
    if work == "fit":
        models, seconds = repeat(lambda: method.models(sizes), **repeats)
        return {"seconds": seconds, "model": models[0].to_json()}
    if work == "path":
        facts, seconds = repeat(lambda: method.path(sizes), **repeats)
    else:
        facts, seconds = repeat(lambda: method.cross_validate(folds, sizes), **repeats)
    return {"seconds": seconds, **facts}


def first_fit(method: Method, file: str, k: int, limit: float) -> dict[str, Any]:
    """Measure the memory of loading X and fitting it, from the state just after the imports."""
    with Peak(method.pid) as peak:
        load(method, file)
        models, seconds = repeat(lambda: method.models([k]), 1, 0, limit)
    return {"bytes": peak.bytes, "seconds": seconds, "model": models[0].to_json()}


def models(method: Method, files: Sequence[str], ks: Sequence[int], limit: float) -> dict[str, Any]:
    """Return each file's model at each k. The limit is for all of them together."""
    found = []
    with time_limit(limit):
        for file in files:
            load(method, file)
            found.append([model.to_json() for model in method.models(ks)])
    return {"models": found}
