"""The benchmark's plot: times, and errors against torchvda's."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.datasets import TALL, WIDE, WIDE_SIZES
from benchmarks.methods import METHODS, OURS
from benchmarks.ratios import peer_seconds
from benchmarks.results import Results
from benchmarks.tables import mean_at
from torchvda.report import style

_COLOURS = dict(
    zip(METHODS, (style.INK, style.BLUE, style.ORANGE, style.GREEN, style.PURPLE), strict=True)
)
#: Each method has its own line within a row, so that equal values do not hide each other.
_OFFSETS = dict(zip(METHODS, np.linspace(-0.24, 0.24, len(METHODS)), strict=True))


def save_figure(results: Results, file: Path) -> None:
    """Draw the three panels into a PNG file."""
    figure = Figure((12, 5), dpi=110, layout="constrained")
    path, cv, error = figure.subplots(1, 3)
    _times(path, results, "path", "Whole path")
    _times(cv, results, "cv", "Cross validation")
    _errors(error, results)
    handles = [
        Line2D([], [], color=colour, marker="D" if method == OURS else "o", ls="", label=method)
        for method, colour in _COLOURS.items()
    ]
    stopped = "not finished: takes longer than this"
    handles.append(Line2D([], [], color=style.INK, marker=">", mfc="none", ls="", label=stopped))
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.savefig(file)


def _times(ax: Axes, results: Results, suite: str, title: str) -> None:
    found = results.of(suite)
    names = [name for name in (*TALL, *WIDE) if name in found]
    for row, name in enumerate(names):
        for method, record in found[name].items():
            if (timed := peer_seconds(record)) is not None:
                seconds, bound = timed
                marker = ">" if bound else "D" if method == OURS else "o"
                face = "none" if bound else None
                ax.plot(seconds, row + _OFFSETS[method], marker, color=_COLOURS[method], mfc=face)
    if ax.lines:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    _rows(ax, names, "seconds", title)


def _errors(ax: Axes, results: Results) -> None:
    found = results.of("accuracy")
    cases = {f"{n}, k = {k}": ([n], k) for n in TALL if n in found for k in TALL[n][1]}
    if wide := [name for name in WIDE if name in found]:
        cases |= {f"microarrays, k = {k}": (wide, k) for k in WIDE_SIZES}
    for row, (names, k) in enumerate(cases.values()):
        means = {
            (method, measure): 100 * np.mean([mean_at(found[n], method, measure, k) for n in names])
            for method in METHODS
            for measure in ("error", "refit_error")
        }
        for method in METHODS[1:]:
            gap = (
                np.fmin(means[method, "error"], means[method, "refit_error"]) - means[OURS, "error"]
            )
            ax.plot(gap, row + _OFFSETS[method], "o", color=_COLOURS[method], markersize=5)
    ax.axvline(0, color=style.INK, linewidth=1)
    ax.set_xscale("symlog", linthresh=2)
    low, high = ax.get_xlim()
    ticks = [tick for tick in (-20, -10, -5, -2, -1, 0, 1, 2, 5, 10, 20) if low <= tick <= high]
    ax.set_xticks(ticks, map(str, ticks))
    label = "points above torchvda (< 0: peer wins)"
    label += "\n(lassos: better of plain and refit)"
    _rows(ax, list(cases), label, "Test error at the same k")


def _rows(ax: Axes, names: list[str], label: str, title: str) -> None:
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    for row in range(0, len(names), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=style.GREY, alpha=0.2, linewidth=0)
    ax.set_xlabel(label)
    style.finish(ax, title)
