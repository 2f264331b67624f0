"""Run the chosen suites, then write the tables and the plot."""

import shutil
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.datasets import TALL, WIDE
from benchmarks.launch import interpreter
from benchmarks.methods import METHODS, OURS
from benchmarks.options import Options
from benchmarks.publish import publish
from benchmarks.results import Results
from benchmarks.simulations import SIMULATIONS
from benchmarks.suites import accuracy, alone, speed
from torchvda.core.errors import InputError

_COMPARISONS = (speed.fit, speed.path, speed.cv, speed.memory, accuracy.accuracy, accuracy.recovery)
_ALONE = (alone.products, alone.startup, alone.scale, alone.study)
SUITES = {suite.__name__: suite for suite in (*_COMPARISONS, *_ALONE)}
_DATASETS = (*TALL, *WIDE, *SIMULATIONS, *alone.SCALE_CHECKS)


def main(arguments: Sequence[str]) -> int:
    """Return the exit status: 1 if a measurement failed, and 2 for bad options."""
    settings = [argument for argument in arguments if argument not in ("-h", "--help")]
    try:
        options = Options.parse(settings)
        _check_names("suites", options.suites, [*SUITES, "none"])
        _check_names("methods", options.methods, METHODS)
        _check_names("datasets", options.datasets, _DATASETS)
        if len(settings) == len(arguments):
            return _run(options)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    suites = (f"  {name:10}{str(suite.__doc__).splitlines()[0]}" for name, suite in SUITES.items())
    print("Options (key=value):", Options.describe(), "", "Suites:", *suites, sep="\n")
    print("\nMethods:", *METHODS, "\nData sets:", *_DATASETS)
    return 0


def _run(options: Options) -> int:
    _check_device(options.device)
    asked = options.suites or SUITES.keys() - {"study"}
    suites = [suite for name, suite in SUITES.items() if name in asked]
    results = Results(Path(options.output))
    with tempfile.TemporaryDirectory(prefix="torchvda-benchmark-") as scratch:
        bench = Bench(options, results, Path(scratch))
        if set(suites) & set(_COMPARISONS):
            _check_peers(bench)
        try:
            for suite in suites:
                if suite in _COMPARISONS or OURS in bench.methods:
                    suite(bench)
        finally:
            bench.close()
    print(publish(results, Path(options.page) if options.page else None))
    return int(bench.failures > 0)


def _check_names(key: str, given: Sequence[str], known: Sequence[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{key} has {name!r}, which is not one of {', '.join(known)}")


def _check_device(device: str) -> None:
    if device != "cpu":
        import torch

        try:
            torch.zeros(1, device=device)
        except (RuntimeError, AssertionError, ImportError):
            raise InputError(f"device={device!r} is not available to torch here") from None


def _check_peers(bench: Bench) -> None:
    for method in bench.methods:
        if not Path(python := interpreter(method, bench.options)).exists():
            raise InputError(
                f"{method} needs the peers' environment, but {python} does not exist; "
                "`make benchmark` creates it, and peers=FOLDER names another"
            )
    if "glmnet" in bench.methods and not shutil.which("Rscript"):
        others = ",".join(method for method in bench.methods if method != "glmnet")
        raise InputError(
            "glmnet needs Rscript: install R with glmnet (r-cran-glmnet on Debian), "
            f"or leave it out with methods={others}"
        )
