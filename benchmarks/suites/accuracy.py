"""Test error and support recovery at given sizes. Nothing is timed, so methods run side by side."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import product
from threading import Lock

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.bench import NO_LIMIT, Bench
from benchmarks.datasets import TALL, WIDE, WIDE_SIZES, Split, split
from benchmarks.methods import LASSOS, OURS
from benchmarks.methods.base import Linear
from benchmarks.methods.selector import logistic
from benchmarks.results import Record
from benchmarks.simulations import SIMULATIONS, TRUE_SIZE


@dataclass(frozen=True)
class _Case:
    """A data set's splits, the sizes to fit, and for a simulation each split's true columns."""

    splits: Sequence[Split]
    ks: Sequence[int]
    truths: Sequence[np.ndarray] = ()


def accuracy(bench: Bench) -> None:
    """Test error on the tall sets' fixed splits and on stratified splits of the microarrays."""

    def case(name: str) -> _Case:
        if name in TALL:
            return _Case([split(name)], TALL[name][1])
        return _Case([split(name, seed) for seed in range(bench.options.splits)], WIDE_SIZES)

    _compare(bench, "accuracy", bench.options.chosen([*TALL, *WIDE]), case)


def recovery(bench: Bench) -> None:
    """The share of the true features that a fit at the true size finds."""

    def case(name: str) -> _Case:
        draws = [SIMULATIONS[name].draw(seed) for seed in range(bench.options.splits)]
        return _Case([data for data, _ in draws], [TRUE_SIZE], [truth for _, truth in draws])

    _compare(bench, "recovery", bench.options.chosen(list(SIMULATIONS)), case)


def refitted(model: Linear, data: Split) -> Linear:
    """Return a logistic regression on a model's features."""
    if not len(model.columns):
        return model
    fit = logistic().fit(data.X[:, model.columns], data.y)
    compact = Linear.of(fit.coef_.T, fit.intercept_)
    return Linear(model.columns[compact.columns], compact.weight, compact.bias)


def _compare(bench: Bench, suite: str, names: Sequence[str], make: Callable[[str], _Case]) -> None:
    busy, preparing = {method: Lock() for method in bench.methods}, Lock()

    @cache
    def prepared(name: str) -> tuple[_Case, list[str]]:
        case = make(name)
        return case, [bench.share(X=data.X, y=data.y) for data in case.splits]

    def run(name: str, method: str) -> None:
        with preparing:
            case, files = prepared(name)
        limit = NO_LIMIT if method == OURS else bench.options.accuracy_limit
        with busy[method]:
            worker = bench.worker(method, threads=1)
            reply = worker.ask("tasks.models", files=files, ks=case.ks, limit=limit)
        if reply["status"] == "ok":
            models = [list(map(Linear.from_json, row)) for row in reply.pop("models")]
            reply |= _scores(case, models, method in LASSOS)
        bench.record(suite, name, method, reply | {"ks": list(case.ks)})

    pool = ThreadPoolExecutor(bench.options.threads)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        try:
            for job in [pool.submit(run, *pair) for pair in product(names, bench.methods)]:
                job.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _scores(case: _Case, models: Sequence[Sequence[Linear]], refit: bool) -> Record:
    """Return tables with one row a split and one column a size."""

    def table(score: Callable[[Linear, Split], float]) -> list[list[float]]:
        return [[score(m, d) for m in row] for row, d in zip(models, case.splits, strict=True)]

    scores = {
        "features": table(lambda model, _: len(model.columns)),
        "error": table(lambda model, data: model.error(data.X_test, data.y_test)),
    }
    if refit:
        scores["refit_error"] = table(lambda m, d: refitted(m, d).error(d.X_test, d.y_test))
    if case.truths:
        scores["recovered"] = [
            [float(np.isin(truth, model.columns).mean()) for model in row]
            for row, truth in zip(models, case.truths, strict=True)
        ]
    return scores
