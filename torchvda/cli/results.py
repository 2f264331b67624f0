"""Writes a finished run into its folder."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from torchvda.cli import figures
from torchvda.cli.folder import METRICS, MODEL, new_results, write_record, write_table
from torchvda.cli.outcome import Outcome
from torchvda.cli.wording import run_report
from torchvda.report.page import html_report
from torchvda.report.render import render
from torchvda.report.run import RunReport
from torchvda.selection.result import CVResult
from torchvda.serving.model import save_model

Table = tuple[list[str], list[list[Any]]]


def write_results(outcome: Outcome, folder: Path) -> RunReport:
    """Write every file of the run, or none, and return what there is to say about it."""
    wanted = outcome.settings["report"]
    images = {name: render(draw) for name, draw in figures.plots(outcome)} if wanted else {}
    tables = dict(_tables(outcome))
    files = [MODEL, METRICS, *tables, *(["report.html"] if wanted else []), "config.yaml"]
    files += [f"{name}.png" for name in images]
    report = run_report(outcome, folder, files)
    data = outcome.data
    with new_results(folder) as stage:
        save_model(
            stage / MODEL, outcome.raw_head, data.columns, data.classes, data.dataset.encoder
        )
        write_record(stage / METRICS, {**_metrics(outcome), "files": files})
        for name, table in tables.items():
            write_table(stage / name, *table)
        for name, image in images.items():
            (stage / f"{name}.png").write_bytes(image)
        if wanted:
            (stage / "report.html").write_text(html_report(report, images), encoding="utf-8")
        config = yaml.safe_dump(outcome.settings, sort_keys=False)
        (stage / "config.yaml").write_text(config, encoding="utf-8")
    return report


def _metrics(outcome: Outcome) -> dict[str, Any]:
    head, scores = outcome.head, outcome.scores
    metrics: dict[str, Any] = {
        "dataset": outcome.data.dataset.name,
        "k": outcome.k,
        "selected_features": outcome.named(outcome.support),
        "readout": head.readout,
        "train_error": scores["train"].errors[head.readout],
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
        threshold = outcome.settings["selection"]["threshold"]
        metrics["stability"] = {
            "subsamples": stability.subsamples,
            "threshold": threshold,
            "stable_features": outcome.named(stability.selected(threshold)),
            "false_selections_bound": stability.bound(threshold),
        }
    return {**metrics, "notes": outcome.notes, "settings": outcome.settings}


def _tables(outcome: Outcome) -> Iterator[tuple[str, Table]]:
    yield "features.csv", _features(outcome)
    if outcome.validation is not None:
        yield "cross_validation.csv", _curves(outcome.validation)
    if outcome.path is not None:
        yield "path.csv", _path(outcome)


def _features(outcome: Outcome) -> Table:
    """List the columns in use, the heaviest first, with their slopes in each class's score."""
    support = outcome.support
    slopes = outcome.description.slopes.numpy()
    columns: dict[str, Any] = {
        "feature": [outcome.features[column] for column in support],
        "column": [outcome.columns[column] for column in support],
        "weight": outcome.weights,
    }
    if outcome.frequencies is not None:
        columns["frequency"] = outcome.frequencies[support]
    if outcome.stability is not None:
        columns["stability"] = outcome.stability.frequencies[support]
    for label, row in zip(outcome.data.classes, slopes, strict=True):
        columns[f"coefficient_{label}"] = row
    order = np.argsort(-outcome.weights, kind="stable")
    return list(columns), [[values[i] for values in columns.values()] for i in order]


def _curves(validation: CVResult) -> Table:
    subsets = ["train", "validation", *(["test"] if validation.test_error is not None else [])]
    tuned = list(validation.settings[0].changes())
    header = ["k", *tuned, *(f"{s}_{end}" for s in subsets for end in ("median", "low", "high"))]
    rows = []
    for setting in validation.settings:
        curves = [validation.curve(subset, setting) for subset in subsets]
        for k, *intervals in zip(validation.sizes, *curves, strict=True):
            ends = [end for interval in intervals for end in asdict(interval).values()]
            rows.append([k, *setting.changes().values(), *ends])
    return header, rows


def _path(outcome: Outcome) -> Table:
    """List each size's columns, one a row; a size with no features still has its row."""
    path, rows = outcome.path, []
    assert path is not None
    for k, objective, support in zip(path.sizes, path.objectives, path.supports, strict=True):
        norms = path.coefficients(k)[support].norm(dim=1).tolist()
        kept = zip(support.tolist(), norms, strict=True)
        used = [[outcome.features[j], outcome.columns[j], norm] for j, norm in kept]
        rows += [[k, objective, *entry] for entry in used or [["", "", ""]]]
    return ["k", "objective", "feature", "column", "weight"], rows
