"""The suites that measure torchvda alone: its profile, its start-up and how it scales."""

import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.bench import NO_LIMIT, Bench
from benchmarks.datasets import split
from benchmarks.launch import ROOT, environment
from benchmarks.methods import OURS
from benchmarks.results import Record
from benchmarks.simulations import Simulation

_CLASSES, _SIGNAL_COLUMNS = 10, 20
_DENSITY = 0.0005


@dataclass(frozen=True)
class _Check:
    form: str
    rows: int
    columns: int
    k: int


SCALE_CHECKS = {
    "rows-1x": _Check("mapped", 200_000, 200, 20),
    "rows-10x": _Check("mapped", 2_000_000, 200, 20),
    "columns-1x": _Check("dense", 200, 20_000, 20),
    "columns-10x": _Check("dense", 200, 200_000, 20),
    "sparse": _Check("sparse", 50_000, 200_000, 100),
    "kernel": _Check("kernel", 100_000, 20, 200),
    "two-processes": _Check("sharded", 100_000, 200, 20),
}
SHAPES = {
    f"{rows}x{columns}": (rows, columns)
    for rows, columns in (
        (700, 6000),
        (1500, 4000),
        (2000, 3000),
        (2400, 2500),
        (2500, 2400),
        (3000, 2000),
        (4000, 1500),
        (6000, 1000),
    )
}
SHAPE_CLASSES = (2, 10)


def shapes(bench: Bench) -> None:
    """The time of a fit at k = 20 for each entry of X, from wide to tall."""
    for name in bench.options.chosen(list(SHAPES)):
        for classes in SHAPE_CLASSES:
            data, _ = Simulation(*SHAPES[name], classes, correlation=0.5).draw(0)
            with bench.shared([data]) as (file,):
                reply = bench.timed(OURS, "fit_to", file, [20], NO_LIMIT)
            bench.record("shapes", f"{name}, {classes}", OURS, reply)


def products(bench: Bench) -> None:
    """The share of time in matrix products on HAR, and their rate against the machine's."""
    for name in bench.options.chosen(["har"]):
        data = split(name)
        file = bench.share(X=data.X, y=data.y)
        for label, k in (("fit at k = 20", 20), ("path", None)):
            reply = bench.worker(OURS).ask("large.products", file=file, k=k)
            bench.record("products", f"{name} {label}", OURS, reply)


def study(bench: Bench) -> None:
    """The paper's longest study: 50 x 5-fold cross validation of the whole path on HAR."""
    for name in bench.options.chosen(["har"]):
        data, replicates = split(name), bench.options.study_repeats
        file = bench.share(X=data.X, y=data.y, folds=data.folds(replicates, 5))
        once = {"most": 1, "budget": 0, "limit": NO_LIMIT}
        reply = bench.worker(OURS).ask("tasks.timed", work="cv", file=file, sizes=[], **once)
        bench.record("study", name, OURS, reply | {"replicates": replicates})


def startup(bench: Bench) -> None:
    """The main command's time against that of importing torch and Lightning, in turns."""
    installed = Path(sys.executable).with_name("torchvda-train")
    train = [installed] if installed.exists() else [sys.executable, ROOT / "scripts" / "train.py"]
    commands = {
        "import_seconds": [sys.executable, "-c", "import torch, lightning"],
        "seconds": [*train, "dataset=optdigits", "k=20"],
    }
    env = environment(bench.options.threads)
    for name in bench.options.chosen(["optdigits"]):
        times: dict[str, list[float]] = {key: [] for key in commands}
        for key in list(commands) * (bench.options.repeats + 1):
            start = time.perf_counter()
            run = subprocess.run(commands[key], cwd=bench.scratch, env=env, capture_output=True)
            times[key].append(time.perf_counter() - start)
            if run.returncode:
                reason = run.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                bench.record("startup", name, OURS, {"status": "failed", "reason": reason})
                return
        # The first turn fills the file and font caches.
        warm = {key: seconds[1:] for key, seconds in times.items()}
        bench.record("startup", name, OURS, {"status": "ok", **warm})


def scale(bench: Bench) -> None:
    """Time and private memory on large simulated problems, each in a new process."""
    for name in bench.options.chosen(list(SCALE_CHECKS)):
        check, shrink = SCALE_CHECKS[name], bench.options.shrink
        n = max(check.rows // shrink, min(check.rows, 500))
        p = max(check.columns // shrink, min(check.columns, 500))
        file = bench.scratch / ("X.npz" if check.form == "sparse" else "X.npy")
        y, facts = (_write_sparse if check.form == "sparse" else _write_dense)(file, n, p)
        worker = bench.worker(OURS, once=True)
        if check.form == "sharded":
            whole = bench.share(X=np.load(file), y=y)
            reply = worker.ask("large.two_processes", file=whole, k=check.k)
        else:
            np.save(labels := bench.scratch / "y.npy", y)
            files = {"file": str(file), "labels": str(labels)}
            reply = worker.ask("large.fit_file", k=check.k, form=check.form, **files)
        support, truth = reply.pop("support", None), facts.pop("truth")
        if support is not None and check.form != "kernel":
            reply["recovered"] = float(np.isin(truth, support).mean())
        facts |= {"form": check.form, "rows": n, "columns": p, "k": check.k}
        bench.record("scale", name, OURS, reply | facts)
        file.unlink()


def _write_dense(file: Path, n: int, p: int) -> tuple[np.ndarray, Record]:
    """Write float32 Gaussian classes that overlap, and whose means differ in 20 columns."""
    rng = np.random.default_rng(0)
    means = rng.normal(scale=0.7, size=(_CLASSES, _SIGNAL_COLUMNS))
    truth, y = rng.choice(p, _SIGNAL_COLUMNS, replace=False), rng.permutation(n) % _CLASSES
    X = np.lib.format.open_memmap(file, "w+", np.float32, (n, p))
    step = max(1, 2**24 // p)
    for start in range(0, n, step):
        block = np.asarray(X[start : start + step])
        rng.standard_normal(dtype=np.float32, out=block)
        block[:, truth] += means[y[start : start + step]]
    X.flush()
    return y, {"X": X.nbytes, "truth": truth}


def _write_sparse(file: Path, n: int, p: int) -> tuple[np.ndarray, Record]:
    """Write random non-zeros, of which two a row fall among the ten columns of the row's class."""
    rng = np.random.default_rng(0)
    per_row = max(round(_DENSITY * p), 4)
    truth, y = rng.choice(p, (_CLASSES, 10), replace=False), rng.permutation(n) % _CLASSES
    columns = rng.integers(p, size=(n, per_row))
    # A fifth of those come from a class drawn at random, so that the classes overlap.
    source = np.where(rng.random((n, 2)) < 0.2, rng.integers(_CLASSES, size=(n, 2)), y[:, None])
    columns[:, :2] = truth[source, rng.integers(10, size=(n, 2))]
    values = rng.uniform(0.5, 1.5, columns.size).astype(np.float32)
    rows = np.repeat(np.arange(n), per_row)
    X = scipy.sparse.csr_matrix((values, (rows, columns.ravel())), shape=(n, p))
    scipy.sparse.save_npz(file, X, compressed=False)
    return y, {"X": X.data.nbytes + X.indices.nbytes + X.indptr.nbytes, "truth": truth.ravel()}
