"""The figures of a run, for ``metrics.json`` and for a logger."""

from dataclasses import asdict

from torchvda.run.folder import Record
from torchvda.run.outcome import Outcome


def run_metrics(outcome: Outcome) -> Record:
    """Return the results as ``metrics.json`` holds them."""
    head, scores = outcome.head, outcome.scores
    metrics: Record = {
        "dataset": outcome.data.dataset.name,
        "k": outcome.k,
        "selected_features": outcome.named(outcome.support),
        "readout": head.readout,
        "train_error": scores["train"].errors[head.readout],
        "validation_error": outcome.validation_error,
        "test_error": scores["test"].errors[head.readout] if "test" in scores else None,
        **asdict(outcome.summary),
        "bandwidth": outcome.description.bandwidth,
        "fit_seconds": outcome.fit_seconds,
        "steps": len(outcome.history),
        "split": outcome.data.dataset.split,
        "classes": outcome.data.classes,
    }
    for subset, own in scores.items():
        metrics[subset] = {
            "rows": own.rows,
            **{f"{readout}_error": error for readout, error in own.errors.items()},
            "balanced_accuracy": own.balanced_accuracy,
            "confusion": own.confusion.tolist(),
        }
    if (validation := outcome.validation) is not None:
        metrics["cross_validation"] = {
            "replicates": len(validation.replicates),
            "folds": validation.validation_error.shape[1],
            "criterion": validation.criterion,
            "rule": validation.rule,
            "best": asdict(validation.best),
            "over_replicates": asdict(validation.summary()),
        }
    if (stability := outcome.stability) is not None:
        threshold = outcome.config.selection.threshold
        metrics["stability"] = {
            "subsamples": stability.subsamples,
            "threshold": threshold,
            "stable_features": outcome.named(stability.selected(threshold)),
            "false_selections_bound": stability.bound(threshold),
        }
    return metrics


def logged_metrics(outcome: Outcome) -> dict[str, float]:
    """Return the final figures under flat names that the solver's steps do not use."""
    metrics = {"k": outcome.k, "fit_seconds": outcome.fit_seconds}
    if outcome.validation_error is not None:
        metrics["validation_error"] = outcome.validation_error
    for subset, scores in outcome.scores.items():
        metrics[f"{subset}_error"] = scores.errors[outcome.head.readout]
        metrics[f"{subset}_balanced_accuracy"] = scores.balanced_accuracy
    return metrics
