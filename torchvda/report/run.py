"""The outcome of a run as plain data, from which the terminal summary and the page are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

READOUT_NAMES = {"softmax": "softmax", "vertex": "nearest vertex"}


@dataclass(frozen=True)
class Errors:
    """The errors on one set of rows, as fractions.

    Attributes:
        subset: ``"train"`` or ``"test"``.
        rows: The number of rows.
        by_readout: The error under each rule, keyed ``"softmax"`` and ``"vertex"``.
        balanced: The balanced error under the model's own rule.
    """

    subset: str
    rows: int
    by_readout: Mapping[str, float]
    balanced: float | None = None


@dataclass(frozen=True)
class Feature:
    """A chosen feature.

    Attributes:
        name: Its name in the user's data.
        weight: The norm of its standardized coefficients.
        frequency: The share of cross validation's fits that keep it.
        stability: The share of stability selection's subsamples that keep it.
    """

    name: str
    weight: float
    frequency: float | None = None
    stability: float | None = None


@dataclass(frozen=True)
class RunReport:
    """Everything that is said about a run. All text is raw: the writers make it safe.

    Attributes:
        dataset: The name of the data set or file.
        classes: The class labels.
        features: The chosen features, in the order to show them.
        candidates: How many there were to choose from.
        readout: The model's own rule, ``"softmax"`` or ``"vertex"``.
        errors: One entry a set of rows.
        unit: What k counts, in the plural: ``"features"``, or a kernel's ``"training samples"``.
        facts: Further results as ``{heading: one line}``: the split, the fit, cross validation.
        notes: What the user should know, such as imputed values or a fit that did not converge.
        settings: The run's settings, possibly nested; shown on the page only.
        credit: Whom the data comes from; shown on the page only.
        folder: Where the files are.
        files: Their names.
    """

    dataset: str
    classes: Sequence[str]
    features: Sequence[Feature]
    candidates: int
    readout: str
    errors: Sequence[Errors]
    unit: str = "features"
    facts: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    settings: Mapping[str, object] = field(default_factory=dict)
    credit: str = ""
    folder: str = ""
    files: Sequence[str] = ()

    @property
    def headline(self) -> str:
        """The model in a few words."""
        kept = f"{len(self.features):,} of {self.candidates:,} {self.unit}"
        return f"{kept}, {len(self.classes):,} classes"

    def error_table(self) -> list[list[str]]:
        """Return the errors as rows of text under a header row, the model's own rule first."""
        rules = [self.readout, *(rule for rule in READOUT_NAMES if rule != self.readout)]
        columns: dict[str, list[float | None]] = {}
        for rule in rules:
            name = READOUT_NAMES[rule] + (" (used)" if rule == self.readout else "")
            columns[name] = [errors.by_readout.get(rule) for errors in self.errors]
        balanced = f"balanced, {READOUT_NAMES[self.readout]}"
        columns[balanced] = [errors.balanced for errors in self.errors]
        shown = {name: v for name, v in columns.items() if any(x is not None for x in v)}
        rows = [
            [errors.subset, f"{errors.rows:,}", *(_percent(v[i]) for v in shown.values())]
            for i, errors in enumerate(self.errors)
        ]
        return [["Error", "rows", *shown], *rows]


def _percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:.2%}"
