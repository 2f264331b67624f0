"""The per-class head against glm-saga, and the kernel model against a support vector machine."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.bench import NO_LIMIT, Bench
from benchmarks.datasets import Split, tabular
from benchmarks.methods import OURS
from benchmarks.simulations import activations
from torchvda.core.errors import InputError

#: Training rows, features and classes; None for all that the file of concepts has.
PER_CLASS_SHAPES = {
    "concepts": None,
    "concepts-part": (1000, 300, 20),
    "30-classes": (1500, 512, 30),
    "200-classes": (6000, 2048, 200),
    "1000-classes": (20_000, 2048, 1000),
}
#: The problems that are small enough for glm-saga to finish.
_SMALL = ("concepts-part", "30-classes")
#: What else is fitted on all of the concepts.
_VARIANTS: dict[str, dict[str, Any]] = {
    "k = 2": {"k": 2},
    "non-negative": {"nonnegative": True},
    "50 features in all": {"max_features": 50},
}
PER_CLASS_METHODS = (OURS, "glm_saga")
KERNEL_SETS = ("splice", "optdigits", "waveform", "har", "letter")
KERNEL_METHODS = (OURS, "svc")
_FEATURES_A_CLASS, _KERNEL_SAMPLES = 5, 100


def per_class(bench: Bench) -> None:
    """Time, memory and error of heads with five features a class, each in a new process."""
    options = bench.options
    for name in options.chosen(list(PER_CLASS_SHAPES)):
        if name.startswith("concepts") and not options.concepts:
            print(f"per-class: {name} is skipped, as it needs the file of concepts=FILE")
            continue
        methods = bench.among(PER_CLASS_METHODS if name in _SMALL else (OURS,))
        if not methods:
            continue
        with bench.shared([_data(bench, name)]) as (file,):
            for method in methods:
                limit = NO_LIMIT if method == OURS else options.accuracy_limit
                for label, settings in _runs(method, name).items():
                    request = {"file": file, "k": _FEATURES_A_CLASS, "limit": limit} | settings
                    reply = bench.worker(method, once=True).ask("tasks.per_class", **request)
                    bench.record("per-class", name, label, reply)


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


def concept_scores(file: Path, shape: tuple[int, ...] | None = None) -> Split:
    """Return the products of a file's ``embeddings`` and ``concepts``; ``fold`` 0 is the test set.

    A shape takes the first classes and concepts, and of each class an equal number of its first
    training rows. All test rows of those classes stay.
    """
    try:
        with np.load(file) as arrays:
            embeddings, concepts = (arrays[key].astype("f4") for key in ("embeddings", "concepts"))
            X, y, fold = embeddings @ concepts.T, arrays["y"], arrays["fold"]
    except (KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} must hold embeddings, concepts, y and fold: {error}") from None
    y = np.unique(y, return_inverse=True)[1]
    train, test = np.flatnonzero(fold != 0), np.flatnonzero(fold == 0)
    if shape is not None:
        rows, columns, classes = shape
        train = np.concatenate([train[y[train] == j][: rows // classes] for j in range(classes)])
        X, test = X[:, :columns], test[y[test] < classes]
    return Split.of(X, y, train, test)


def _data(bench: Bench, name: str) -> Split:
    shape, options = PER_CLASS_SHAPES[name], bench.options
    shrunk = shape and tuple(max(size // options.shrink, 10) for size in shape)
    if shrunk is None or name.startswith("concepts"):
        return concept_scores(Path(options.concepts).expanduser(), shrunk)
    return activations(*shrunk)


def _runs(method: str, name: str) -> dict[str, dict[str, Any]]:
    """Return the settings of each of a method's rows in the table."""
    variants = _VARIANTS if name == "concepts" else {}
    variants = variants if method == OURS else {"refitted": {"refit": True}}
    return {method: {}} | {f"{method}, {label}": own for label, own in variants.items()}
