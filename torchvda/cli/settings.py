"""The training command's settings, checked before any data is read or torch is loaded."""

import math
from collections.abc import Callable
from typing import Any

from omegaconf import DictConfig, OmegaConf

from torchvda.core.checks import is_whole
from torchvda.core.errors import InputError

Settings = dict[str, Any]
_Rule = tuple[Callable[[Any], bool], str]


def _whole(value: Any) -> bool:
    return is_whole(value, 0)


def _number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf


def _sizes(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(map(_whole, value))


def _count(least: int) -> _Rule:
    return lambda value: is_whole(value, least), f"a whole number of at least {least}"


def _one_of(*words: str) -> _Rule:
    return lambda value: value in words, f"{', '.join(words[:-1])} or {words[-1]}"


def _optional(rule: _Rule) -> _Rule:
    return lambda value: value is None or rule[0](value), rule[1]


def _mapping(of: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, dict) and all(map(of, value.values()))


_FLAG: _Rule = (lambda value: isinstance(value, bool), "true or false")
_POSITIVE: _Rule = (lambda value: _number(value) and value > 0, "a number above 0")
_GRID = _optional((lambda value: isinstance(value, list) and bool(value), "a list, like [a,b]"))

# What the head and the solver check by themselves, such as epsilon, is not repeated here.
_RULES: dict[str, _Rule] = {
    "k": (
        lambda k: _whole(k) or _sizes(k) or k in ("auto", "all"),
        "a whole number of at least 0, a list of them, auto or all",
    ),
    "readout": _one_of("softmax", "vertex"),
    "class_weight": (
        lambda value: value in (None, "balanced") or _mapping(_number)(value),
        "balanced, or weights of at least 0 by label, like {rare: 5}",
    ),
    "path": (
        lambda value: isinstance(value, bool) or _sizes(value) or value in ("auto", "all"),
        "true, false, auto, all or a list of sizes",
    ),
    "seed": (lambda value: _whole(value) and value < 2**32, "a whole number from 0 to 2^32 - 1"),
    "report": _FLAG,
    "model.name": _one_of("linear", "kernel"),
    "model.groups": _optional(
        (_mapping(lambda names: isinstance(names, list)), "lists of names, like {size: [a,b]}")
    ),
    "model.k_per_group": _optional(
        (lambda v: _whole(v) or _mapping(_whole)(v), "a whole number, or one for each group's name")
    ),
    "model.per_class": _FLAG,
    "selection.folds": _optional(_count(2)),
    "selection.repeats": _count(1),
    "selection.sizes": _optional((lambda v: _sizes(v) or v == "all", "a list of sizes, or all")),
    "selection.rule": _one_of("min", "one_se"),
    "selection.criterion": _one_of("error", "balanced"),
    "selection.epsilons": _GRID,
    "selection.ridges": _GRID,
    "selection.bandwidths": _GRID,
    "selection.memory_gb": _optional(_POSITIVE),
    "selection.jobs": _count(1),
    "selection.job": _count(0),
    "selection.subsamples": _count(0),
    "selection.threshold": (lambda v: _number(v) and 0.5 < v <= 1, "above 0.5 and at most 1"),
    "trainer.accelerator": _one_of("cpu", "cuda", "gpu", "mps", "auto"),
    "trainer.devices": _count(1),
    "trainer.num_nodes": _count(1),
    "trainer.dtype": _one_of("float32", "float64"),
    "trainer.threads": _optional(_count(1)),
    "trainer.checkpoint_seconds": (_number, "a number of at least 0"),
    "trainer.timeout_seconds": _POSITIVE,
    "trainer.start_method": _one_of("spawn", "fork"),
}
GRIDS = ("epsilons", "ridges", "bandwidths")


def read_settings(config: DictConfig) -> Settings:
    """Return the config as plain values, once they are known to make sense together."""
    settings = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(settings, dict)
    plain = {str(key): value for key, value in settings.items()}
    if "dataset" not in plain:
        raise InputError("dataset is required: add dataset=file, or a name that --help lists")
    for key, (accepts, expected) in _RULES.items():
        group, _, name = key.rpartition(".")
        values = plain[group] if group else plain
        if not isinstance(values, dict):
            raise InputError(f"{group} must name one of its options; --help lists them")
        if name in values and not accepts(values[name]):
            raise InputError(f"{key} must be {expected}, got {values[name]!r}")
    _check_combination(plain)
    return plain


def cross_validates(settings: Settings) -> bool:
    """Return whether the run has anything to choose."""
    k, selection = settings["k"], settings["selection"]
    return k == "auto" or isinstance(k, list) or any(selection[grid] for grid in GRIDS)


def _check_combination(settings: Settings) -> None:
    selection, trainer = settings["selection"], settings["trainer"]
    kernel = settings["model"]["name"] == "kernel"
    jobs, job, repeats = selection["jobs"], selection["job"], selection["repeats"]
    if jobs > 1 and not cross_validates(settings):
        raise InputError("selection.jobs splits a cross validation: add k=auto")
    if jobs > repeats:
        raise InputError(f"selection.jobs={jobs} is more than selection.repeats={repeats}")
    if job >= jobs:
        raise InputError(f"selection.job={job} must be below selection.jobs={jobs}")
    if selection["bandwidths"] and not kernel:
        raise InputError("selection.bandwidths applies to model=kernel only")
    if selection["subsamples"] and kernel:
        raise InputError("selection.subsamples applies to features, not to model=kernel")
    if trainer["accelerator"] == "mps" and trainer["dtype"] == "float64":
        raise InputError("Apple's GPU (MPS) has no float64; use trainer.dtype=float32")
    if trainer["devices"] * trainer["num_nodes"] > 1:
        if kernel:
            raise InputError("model=kernel cannot be fitted on sharded rows; use one device")
        if cross_validates(settings) or selection["subsamples"]:
            raise InputError(
                "sharded rows serve one fit: give k a number, or split the cross validation "
                "across jobs with selection.jobs"
            )
