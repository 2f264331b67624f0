"""Which plots a run gets, and the numbers behind each."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch

from torchvda.data.standardization import dense
from torchvda.report import plots as draw
from torchvda.report.run import READOUT_NAMES
from torchvda.run.outcome import Outcome

Plots = Iterator[tuple[str, Callable[[Any], object]]]

_POINTS = 2000
_DENSE_VALUES = 20_000_000
_MEASURES = {"objective": "objective", "loss": "loss", "distance": "distance", "rho": "rho"}


def plots(outcome: Outcome) -> Plots:
    """Yield the name of each plot that applies, with a function that draws it on given axes."""
    yield from _selection(outcome)
    yield from _model(outcome)
    measures = {**_MEASURES, "gradient norm": "gradient_norm"}
    series = {n: [getattr(step, key) for step in outcome.history] for n, key in measures.items()}
    sizes = [step.size for step in outcome.history]
    yield "convergence", partial(draw.plot_convergence, series=series, sizes=sizes)


def _selection(outcome: Outcome) -> Plots:
    validation, path, k = outcome.validation, outcome.path, outcome.k
    bars = partial(draw.plot_selection_frequencies, names=outcome.columns, selected=outcome.support)
    if validation is not None:
        if len(validation.sizes) > 1:
            setting = validation.settings.index(validation.best.setting)
            errors = {
                subset: values[:, :, setting].mean(axis=1)
                for subset in ("train", "validation", "test")
                if (values := getattr(validation, f"{subset}_error")) is not None
            }
            measure = "Balanced error" if validation.criterion == "balanced" else "Error"
            title = f"{measure} against k, {READOUT_NAMES[validation.readout]} readout"
            curve = partial(draw.plot_error_curve, sizes=validation.sizes, errors=errors)
            yield "error_curve", partial(curve, chosen=k, title=title)
            if len(best := [choice.k for choice in validation.choices]) > 1:
                yield "best_k", partial(draw.plot_best_k, best=best, chosen=k)
        yield "selection_frequencies", partial(bars, frequencies=outcome.frequencies)
    if outcome.stability is not None:
        threshold = outcome.config.selection.threshold
        bars = partial(bars, frequencies=outcome.stability.frequencies, threshold=threshold)
        yield "stability", partial(bars, title="Stability selection")
    if path is not None:
        norms = np.zeros((len(path), len(outcome.columns)), np.float32)
        for row, model in zip(norms, path, strict=True):
            row[model.support] = model.weights
        sizes = [model.k for model in path]
        lines = partial(draw.plot_coefficient_path, sizes=sizes, coefficients=norms)
        yield "coefficient_path", partial(lines, names=outcome.columns, chosen=k)


def _model(outcome: Outcome) -> Plots:
    data, head, classes = outcome.data, outcome.head, outcome.data.classes
    subset = "test" if "test" in outcome.scores else "train"
    rule = f"{READOUT_NAMES[head.readout]} readout"
    matrix, title = outcome.scores[subset].confusion, f"Confusion on the {subset} rows, {rule}"
    yield "confusion", partial(draw.plot_confusion, matrix=matrix, classes=classes, title=title)

    rows = data.test if data.test is not None and len(data.test.y) else data.train
    count = min(len(rows.y), _POINTS, max(_DENSE_VALUES // len(data.columns), 1))
    picked = np.sort(np.random.default_rng(0).choice(len(rows.y), count, replace=False))
    sample, y = rows.X[picked], np.asarray(rows.y[picked])
    X = np.array(dense(sample), dtype=float)
    if data.mean is not None and data.scale is not None:
        X = X * data.scale + data.mean
    with torch.no_grad():
        embedding = head.embed(torch.from_numpy(X)).numpy()
    space = partial(draw.plot_vertex_space, embedding=embedding, y=y, classes=classes)
    space = partial(space, vertices=head.vertices.numpy(), epsilon=outcome.summary.epsilon)
    yield "vertex_space", partial(space, title=f"{subset.capitalize()} rows in vertex space")

    # A linear model that keeps two features has a plane of its own, whatever the others are.
    plane = outcome.support if X.shape[1] != 2 and not outcome.kernel else np.arange(X.shape[1])
    if len(plane) == 2 and X.shape[1] * 200**2 <= _DENSE_VALUES:
        grid = draw.decision_grid(X[:, plane])
        points = np.zeros((grid.size // 2, X.shape[1]))
        points[:, plane] = grid.reshape(-1, 2)
        yield (
            "decision_regions",
            partial(
                draw.plot_decision_regions,
                grid=grid,
                predicted=head.predict(points).numpy(),
                X=X[:, plane],
                y=y,
                classes=classes,
                names=[data.columns[column] for column in plane],
                title=f"Decision regions, {rule}",
            ),
        )
