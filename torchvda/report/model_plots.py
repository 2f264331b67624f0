"""Plots about one fitted model: how the solver got there and how the model classifies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from torchvda.core.errors import InputError
from torchvda.report import style
from torchvda.report.text import plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 3000
_MAX_COUNTED_CLASSES = 12


def plot_convergence(
    ax: Axes,
    series: Mapping[str, ArrayLike],
    sizes: ArrayLike | None = None,
    *,
    title: str = "Convergence",
) -> Axes:
    """Draw the solver's measures at each step, on a logarithmic scale.

    Args:
        series: One value a step by the measure's name, such as ``"objective"``. Zeros have no
            place on the scale, and are marked by triangles at its lower edge.
        sizes: The number of features at each step, shown under the step's number.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().add_subplot()
        >>> plot_convergence(ax, {"objective": [0.5, 0.2, 0.1]}).get_yscale()
        'log'
    """
    from matplotlib.lines import Line2D
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

    handles, names, zeros, steps = [], [], [], 1
    for name, values in series.items():
        values = np.asarray(values, dtype=float)
        drawable = np.isfinite(values) & (values > 0)
        steps = max(steps, len(values))
        if drawable.any() or (values == 0).any():
            x = np.arange(1, len(values) + 1)
            handles += ax.plot(x, np.where(drawable, values, np.nan), marker=".", markersize=4)
            names.append(name)
        if (values == 0).any():
            zeros.append((x[values == 0], handles[-1].get_color()))
    if any(np.isfinite(line.get_ydata()).any() for line in handles):
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        ax.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
        # The default labels are mathtext, whose parser takes longer to start than this plot.
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_locator(NullLocator())
    # Each measure has a row of its own, as several can be zero in the same step.
    for row, (x, colour) in enumerate(zeros, 1):
        height = np.full(len(x), 0.02 * row)
        ax.plot(x, height, "v", color=colour, markersize=5, transform=ax.get_xaxis_transform())
    if zeros:
        handles.append(Line2D([], [], color=style.GREY, marker="v", markersize=5, linestyle=""))
        names.append("exactly zero")
    spaced = MaxNLocator(7, integer=True).tick_values(1, max(steps, 2))
    ticks = sorted({1, *(int(tick) for tick in spaced if 1 + steps / 12 < tick <= steps)})
    ks = np.asarray([] if sizes is None else sizes, dtype=int)
    if len(ks) == steps:
        ax.set_xticks(ticks, [f"{tick}\nk={ks[tick - 1]:,}" for tick in ticks], fontsize=8)
    else:
        ax.set_xticks(ticks)
    ax.set_xlabel("step")
    style.side_legend(ax, handles, names)
    return style.finish(ax, title)


def plot_confusion(
    ax: Axes,
    matrix: ArrayLike,
    classes: Sequence[object] | None = None,
    *,
    title: str = "Confusion matrix",
) -> Axes:
    """Draw a confusion matrix, each row shaded by its shares.

    Args:
        matrix: Counts, with true classes in rows and predicted ones in columns.
        classes: The class labels.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().add_subplot()
        >>> plot_confusion(ax, [[9, 1], [2, 8]], ["benign", "malignant"]).get_ylabel()
        'true'
    """
    counts = np.asarray(matrix, dtype=float)
    if counts.ndim != 2 or counts.shape[0] != counts.shape[1]:
        raise InputError(f"matrix has the shape {counts.shape}, but a square one is needed")
    c = len(counts)
    classes = style.labels_for(classes, c, "classes")
    totals = counts.sum(axis=1, keepdims=True)
    # The square root lets rare mistakes show beside a full diagonal.
    shade = np.sqrt(counts / np.where(totals > 0, totals, 1))
    ax.imshow(shade, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    style.class_axis(ax.xaxis, classes)
    style.class_axis(ax.yaxis, classes)
    if c <= _MAX_COUNTED_CLASSES:
        for row, column in np.argwhere(counts):
            count = counts[row, column]
            ax.text(
                column,
                row,
                f"{count:.0f}" if count >= 100 else f"{count:.3g}",
                ha="center",
                va="center",
                fontsize=8,
                color="white" if shade[row, column] > 0.6 else style.INK,
            )
    ax.set_xlabel("predicted")
    ax.set_ylabel("true")
    return style.finish(ax, title)


def plot_vertex_space(
    ax: Axes,
    embedding: ArrayLike,
    y: ArrayLike,
    vertices: ArrayLike,
    epsilon: float,
    classes: Sequence[object] | None = None,
    *,
    title: str = "Samples in vertex space",
) -> Axes:
    """Draw the samples, each class's vertex, and the dead zone around it.

    Two classes lie on a line and three in a plane, so these are exact. More are projected
    orthogonally onto a plane in which the vertices form a regular polygon: a dead zone's shadow
    is then a disc of the same radius, and discs can overlap where the zones do not.

    Args:
        embedding: ``head.embed(X)``, with the shape ``(n, q)``. At most 3,000 rows are drawn.
        y: The n class indices.
        vertices: ``head.vertices``, with the shape ``(c, q)``.
        epsilon: The dead zone's radius.
        classes: The class labels.

    Example:
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().add_subplot()
        >>> plot_vertex_space(ax, [[0.9], [-1.2]], [0, 1], [[1], [-1]], 0.5).get_title()
        'Samples in vertex space'
    """
    from matplotlib.patches import Circle

    corners = np.asarray(vertices, dtype=float)
    c, q = corners.shape
    points, y = _samples(embedding, y, q, c, "embedding")
    classes, palette = style.labels_for(classes, c, "classes"), style.colours(c)
    if q == 1:
        spread = np.random.default_rng(0).uniform(-0.3, 0.3, len(y))
        points = np.column_stack([points[:, 0], y + spread])
        corners = np.column_stack([corners[:, 0], np.arange(c)])
        for (x, _), colour in zip(corners, palette, strict=True):
            ax.axvspan(x - epsilon, x + epsilon, color=colour, alpha=0.15, linewidth=0)
        ax.set_yticks([])
        ax.set_xlabel("vertex coordinate (classes spread vertically)")
    else:
        if q > 2:
            plane = _polygon_plane(corners)
            points, corners = points @ plane, corners @ plane
            ax.set_xlabel(f"projected from {q} dimensions; the arcs outline the dead zones")
        # The shadows of many zones are wide; as artists they do not set the limits of the view.
        add = ax.add_artist if q > 2 else ax.add_patch
        for corner, colour in zip(corners, palette, strict=True):
            add(Circle(corner, epsilon, fill=False, color=colour, alpha=0.35 if q > 2 else 1))
        ax.set_aspect("equal", adjustable="datalim")
    _scatter(ax, points, y, palette, classes)
    across, up = corners.T
    ax.scatter(across, up, c=palette, marker="*", s=170, edgecolors=style.INK, zorder=3)
    return style.finish(ax, title)


def decision_grid(X: ArrayLike, resolution: int = 200) -> np.ndarray:
    """Return points that cover two-feature data, with the shape ``(resolution, resolution, 2)``.

    Example:
        >>> decision_grid([[0, 0], [1, 2]], resolution=50).shape
        (50, 50, 2)
    """
    X = np.asarray(X, dtype=float)
    if X.ndim != 2 or X.shape[1] != 2:
        raise InputError(f"decision regions need two features, but X has the shape {X.shape}")
    low, high = X.min(axis=0), X.max(axis=0)
    margin = np.where(high > low, 0.05 * (high - low), 0.5)
    axes = np.linspace(low - margin, high + margin, resolution).T
    return np.stack(np.meshgrid(*axes), axis=-1)


def plot_decision_regions(
    ax: Axes,
    grid: ArrayLike,
    predicted: ArrayLike,
    X: ArrayLike,
    y: ArrayLike,
    classes: Sequence[object] | None = None,
    names: Sequence[object] | None = None,
    *,
    title: str = "Decision regions",
) -> Axes:
    """Draw two-feature samples over the class that is predicted at each point.

    Args:
        grid: ``decision_grid(X)``.
        predicted: The class index at each point: ``head.predict(grid.reshape(-1, 2))``.
        X: The samples, with the shape ``(n, 2)``. At most 3,000 rows are drawn.
        y: Their class indices.
        classes: The class labels.
        names: The two feature names.

    Example:
        >>> from matplotlib.figure import Figure
        >>> X, y = [[0, 0], [1, 2]], [0, 1]
        >>> grid = decision_grid(X)
        >>> ax = plot_decision_regions(Figure().add_subplot(), grid, grid[..., 0] > 0.5, X, y)
    """
    grid, regions = np.asarray(grid), np.asarray(predicted, dtype=int)
    if grid.ndim != 3 or 2 * regions.size != grid.size:
        raise InputError(f"{regions.size} predictions do not fit a grid of the shape {grid.shape}")
    c = int(max(regions.max(), np.max(np.asarray(y)))) + 1 if classes is None else len(classes)
    points, y = _samples(X, y, 2, c, "X")
    palette = style.colours(c)
    (left, bottom), (right, top) = grid[0, 0], grid[-1, -1]
    ax.imshow(
        0.25 * palette[regions.reshape(grid.shape[:2])] + 0.75,
        extent=(left, right, bottom, top),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    _scatter(ax, points, y, palette, style.labels_for(classes, c, "classes"))
    across, up = style.labels_for(
        ("feature 0", "feature 1") if names is None else names, 2, "names"
    )
    ax.set_xlabel(plot_text(across, 50))
    ax.set_ylabel(plot_text(up, 50))
    return style.finish(ax, title)


def _samples(
    points: ArrayLike, y: ArrayLike, columns: int, c: int, argument: str
) -> tuple[np.ndarray, np.ndarray]:
    """Check the samples and shuffle them, so that no class is always drawn on top."""
    points, y = np.asarray(points), np.asarray(y)
    if points.shape != (len(y), columns):
        raise InputError(
            f"{argument} has the shape {points.shape}, but ({len(y)}, {columns}) is needed"
        )
    if not np.isin(y, np.arange(c)).all():
        raise InputError(f"y must hold class indices from 0 to {c - 1}")
    rows = np.random.default_rng(0).choice(len(y), min(len(y), _MAX_POINTS), replace=False)
    return points[rows].astype(float), y[rows].astype(int)


def _polygon_plane(vertices: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that show a regular simplex as a regular polygon."""
    angles = 2 * np.pi * np.arange(len(vertices)) / len(vertices)
    plane = vertices.T @ np.column_stack([np.sin(angles), np.cos(angles)])
    return np.asarray(plane / np.linalg.norm(plane, axis=0))


def _scatter(
    ax: Axes, points: np.ndarray, y: np.ndarray, palette: np.ndarray, classes: Sequence[object]
) -> None:
    from matplotlib.lines import Line2D

    area = 18 if len(y) <= 500 else 7
    ax.scatter(points[:, 0], points[:, 1], c=palette[y], s=area, alpha=0.8, linewidths=0, zorder=2)
    handles = [Line2D([], [], color=colour, marker="o", linestyle="") for colour in palette]
    style.side_legend(ax, handles, classes)
