"""Run the chosen suites, then write the tables and the plot."""

import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.datasets import TALL, WIDE, broad_files
from benchmarks.launch import interpreter
from benchmarks.methods import ADAPTERS, METHODS, OURS
from benchmarks.options import Options
from benchmarks.publish import publish
from benchmarks.results import Results
from benchmarks.simulations import SIMULATIONS
from benchmarks.suites import accuracy, alone, broad, counts, heads, jobs, parts, speed
from torchvda.core.errors import InputError

#: Each suite, with the methods that it measures.
_METHODS_OF: dict[Callable[[Bench], None], Sequence[str]] = {
    jobs.jobs: (OURS, *jobs.PEERS),
    **dict.fromkeys((jobs.neighbours, jobs.atlas, parts.parts), (OURS,)),
    broad.broad_fit: broad.FIT_METHODS,
    broad.broad_default: broad.CV_METHODS,
    broad.broad_cv: broad.CV_METHODS,
    broad.broad_errors: broad.ERROR_METHODS,
    broad.nonlinear: broad.NONLINEAR_METHODS,
    counts.counts: counts.METHODS,
    heads.per_class: heads.PER_CLASS_METHODS,
    heads.kernel: heads.KERNEL_METHODS,
    **dict.fromkeys((speed.fit, speed.path, speed.cv, speed.memory), METHODS),
    **dict.fromkeys((accuracy.accuracy, accuracy.recovery), METHODS),
    **dict.fromkeys((broad.official, alone.shapes, alone.products), (OURS,)),
    **dict.fromkeys((alone.startup, alone.scale, alone.study), (OURS,)),
}
SUITES = {suite.__name__.replace("_", "-"): suite for suite in _METHODS_OF}
#: The suites that read a folder, with the option that names it.
_FOLDERS: dict[Callable[[Bench], None], str] = {
    counts.counts: "counts",
    **dict.fromkeys(
        (broad.broad_fit, broad.broad_cv, broad.broad_errors, broad.nonlinear), "broad"
    ),
    **dict.fromkeys((broad.broad_default, parts.parts), "broad"),
}
_DATASETS = (
    *(*TALL, *WIDE, *heads.KERNEL_SETS, *broad.OFFICIAL),
    *(*SIMULATIONS, *heads.PER_CLASS_SHAPES, *alone.SHAPES, *alone.SCALE_CHECKS, *jobs.ATLASES),
)


def main(arguments: Sequence[str]) -> int:
    """Return the exit status: 1 if a measurement failed, and 2 for bad options."""
    settings = [argument for argument in arguments if argument not in ("-h", "--help")]
    try:
        options = Options.parse(settings)
        _check_names("suites", options.suites, [*SUITES, "none"])
        _check_names("methods", options.methods, list(ADAPTERS))
        files = broad_files(options.broad) | broad_files(options.counts, "counts")
        datasets = list(dict.fromkeys([*files, *jobs.cell_files(options.cells), *_DATASETS]))
        _check_names("datasets", options.datasets, datasets)
        if len(settings) == len(arguments):
            return _run(options)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    suites = (f"  {name:14}{str(suite.__doc__).splitlines()[0]}" for name, suite in SUITES.items())
    print("Options (key=value):", Options.describe(), "", "Suites:", *suites, sep="\n")
    print("\nMethods:", *ADAPTERS, "\nData sets:", *datasets)
    return 0


def _run(options: Options) -> int:
    _check_device(options.device)
    asked = options.suites or SUITES.keys() - {"study"}
    suites = []
    for name, suite in SUITES.items():
        if name in asked and suite in _FOLDERS and not getattr(options, _FOLDERS[suite]):
            print(f"{name} is skipped, as it needs the data sets of {_FOLDERS[suite]}=FOLDER")
        elif name in asked:
            suites.append(suite)
    results = Results(Path(options.output))
    with tempfile.TemporaryDirectory(prefix="torchvda-benchmark-") as scratch:
        bench = Bench(options, results, Path(scratch))
        needed = dict.fromkeys(method for suite in suites for method in _METHODS_OF[suite])
        _check_peers(bench.among(list(needed)), options)
        try:
            for suite in suites:
                if bench.among(_METHODS_OF[suite]):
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


def _check_peers(methods: Sequence[str], options: Options) -> None:
    for method in methods:
        if not Path(python := interpreter(method, options)).exists():
            raise InputError(
                f"{method} needs the peers' environment, but {python} does not exist; "
                "`make benchmark` creates it, and peers=FOLDER names another"
            )
    for method in ("lassonet", "glm_saga"):
        if method in methods and find_spec(method) is None:
            raise InputError(f"{method} is not installed; `make benchmark` installs it")
    if "glmnet" in methods and not shutil.which("Rscript"):
        others = ",".join(method for method in methods if method != "glmnet")
        raise InputError(
            "glmnet needs Rscript: install R with glmnet (r-cran-glmnet on Debian), "
            f"or leave it out with methods={others}"
        )
