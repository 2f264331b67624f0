"""The plots. Each draws arrays on a matplotlib ``ax`` and returns it."""

from torchvda.report.model_plots import (
    decision_grid,
    plot_confusion,
    plot_convergence,
    plot_decision_regions,
    plot_vertex_space,
)
from torchvda.report.panel_plots import plot_class_means, plot_size_choice
from torchvda.report.score_plots import plot_calibration, plot_roc
from torchvda.report.selection_plots import (
    plot_best_k,
    plot_coefficient_path,
    plot_error_curve,
    plot_selection_frequencies,
)

__all__ = [
    "decision_grid",
    "plot_best_k",
    "plot_calibration",
    "plot_class_means",
    "plot_coefficient_path",
    "plot_confusion",
    "plot_convergence",
    "plot_decision_regions",
    "plot_error_curve",
    "plot_roc",
    "plot_selection_frequencies",
    "plot_size_choice",
    "plot_vertex_space",
]
