"""The paper's figures: sparse recovery, cross-validated paths, and the stability of k."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from reproduction.paper import ROWS
from reproduction.studies import Record, configured, saved
from torchvda import fit_path

_COLOURS = {1: "#0072b2", 3: "#e69f00", 10: "#009e73"}
_STYLES = {1: ":", 3: "-"}


def recovery(n: int, d: int, sigma: int) -> dict[str, NDArray[np.float64]]:
    """Return the error, relative MSE and rates of right and wrong calls at every size."""
    shape = f"dataset.n_train={n}", f"dataset.d={d}", f"dataset.sigma={sigma}"
    _, data, head = configured(["dataset=10clouds", "experiment=paper", *shape])
    truth, (X, y, _) = data.dataset.true_coef, data.train
    assert truth is not None and data.scale is not None
    path, causal, rows = fit_path(head, X, y, "all"), truth.any(1), []
    for k in path.sizes:
        B = path.coefficients(k).numpy() / data.scale[:, None]
        error = 100 * np.mean(path.model(k).predict(X).numpy() != y)
        mse = ((B - truth) ** 2).sum() / (truth**2).sum() / len(B)
        used = np.abs(B).sum(1) > 0
        rows.append((k, error, mse, used[~causal].mean(), used[causal].mean()))
    return dict(zip(("k", "error", "mse", "false", "true"), np.array(rows).T, strict=True))


def _recovery_figure(quick: bool) -> Figure:
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    for axes, n in zip(figure.subplots(2, 3), (100, 1000), strict=True):
        for d, sigma in [(3, 1)] if quick else itertools.product(_STYLES, _COLOURS):
            curves = recovery(n, d, sigma)
            style = {
                "color": _COLOURS[sigma],
                "linestyle": _STYLES[d],
                "label": f"d={d}, σ={sigma}",
            }
            for ax, (x, y) in zip(
                axes, (("k", "error"), ("k", "mse"), ("false", "true")), strict=True
            ):
                ax.plot(curves[x], curves[y], **style)
        for ax in axes[:2]:
            ax.axvline(10, color="0.6", linewidth=0.8)
        axes[0].set(xlabel="k", ylabel="training error (%)", title=f"n = {n}")
        axes[1].set(xlabel="k", ylabel="relative MSE", yscale="log")
        axes[2].set(xlabel="false positive rate", ylabel="true positive rate")
    axes[2].legend(frameon=False)
    return figure


def _path_panel(ax: Any, record: Record) -> None:
    sizes = record["sizes"]
    low, median, high = (
        [100 * point[key] for point in record["curve"]] for key in ("low", "median", "high")
    )
    ends = record["k"]["low"], record["k"]["high"]
    ax.plot(ends, [0.3 * min(median)] * 2, "|-", color="0.4", label="95% of the replicates' best k")
    ax.axvline(record["k"]["median"], color="0.4", linewidth=0.8, label="median best k")
    # Replicates reuse the same rows, so their spread must not look like a confidence band.
    ax.plot(sizes, low, ":", color=_COLOURS[1], label="spread over replicates")
    ax.plot(sizes, high, ":", color=_COLOURS[1])
    ax.plot(sizes, median, color=_COLOURS[1])
    ax.set(xlabel="k", ylabel="validation error (%)", ylim=(0, 4 * min(median)))
    ax.legend(framealpha=1, edgecolor="none")


def _stability_panel(ax: Any, record: Record) -> None:
    bins = np.geomspace(0.9, record["sizes"][0] * 1.1, 20)
    ax.hist(np.maximum(record["best_sizes"], 1), bins, color=_COLOURS[1])
    ax.set(xscale="log", xlabel="best k", ylabel="replicates")


def draw_all(folder: Path, quick: bool) -> list[Path]:
    """Save the figures for which there are results, and return their files."""
    figures = {"recovery": _recovery_figure(quick)}
    paths = [row for row in ROWS if row.name in (("zoo",) if quick else ("splice", "optdigits"))]
    stability = [row for row in ROWS if (row.name == "iris" if quick else row.table == "cancer")]
    for name, rows, panel in (
        ("paths", paths, _path_panel),
        ("stability", stability, _stability_panel),
    ):
        found = {row.name: record for row in rows if (record := saved(folder, row, "paper"))}
        if found:
            columns, lines = min(len(found), 3), -(-len(found) // 3)
            figures[name] = Figure(figsize=(11, 3.2 * lines), layout="constrained")
            for place, (title, record) in enumerate(found.items(), 1):
                panel(figures[name].add_subplot(lines, columns, place, title=title), record)
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=90)
    return [folder / f"{name}.png" for name in figures]
