"""Which plots a run gets, and their numbers. A plot that would say nothing is left out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from torchvda.report import plots as draw
from torchvda.report import style
from torchvda.report.content import READOUT_NAMES
from torchvda.report.render import HEIGHT, WIDTH, render
from torchvda.study.record import DENSE_VALUES, Record

_HEAT_MAP_ROWS = 50
#: Fewer rows give a calibration plot of a single point.
_CALIBRATION_ROWS = 20
#: The inches that a heat map needs for its margins.
_MARGINS = 2.2


@dataclass(frozen=True)
class Plot:
    """A picture that is yet to be drawn: its name, what draws it, and its size in inches."""

    name: str
    draw: Callable[[Any], object]
    width: float = WIDTH
    height: float = HEIGHT


def images(record: Record) -> dict[str, bytes]:
    """Return the PNG file of each plot that applies, by its name."""
    plots = *_size(record), *_features(record), *_classes(record), *_space(record), *_fit(record)
    return {plot.name: render(plot.draw, plot.width, plot.height) for plot in plots}


def _size(record: Record) -> Iterator[Plot]:
    validation, k = record.validation, record.k
    if validation is not None and record.compares_sizes:
        best, compact = validation.least, validation.compact
        at = validation.settings.index(best.setting), validation.sizes.index(best.k)
        measure = "balanced error" if validation.criterion == "balanced" else "error"
        tuned = ", at each size's best settings" * (len(validation.settings) > 1)
        curve = partial(
            draw.plot_size_choice,
            sizes=validation.sizes,
            errors=validation.validation_error.mean(axis=(0, 1)).min(axis=0),
            best=best.k,
            compact=compact.k,
            limit=best.validation_error + validation.standard_error[at],
            title=f"Validation {measure} against k{tuned}",
        )
        yield Plot("error_curve", curve, 5.6, 3.8)
        if len(own := [choice.k for choice in validation.choices]) > 1:
            yield Plot("best_k", partial(draw.plot_best_k, best=own, chosen=k))
    if record.path is not None and len(record.path) > 1:
        norms = np.zeros((len(record.path), len(record.columns)), np.float32)
        for row, model in zip(norms, record.path, strict=True):
            row[model.support] = model.weights
        sizes = [model.k for model in record.path]
        lines = partial(draw.plot_coefficient_path, sizes=sizes, coefficients=norms)
        yield Plot("coefficient_path", partial(lines, names=record.columns, chosen=k))


def _features(record: Record) -> Iterator[Plot]:
    if not len(record.support):
        return
    if not record.kernel:
        places = np.argsort(-record.weights, kind="stable")[:_HEAT_MAP_ROWS]
        columns, cut = record.support[places], len(places) < len(record.support)
        heat = partial(
            draw.plot_class_means,
            means=record.importance.class_means[:, places],
            names=[record.columns[column] for column in columns],
            classes=record.classes,
            own=None if record.class_features is None else record.description.coef[columns].T != 0,
            title=f"Class means of the {f'{len(places)} heaviest' if cut else 'chosen'} features",
        )
        width = max(WIDTH, _inches(record) + 0.8)
        yield Plot("class_means", heat, width, max(HEIGHT, _MARGINS + style.LINE * len(places)))
    if record.keeps_all:
        return
    bars = partial(draw.plot_selection_frequencies, names=record.columns, selected=record.support)
    if record.frequencies is not None:
        yield Plot("selection_frequencies", partial(bars, frequencies=record.frequencies))
    if record.stability is not None:
        bars = partial(
            bars, frequencies=record.stability.frequencies, threshold=record.plan.threshold
        )
        yield Plot("stability", partial(bars, title="Stability selection"))


def _classes(record: Record) -> Iterator[Plot]:
    rows, where = record.held_out, record.held_out_name
    if rows is None and "train" not in record.scores:
        return
    matrix = record.scores["train"].confusion if rows is None else rows.confusion
    title = f"Confusion on the {'training rows' if rows is None else where}"
    confusion = partial(draw.plot_confusion, matrix=matrix, classes=record.classes, title=title)
    yield Plot("confusion", confusion, max(WIDTH, _inches(record)), max(HEIGHT, _inches(record)))
    if rows is None or not len(record.support):
        return
    given: dict[str, Any] = {"probabilities": rows.probabilities.numpy(), "y": rows.y}
    if record.decision is not None:
        given["positive"] = record.decision.positive
    if len(np.unique(rows.y)) > 1:
        title = f"ROC curves on the {where}"
        yield Plot("roc", partial(draw.plot_roc, **given, classes=record.classes, title=title))
    if len(rows.y) >= _CALIBRATION_ROWS:
        title = f"Calibration on the {where}"
        if record.decision is not None:
            title = f"Calibration of {record.classes[record.decision.positive]} on the {where}"
        yield Plot("calibration", partial(draw.plot_calibration, **given, title=title))


def _inches(record: Record) -> float:
    """Return the length of a side that names every class."""
    return _MARGINS + style.LINE * min(len(record.classes), style.MAX_NAMED_CLASSES)


def _space(record: Record) -> Iterator[Plot]:
    points, head, classes = record.points, record.head, record.classes
    # Without a legend, nobody can tell which class a point belongs to.
    if points is None or not len(record.support) or len(classes) > style.MAX_LEGEND:
        return
    X, y = points.X, points.y
    with torch.no_grad():
        embedding = head.embed(torch.from_numpy(X)).numpy()
    space = partial(draw.plot_vertex_space, embedding=embedding, y=y, classes=classes)
    space = partial(space, vertices=head.vertices.numpy(), epsilon=record.summary.epsilon)
    title = f"{points.subset.capitalize()} rows in vertex space"
    yield Plot("vertex_space", partial(space, title=title))

    # A model that keeps two features has a plane of its own, whatever the others are.
    plane = record.support if X.shape[1] != 2 and not record.kernel else np.arange(X.shape[1])
    if len(plane) == 2 and X.shape[1] * 200**2 <= DENSE_VALUES:
        grid = draw.decision_grid(X[:, plane])
        everywhere = np.zeros((grid.size // 2, X.shape[1]))
        everywhere[:, plane] = grid.reshape(-1, 2)
        regions = partial(
            draw.plot_decision_regions,
            grid=grid,
            predicted=head.predict_scores(everywhere, None).argmax(1).numpy(),
            X=X[:, plane],
            y=y,
            classes=classes,
            names=[record.inputs[column] for column in plane],
            title=f"Decision regions, {READOUT_NAMES[head.readout]} readout",
        )
        yield Plot("decision_regions", regions)


def _fit(record: Record) -> Iterator[Plot]:
    if len(steps := record.history) > 1:
        series: dict[str, list[float]] = {
            "rho": [step.rho for step in steps],
            "distance from the set": [step.distance for step in steps],
            "objective": [step.objective for step in steps],
            "MM updates": [step.updates for step in steps],
        }
        sizes = [step.size for step in steps]
        yield Plot("convergence", partial(draw.plot_convergence, series=series, sizes=sizes))
