"""What the summary and the report say about a run."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from torchvda._version import __version__
from torchvda.report.run import Errors, Feature, RunReport
from torchvda.run.outcome import Outcome


def run_report(outcome: Outcome, notes: list[str], folder: Path, files: list[str]) -> RunReport:
    """Return the run as plain data for the terminal and the page."""
    data, here = outcome.data, Path.cwd()
    plots = sum(name.endswith(".png") for name in files)
    return RunReport(
        dataset=data.dataset.name,
        classes=[str(label) for label in data.classes],
        features=_features(outcome),
        candidates=len(outcome.columns if outcome.kernel else set(data.features)),
        readout=outcome.head.readout,
        errors=[
            Errors(subset, scores.rows, scores.errors, 1 - scores.balanced_accuracy)
            for subset, scores in outcome.scores.items()
        ],
        unit="training samples" if outcome.kernel else "features",
        facts=_facts(outcome),
        notes=notes,
        settings={"version": __version__, **outcome.config.to_dict()},
        credit=data.dataset.credit,
        folder=str(folder.relative_to(here) if folder.is_relative_to(here) else folder),
        files=[name for name in files if not name.endswith(".png")] + [f"{plots} plots"][:plots],
    )


def _features(outcome: Outcome) -> list[Feature]:
    """Return the chosen features, the heaviest first. A text feature's columns count as one."""
    positions: dict[object, list[int]] = defaultdict(list)
    for position, column in enumerate(outcome.support):
        positions[column if outcome.kernel else outcome.features[column]].append(position)
    stability = None if outcome.stability is None else outcome.stability.frequencies
    features = []
    for own in positions.values():
        columns = outcome.support[own]
        shares = [
            None if of is None else float(of[columns].max())
            for of in (outcome.frequencies, stability)
        ]
        weight = float(np.linalg.norm(outcome.weights[own]))
        features.append(Feature(outcome.features[columns[0]], weight, *shares))
    return sorted(features, key=lambda feature: -feature.weight)


def _facts(outcome: Outcome) -> dict[str, str]:
    summary, head = outcome.summary, outcome.head
    fit = [f"k {outcome.k}", f"epsilon {summary.epsilon:.3g}", f"ridge {summary.ridge:.3g}"]
    if head.settings().get("kernel") == "rbf":
        fit.append(f"bandwidth {outcome.description.bandwidth:.3g}")
    fit += [f"objective {summary.objective:.4g}", f"{outcome.fit_seconds:.2f} s"]
    facts = {"Split": outcome.data.dataset.split, "Fit": ", ".join(fit)}
    if (validation := outcome.validation) is not None:
        best, sizes = validation.best, validation.summary().k
        repeats, folds = validation.validation_error.shape[:2]
        measure = "balanced error" if validation.criterion == "balanced" else "error"
        chosen = ", ".join(f"{n} = {v}" for n, v in {"k": best.k, **best.setting.changes()}.items())
        facts["Chosen"] = (
            f"{chosen} by {repeats} x {folds}-fold cross validation"
            + (" (one-standard-error rule)" if validation.rule == "one_se" else "")
            + f", with validation {measure} {best.validation_error:.2%}"
        )
        if repeats > 1 and len(validation.sizes) > 1:
            facts["Chosen"] += (
                f"; the replicates' own k has median {sizes.median:g} and 95% of them lie "
                f"from {sizes.low:.0f} to {sizes.high:.0f}"
            )
    if (stability := outcome.stability) is not None:
        threshold = outcome.config.selection.threshold
        stable = outcome.named(stability.selected(threshold))
        facts["Stability"] = (
            f"{len(stable)} kept in at least {threshold:.0%} of {stability.subsamples} random "
            f"halves; at most {stability.bound(threshold):.3g} false selections expected"
        )
    return facts
