"""What repeated cross validation returns, and the rules that choose a model from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from torchvda.core.errors import InputError

RULES = ("min", "one_se")
CRITERIA = ("error", "balanced")
_TIE = 1e-12  # Equal error rates can differ by rounding when they are summed in another order.


@dataclass(frozen=True)
class Setting:
    """One point of the tuning grid. ``None`` stands for the head's own value."""

    epsilon: float | str | None = None
    ridge: float | str | None = None
    bandwidth: float | str | None = None

    def changes(self) -> dict[str, Any]:
        """Return the tuned values, as keyword arguments for ``head.with_k``."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Interval:
    """The median and the 2.5% and 97.5% quantiles over replicates."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, values: ArrayLike) -> "Interval":
        """Summarize one value a replicate."""
        return cls(*np.quantile(np.asarray(values, dtype=float), [0.5, 0.025, 0.975]).tolist())


@dataclass(frozen=True)
class Choice:
    """A chosen size and setting, with its errors averaged over folds."""

    k: int
    setting: Setting
    train_error: float
    validation_error: float
    test_error: float | None


@dataclass(frozen=True)
class CVSummary:
    """The best size of each replicate and its errors, summarized over replicates."""

    k: Interval
    train_error: Interval
    validation_error: Interval
    test_error: Interval | None


@dataclass(frozen=True, eq=False)
class CVResult:
    """The errors and kept features of every fit in a repeated cross validation.

    Arrays have the axes ``(replicate, fold, setting, size)``.

    Attributes:
        sizes: The values of k, descending.
        settings: The tuning grid; one empty ``Setting`` if only k is tuned.
        replicates: The indices of the replicates held, ascending.
        total_replicates: How many replicates the whole study has.
        criterion: What the errors measure: ``"error"`` or ``"balanced"`` error.
        rule: ``"min"`` or ``"one_se"``, the rule behind ``best`` and ``choices``.
        readout: The prediction rule that the errors belong to.
        num_features: The number of columns (for a kernel, of rows) to choose from.
        train_error: Error on each fold's training rows.
        validation_error: Error on each fold's held-out rows.
        test_error: Error on the test rows, if there are any.
        converged: Whether each fit met its tolerances.
        packed_supports: The kept features of each fit, eight to a byte along a last axis.
        study: A digest of the data, the settings and the solver, if the replicates were saved.
    """

    sizes: tuple[int, ...]
    settings: tuple[Setting, ...]
    replicates: tuple[int, ...]
    total_replicates: int
    criterion: str
    rule: str
    readout: str
    num_features: int
    train_error: NDArray[np.float64] = field(repr=False)
    validation_error: NDArray[np.float64] = field(repr=False)
    test_error: NDArray[np.float64] | None = field(repr=False)
    converged: NDArray[np.bool_] = field(repr=False)
    packed_supports: NDArray[np.uint8] = field(repr=False)
    study: str = ""

    @property
    def complete(self) -> bool:
        """Whether every replicate of the study is here."""
        return len(self.replicates) == self.total_replicates

    @property
    def best(self) -> Choice:
        """The choice for a final model: the rule applied to the mean over all replicates."""
        return self.choose(self.rule)

    @property
    def least(self) -> Choice:
        """The choice with the least mean validation error, whatever ``rule`` is."""
        return self.choose("min")

    @property
    def compact(self) -> Choice:
        """The smallest model within one standard error of ``least``, whatever ``rule`` is."""
        return self.choose("one_se")

    @property
    def standard_error(self) -> NDArray[np.float64]:
        """The standard error of each mean validation error, shape ``(setting, size)``."""
        return _standard_error(self.validation_error)

    @property
    def choices(self) -> tuple[Choice, ...]:
        """The choice that each replicate makes on its own."""
        return tuple(self._choose(slice(r, r + 1), self.rule) for r in range(len(self.replicates)))

    def choose(self, rule: str) -> Choice:
        """Return what ``"min"`` or ``"one_se"`` makes of the mean over all replicates."""
        if rule not in RULES:
            raise InputError(f"rule must be {' or '.join(map(repr, RULES))}, got {rule!r}")
        return self._choose(slice(None), rule)

    def summary(self) -> CVSummary:
        """Return the medians and quantiles of the replicates' own choices."""
        choices = self.choices
        tests = [choice.test_error for choice in choices if choice.test_error is not None]
        return CVSummary(
            k=Interval.of([choice.k for choice in choices]),
            train_error=Interval.of([choice.train_error for choice in choices]),
            validation_error=Interval.of([choice.validation_error for choice in choices]),
            test_error=Interval.of(tests) if tests else None,
        )

    def curve(
        self, subset: str = "validation", setting: Setting | None = None
    ) -> tuple[Interval, ...]:
        """Return the error at each of ``sizes``, summarized over replicates.

        Args:
            subset: ``"train"``, ``"validation"`` or ``"test"``.
            setting: One of ``settings``; by default the best.
        """
        errors = getattr(self, f"{subset}_error", None)
        if errors is None:
            raise InputError(f"this cross validation has no errors for the subset {subset!r}")
        by_replicate = errors[:, :, self._setting_index(setting)].mean(axis=1)
        return tuple(Interval.of(column) for column in by_replicate.T)

    def frequencies(
        self, k: int | None = None, setting: Setting | None = None
    ) -> NDArray[np.float64]:
        """Return the share of folds and replicates that keep each feature.

        Args:
            k: One of ``sizes``; by default the best.
            setting: One of ``settings``; by default the best.
        """
        k = self.best.k if k is None else k
        if k not in self.sizes:
            raise InputError(f"k={k} is not among the cross-validated sizes")
        packed = self.packed_supports[:, :, self._setting_index(setting), self.sizes.index(k)]
        kept = np.unpackbits(packed, axis=-1, count=self.num_features)
        return np.asarray(kept.mean(axis=(0, 1)))

    def _setting_index(self, setting: Setting | None) -> int:
        setting = self.best.setting if setting is None else setting
        if setting not in self.settings:
            raise InputError(f"{setting} is not among the cross-validated settings")
        return self.settings.index(setting)

    def _choose(self, replicates: slice, rule: str) -> Choice:
        errors = self.validation_error[replicates]
        mean = errors.mean(axis=(0, 1))
        at = _smallest_within(mean, mean.min())
        if rule == "one_se":
            at = _smallest_within(mean, mean.min() + _standard_error(errors)[at])

        def average(values: NDArray[np.float64]) -> float:
            return float(values[replicates, :, at[0], at[1]].mean())

        return Choice(
            k=self.sizes[at[1]],
            setting=self.settings[at[0]],
            train_error=average(self.train_error),
            validation_error=average(self.validation_error),
            test_error=None if self.test_error is None else average(self.test_error),
        )


def _standard_error(errors: NDArray[np.float64]) -> NDArray[np.float64]:
    folds = errors.shape[1]
    if folds == 1:
        return np.zeros(errors.shape[2:])
    # Replicates reuse the same rows, so more of them do not shrink the standard error.
    return np.sqrt(errors.var(axis=1, ddof=1).mean(axis=0) / folds)


def _smallest_within(mean: NDArray[np.float64], limit: float) -> tuple[int, int]:
    """Return the (setting, size) position of the smallest model with an error up to ``limit``."""
    size = int(np.flatnonzero((mean <= limit + _TIE).any(axis=0))[-1])
    column = mean[:, size]
    return int(np.argmax(column <= column.min() + _TIE)), size
