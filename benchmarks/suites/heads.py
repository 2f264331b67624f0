"""The per-class head against glm-saga, and the kernel model against a support vector machine."""

from benchmarks.bench import NO_LIMIT, Bench
from benchmarks.datasets import tabular
from benchmarks.methods import OURS
from benchmarks.results import median_seconds
from benchmarks.simulations import activations

#: Training rows, features and classes.
PER_CLASS_SHAPES = {"200-classes": (6000, 2048, 200), "1000-classes": (20_000, 2048, 1000)}
PER_CLASS_METHODS = (OURS, "glm_saga")
KERNEL_SETS = ("splice", "optdigits", "waveform", "har", "letter")
KERNEL_METHODS = (OURS, "svc")
_FEATURES_A_CLASS, _KERNEL_SAMPLES = 5, 100


def per_class(bench: Bench) -> None:
    """Time, memory and error of heads with five features a class, each in a new process."""
    options = bench.options
    for name in options.chosen(list(PER_CLASS_SHAPES)):
        data = activations(*(max(size // options.shrink, 10) for size in PER_CLASS_SHAPES[name]))
        with bench.shared([data]) as (file,):
            for method in bench.among(PER_CLASS_METHODS):
                settings = {} if method == OURS else {"patience": _saga_limit(bench, name)}
                reply = bench.worker(method, once=True).ask(
                    "tasks.per_class", file=file, k=_FEATURES_A_CLASS, limit=NO_LIMIT, **settings
                )
                bench.record("per-class", name, method, reply)


def kernel(bench: Bench) -> None:
    """The kernel model with 100 samples against scikit-learn's SVC, on tabular data."""
    options = bench.options
    for name in options.chosen(KERNEL_SETS):
        with bench.shared([tabular(name)]) as files:
            for method in bench.among(KERNEL_METHODS):
                limit = NO_LIMIT if method == OURS else options.limit
                repeats = {"most": options.repeats, "budget": options.budget, "limit": limit}
                reply = bench.worker(method).ask(
                    "tasks.tested", model="kernel", files=files, ks=[_KERNEL_SAMPLES], **repeats
                )
                bench.record("kernel", name, method, reply)


def _saga_limit(bench: Bench, name: str) -> float:
    ours = bench.results.of("per-class").get(name, {}).get(OURS, {})
    if ours.get("status") != "ok":
        return bench.options.limit
    return bench.options.saga_patience * median_seconds(ours)
