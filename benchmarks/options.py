"""The benchmark's ``key=value`` options."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from torchvda.core.errors import InputError


def _option(default: object, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Options:
    """What to measure and how patiently. Lists are separated by commas."""

    suites: tuple[str, ...] = _option((), "by default all but study; none only renders")
    datasets: tuple[str, ...] = _option((), "only these data sets, simulations or scale checks")
    methods: tuple[str, ...] = _option((), "only these methods")
    threads: int = _option(2, "for every method")
    device: str = _option("cpu", "where torchvda computes, such as cuda; the peers use the CPU")
    repeats: int = _option(5, "timed runs of a case at most; the median is reported")
    budget: float = _option(3.0, "seconds of a case after which it is not repeated")
    limit: float = _option(40.0, "seconds that a peer gets for one fit or path")
    cv_limit: float = _option(90.0, "seconds that a peer gets for a cross validation")
    patience: float = _option(1.0, "stop a peer at this multiple of the fastest peer's time")
    least_limit: float = _option(
        5.0, "but not before this; also the limit of a peer shown for reference"
    )
    accuracy_limit: float = _option(300.0, "seconds that a peer gets for a data set's models")
    whole_limit: float = _option(150.0, "seconds that a peer gets to choose a model by default")
    lassonet_limit: float = _option(100.0, "CPU seconds that LassoNet gets for a path")
    splits: int = _option(10, "splits of each microarray, and draws of each simulation")
    study_repeats: int = _option(50, "replicates of the study suite's 5-fold cross validation")
    shrink: int = _option(1, "divide the sizes of scale and per-class by this, for a trial")
    broad: str = _option("", "folder of the broad suite's .npz files")
    counts: str = _option("", "folder of the counts suite's .npz files")
    cells: tuple[str, ...] = _option((), "files of cells for the jobs suite, each as PATH:LABELS")
    concepts: str = _option("", "an .npz file of embeddings and concepts, such as Banking77's")
    fashion: str = _option("/usr/share/datasets/fashion-mnist", "folder of Fashion-MNIST's files")
    peers: str = _option(".venv-peers", "the peers' environment, from the checkout's root")
    output: str = _option("benchmark-results", "folder of the results, tables and plot")
    page: str = _option("", "a Markdown page whose marked tables and plot are brought up to date")

    @classmethod
    def parse(cls, arguments: Sequence[str]) -> "Options":
        """Read ``key=value`` arguments."""
        defaults, values = vars(cls()), {}
        for argument in arguments:
            key, equals, text = argument.partition("=")
            if not equals or key not in defaults:
                raise InputError(f"unknown option {argument!r}; the keys are {', '.join(defaults)}")
            values[key] = _converted(key, text, type(defaults[key]))
        return cls(**values)

    @classmethod
    def describe(cls) -> str:
        """Return one line an option, with its default."""
        return "\n".join(
            f"  {f.name}={'' if f.default == () else f.default}".ljust(28)
            + " "
            + f.metadata["help"]
            for f in fields(cls)
        )

    def chosen(self, names: Sequence[str]) -> list[str]:
        """Return those of a suite's data sets that are asked for."""
        return [name for name in names if not self.datasets or name in self.datasets]


def _converted(key: str, text: str, kind: type) -> Any:
    if kind is tuple:
        return tuple(part.strip() for part in text.strip("[]").split(",") if part.strip())
    if kind is str:
        return text
    try:
        if 0 < (number := kind(text)) < 1e8:
            return number
    except ValueError:
        pass
    whole = "whole " if kind is int else ""
    raise InputError(f"{key} must be a positive {whole}number, got {text!r}")
