"""The suites on a folder of real data sets, at the sizes that a user asks for."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.bench import NO_LIMIT, Bench
from benchmarks.datasets import Split, broad_files, broad_splits, fashion_mnist, split
from benchmarks.methods import OURS

SIZES = (10, 20, 50)
FIT_SIZE, LARGEST_SIZE = 20, 50
ERROR_METHODS = (OURS, "adelie", "mrmr", "random")
FIT_METHODS = (OURS, "adelie", "glmnet", "mrmr")
CV_METHODS = (OURS, "adelie", "glmnet")
NONLINEAR_METHODS = (OURS, "adelie", "mrmr", "forest", "lassonet")
OFFICIAL = ("fashion-mnist", "har")


def broad_fit(bench: Bench) -> None:
    """The time of a fit at k = 20 on each set of the broad suite."""
    for name, splits in _sets(bench):
        with bench.shared([next(splits)]) as (file,):
            for method in bench.among(FIT_METHODS):
                limit = _limit(bench, method, bench.options.limit)
                reply = bench.timed(method, "fit_to", file, [FIT_SIZE], limit)
                bench.record("broad-fit", name, method, reply)


def broad_cv(bench: Bench) -> None:
    """The time of 5-fold cross validation over every size from 1 to 50, on the broad suite."""
    for name, splits in _sets(bench):
        data = next(splits)
        with bench.shared([data], folds=data.folds(1, 5)) as (file,):
            for method in bench.among(CV_METHODS):
                limit = _limit(bench, method, bench.options.cv_limit)
                reply = bench.timed(method, "cv_to", file, [LARGEST_SIZE], limit)
                bench.record("broad-cv", name, method, reply)


def broad_default(bench: Bench) -> None:
    """The time and error of each library's default cross validation, on the broad suite."""
    for name, splits in _sets(bench):
        with bench.shared([next(splits)]) as (file,):
            for method in bench.among(CV_METHODS):
                bench.record("broad-default", name, method, bench.by_default(method, file))


def broad_errors(bench: Bench) -> None:
    """Test errors of linear models at k = 10, 20 and 50, on the broad suite."""
    for name, splits in _sets(bench):
        with bench.shared(splits) as files:
            for method in bench.among(ERROR_METHODS):
                _test(bench, "broad-errors", name, method, "linear", files, SIZES)


def nonlinear(bench: Bench) -> None:
    """Test errors and CPU time of nonlinear models at k = 10, 20 and 50, on the broad suite."""
    for name, splits in _sets(bench):
        with bench.shared(splits) as files:
            for method in bench.among(NONLINEAR_METHODS):
                affordable = files[:1] if method == "lassonet" else files
                _test(bench, "nonlinear", name, method, "nonlinear", affordable, SIZES)


def official(bench: Bench) -> None:
    """The nonlinear model at k = 50 on the official splits of Fashion-MNIST and HAR."""
    folder = Path(bench.options.fashion).expanduser()
    for name in bench.options.chosen(OFFICIAL):
        if name == "fashion-mnist" and not folder.is_dir():
            print(f"official: {name} is skipped, as fashion={folder} is not a folder")
            continue
        with bench.shared([split(name) if name == "har" else fashion_mnist(folder)]) as files:
            _test(bench, "official", name, OURS, "nonlinear", files, [LARGEST_SIZE])


def _sets(bench: Bench) -> Iterator[tuple[str, Iterator[Split]]]:
    files = broad_files(bench.options.broad)
    for name in bench.options.chosen(list(files)):
        yield name, broad_splits(files[name])


def _limit(bench: Bench, method: str, limit: float) -> float:
    """The ratios are against adelie, so glmnet gets only the short limit."""
    return {OURS: NO_LIMIT, "glmnet": bench.options.least_limit}.get(method, limit)


def _test(
    bench: Bench,
    suite: str,
    name: str,
    method: str,
    model: str,
    files: Sequence[str],
    ks: Sequence[int],
) -> None:
    """Use one thread and the CPU's clock, so that other work on the machine does no harm."""
    limits = {OURS: NO_LIMIT, "lassonet": bench.options.lassonet_limit}
    limit = limits.get(method, bench.options.accuracy_limit)
    refit = method == OURS and model == "linear"
    reply = bench.worker(method, threads=1).ask(
        "tasks.tested", model=model, files=files, ks=ks, refit=refit, limit=limit, cpu=True
    )
    bench.record(suite, name, method, reply)
