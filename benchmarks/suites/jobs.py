"""Whole jobs with default settings, from the file to the report."""

import shutil
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bench import Bench
from benchmarks.command import run_command
from benchmarks.datasets import Split
from benchmarks.methods import OURS
from benchmarks.results import Record
from benchmarks.simulations import write_atlas
from torchvda.data import load_dataset
from torchvda.data.memory import dense
from torchvda.run.spelling import hydra_value

PEERS = ("glmnet", "adelie", "nsforest")
#: The first is what the others' times are divided by.
COMMANDS = (
    "k=20",
    "k=compact",
    "k=compact model.per_class=true",
    "k=compact model=nonlinear",
)
ATLAS_SIZE, _GENES = 50, 20_000
#: Each atlas's cells, and the commands that are run on its file.
ATLASES = {
    "atlas-10k": (10_000, ()),
    "atlas-100k": (100_000, ("k=compact",)),
    "atlas-500k": (500_000, (f"k={ATLAS_SIZE} model.feature_scale=linear dataset.test_size=0",)),
}


def cell_files(cells: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Return the options of each ``PATH:LABELS``, by the file's name."""
    pairs = (each.rsplit(":", 1) if ":" in each else (each, None) for each in cells)
    files = ((Path(path).expanduser().resolve(), target) for path, target in pairs)
    return {path.name: {"path": str(path), "target": target} for path, target in files}


def jobs(bench: Bench) -> None:
    """The command from a file to its report, beside the peers' defaults on the same rows."""
    files = cell_files(bench.options.cells)
    for name in bench.options.chosen([*files, "har"]):
        kind, options = ("file", files[name]) if name in files else (name, {})
        for command in COMMANDS if bench.among([OURS]) else ():
            bench.record("jobs", name, command, _command(bench, kind, options, command))
        # NS-Forest is made for cells.
        if peers := bench.among(PEERS if name in files else PEERS[:-1]):
            with bench.shared([_as_peers_take_it(kind, options)]) as (file,):
                for method in peers:
                    bench.record("jobs", name, method, bench.by_default(method, file))


def neighbours(bench: Bench) -> None:
    """Two commands at once against one alone, when the commands choose their threads."""
    for name in bench.options.chosen(["har"]):
        cases = {"fixed": (1, bench.options.threads), "alone": (1, None), "together": (2, None)}
        facts: Record = {"status": "ok"}
        for case, (count, threads) in cases.items():
            began, arguments = time.perf_counter(), [f"dataset={name}", "k=compact"]
            with ThreadPoolExecutor() as pool:
                runs = [pool.submit(_run, bench, arguments, threads) for _ in range(count)]
            facts[case] = time.perf_counter() - began
            facts |= next((run.result() for run in runs if run.result()["status"] != "ok"), {})
        bench.record("neighbours", name, OURS, facts)


def atlas(bench: Bench) -> None:
    """A fit and whole commands on simulated counts of up to 500,000 cells."""
    for name in bench.options.chosen(list(ATLASES)):
        (cells, commands), file = ATLASES[name], bench.scratch / "atlas.h5ad"
        cells, genes = cells // bench.options.shrink, max(_GENES // bench.options.shrink, 500)
        facts = {"rows": cells, "columns": genes, "X": write_atlas(file, cells, genes)}
        fit = bench.worker(OURS, once=True).ask("large.fit_cells", file=str(file), k=ATLAS_SIZE)
        bench.record("atlas", name, OURS, fit | facts)
        for command in commands:
            reply = _command(bench, "file", {"path": str(file), "target": "type"}, command)
            bench.record("atlas", name, command, reply | facts)
        file.unlink()


def _command(bench: Bench, kind: str, options: dict[str, Any], command: str) -> Record:
    """Run a command as often as the budget of a whole job allows, and return the median run."""
    arguments = [f"dataset={kind}", *command.split()]
    arguments += [f"dataset.{key}={hydra_value(value)}" for key, value in options.items() if value]
    runs: list[Record] = []
    while len(runs) < min(bench.options.repeats, 3):
        if (run := _run(bench, arguments, bench.options.threads))["status"] != "ok":
            return run
        runs.append(run)
        if run["seconds"][0] > 4 * bench.options.budget:
            break
    return sorted(runs, key=lambda run: run["seconds"])[(len(runs) - 1) // 2]


def _run(bench: Bench, arguments: Sequence[str], threads: int | None) -> Record:
    folder = Path(tempfile.mkdtemp(dir=bench.scratch))
    reply = run_command(arguments, folder, threads)
    shutil.rmtree(folder)
    return reply


def _as_peers_take_it(kind: str, options: dict[str, Any]) -> Split:
    """Return the command's rows. Counts become ``log(1 + x)``, as the peers' users would do."""
    data = load_dataset(kind, **options)
    assert data.y_test is not None
    X = np.vstack([dense(data.X_train), dense(data.X_test)], dtype=float)
    X = np.log1p(X) if X.min() >= 0 and (X % 1 == 0).all() else X
    train, test = np.split(np.arange(len(X)), [len(data.y_train)])
    return Split.of(X, np.append(data.y_train, data.y_test), train, test, raw=True)
