"""The measurements that a worker makes on one method. Data arrives in ``.npz`` files."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import Peak, repeat, time_limit
from benchmarks.methods.base import Library, Method


def load(method: Library, file: str) -> Any:
    """Give a method the training rows of a file, and return the file's arrays."""
    arrays = np.load(file)
    method.load(arrays["X"], arrays["y"])
    return arrays


def timed(
    method: Any, work: str, file: str, sizes: Sequence[int], **repeats: Any
) -> dict[str, Any]:
    """Time a ``"fit"`` at each of ``sizes``, a ``"path"`` or a ``"cv"``.

    ``"fit_to"`` and ``"cv_to"`` stop at the largest size.
    """
    method.warm_up()
    folds = load(method, file).get("folds")
    if work == "fit":
        models, seconds = repeat(lambda: method.models(sizes), **repeats)
        return {"seconds": seconds, "model": models[0].to_json()}
    calls = {
        "path": lambda: method.path(sizes),
        "cv": lambda: method.cross_validate(folds, sizes),
        "fit_to": lambda: method.fit_to(max(sizes)),
        "cv_to": lambda: method.cross_validate_to(folds, max(sizes)),
    }
    facts, seconds = repeat(calls[work], **repeats)
    return {"seconds": seconds, "shape": method.shape, **facts}


def tested(
    method: Library,
    model: str,
    files: Sequence[str],
    ks: Sequence[int],
    refit: bool = False,
    most: int = 1,
    budget: float = 0,
    settings: dict[str, Any] | None = None,
    **limit: Any,
) -> dict[str, Any]:
    """Fit and test a kind of model at each k, on each file.

    The limit is for one file, and the seconds are those of the first. The other results have one
    row a file and one column a size. With ``refit``, a logistic regression is tested too.
    """
    method.warm_up()
    facts: dict[str, Any] = {"ks": ks, "error": [], "features": []}
    for file in files:
        arrays = load(method, file)
        fit = partial(getattr(method, model), ks, **settings or {})
        found, seconds = repeat(fit, most, budget, **limit)
        test = arrays["X_test"], arrays["y_test"]
        facts.setdefault("seconds", seconds)
        facts.setdefault("shape", method.shape)
        facts["error"].append([fitted.error(*test) for fitted in found])
        facts["features"].append([fitted.size for fitted in found])
        if refit:
            from benchmarks.methods.selector import fit_on, logistic

            refits = (fit_on(fitted.columns, logistic(), method.X, method.y) for fitted in found)
            facts.setdefault("refit_error", []).append([each.error(*test) for each in refits])
    return facts


def by_default(method: Any, file: str, **repeats: Any) -> dict[str, Any]:
    """Time the library's own choice of a model, and test that."""
    method.warm_up()
    arrays = load(method, file)
    with Peak(method.pid, "RssAnon", every=0.02) as peak:
        fitted, seconds = repeat(method.by_default, **repeats)
    error = fitted.error(arrays["X_test"], arrays["y_test"])
    facts = {"seconds": seconds, "bytes": peak.bytes, "shape": method.shape}
    return facts | {"error": error, "features": fitted.size}


def ranked(method: Any, files: Sequence[str], ks: Sequence[int], limit: float) -> dict[str, Any]:
    """Return the test AUC of two classes, with one row a file and one column a size."""
    from sklearn.metrics import roc_auc_score

    areas = []
    with time_limit(limit):
        for file in files:
            arrays = load(method, file)
            X, y = arrays["X_test"], arrays["y_test"]
            areas.append([float(roc_auc_score(y, score(X))) for score in method.rankers(ks)])
    return {"ks": ks, "auc": areas}


def per_class(method: Any, file: str, k: int, limit: float, **settings: Any) -> dict[str, Any]:
    """Fit a per-class head once. The peak is from just after the imports, and so includes X."""
    with Peak(method.pid) as peak:
        method.warm_up()
        arrays = load(method, file)
        (fitted,), seconds = repeat(lambda: method.per_class([k], **settings), 1, 0, limit)
    error = fitted.error(arrays["X_test"], arrays["y_test"])
    facts = {"bytes": peak.bytes, "error": error, "features": fitted.size, "shape": method.shape}
    return facts | {"seconds": seconds}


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
