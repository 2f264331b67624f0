"""Time and memory of every method on the same rows, one method at a time."""

from benchmarks.bench import NO_LIMIT, Bench
from benchmarks.datasets import TALL, WIDE, Split, split
from benchmarks.methods import OURS, REFERENCE
from benchmarks.methods.base import Linear
from benchmarks.results import Record, median_seconds

_K = 20


def fit(bench: Bench) -> None:
    """One fit at k = 20 on optdigits. Lasso paths stop as soon as they pass that size."""
    for name in bench.options.chosen(["optdigits"]):
        data = split(name)
        file = bench.share(X=data.X, y=data.y)
        for method in bench.methods:
            limit = _limit(bench, method, bench.options.limit)
            reply = bench.timed(method, "fit", file, [_K], limit)
            bench.record("fit", name, method, _scored(reply, data))


def memory(bench: Bench) -> None:
    """Peak memory of one fit at k = 20 on HAR, in a new process, X included."""
    for name in bench.options.chosen(["har"]):
        data = split(name)
        file = bench.share(X=data.X, y=data.y)
        for method in bench.methods:
            limit = _limit(bench, method, bench.options.limit)
            worker = bench.worker(method, once=True)
            reply = worker.ask("tasks.first_fit", file=file, k=_K, limit=limit)
            bench.record("memory", name, method, _scored(reply, data) | {"X": data.X.nbytes})


def path(bench: Bench) -> None:
    """A whole path on the tall sets and on the first split of each microarray."""
    for name in bench.options.chosen([*TALL, *WIDE]):
        data = split(name)
        _race(bench, "path", name, data, bench.share(X=data.X, y=data.y), bench.options.limit)


def cv(bench: Bench) -> None:
    """5-fold cross validation on the tall sets, and 10 x 3-fold on the microarrays."""
    for name in bench.options.chosen([*TALL, *WIDE]):
        data = split(name)
        folds = data.folds(1, 5) if name in TALL else data.folds(10, 3)
        file = bench.share(X=data.X, y=data.y, folds=folds)
        _race(bench, "cv", name, data, file, bench.options.cv_limit)


def _race(bench: Bench, suite: str, name: str, data: Split, file: str, most: float) -> None:
    """Time torchvda and then the peers, of which only the fastest has to finish."""
    from torchvda import SparseVDA
    from torchvda.selection.sizes import resolve_sizes

    options, fastest = bench.options, most
    head = SparseVDA(data.X.shape[1], int(data.y.max()) + 1)
    sizes = resolve_sizes(head, None, len(data.y))
    paths = bench.results.of("path").get(name, {}) if suite == "cv" else {}
    # Five paths on four fifths of the rows take longer than one path, unless they run at once.
    slower_than_path = options.threads <= 2

    def path_time(method: str) -> tuple[bool, float]:
        record = paths.get(method, {})
        if method == OURS or record.get("status") not in ("ok", "over"):
            return False, 0.0
        if record.get("threads", options.threads) != options.threads:
            return False, 0.0
        over = record["status"] == "over"
        return over, record["limit"] if over else median_seconds(record)

    for method in sorted(bench.methods, key=path_time):
        limit = min(most, max(options.patience * fastest, options.least_limit))
        limit = _limit(bench, method, limit)
        _, seconds = path_time(method)
        if slower_than_path and seconds >= limit:
            reply: Record = {"status": "skipped", "limit": seconds}
        else:
            reply = bench.timed(method, suite, file, sizes, limit)
        if method != OURS and reply["status"] == "ok":
            fastest = min(fastest, median_seconds(reply))
        bench.record(suite, name, method, reply)


def _limit(bench: Bench, method: str, limit: float) -> float:
    if method == OURS:
        return NO_LIMIT
    return min(limit, bench.options.least_limit) if method == REFERENCE else limit


def _scored(reply: Record, data: Split) -> Record:
    if "model" in reply:
        model = Linear.from_json(reply.pop("model"))
        reply |= {"error": model.error(data.X_test, data.y_test), "features": len(model.columns)}
    return reply
