import io
import pickle
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from torchvda.core.errors import InputError
from torchvda.core.simplex import simplex_vertices
from torchvda.report import figures, plots
from torchvda.report.render import render

# Each would raise, vanish or warn if matplotlib were given it as it is.
NAMES = [r"$\notacommand{$", "_private", "\x1b腫瘍"]
POINTS = np.random.default_rng(0).normal(size=(12, 2))
Y = np.arange(12) % 3
GRID = plots.decision_grid(POINTS, 8)
TRIANGLE = simplex_vertices(3).numpy()
PLOTS = {
    "error_curve": {"sizes": [4000, 5, 0], "errors": {NAMES[0]: [0.1, 0.2, 0.5]}, "chosen": 5},
    "coefficient_path": {"sizes": [3, 0], "coefficients": [[1, 2, 3], [0, 0, 0]], "names": NAMES},
    "selection_frequencies": {"frequencies": [0.2, 1, 0.5], "names": NAMES, "selected": [1]},
    "best_k": {"best": [7]},
    "size_choice": {"sizes": [4000, 5, 0], "errors": [0.1, 0.2, 0.5], "best": 4000, "compact": 5},
    "class_means": {"means": np.diag([1, np.nan, -3]), "names": NAMES, "classes": NAMES},
    "roc": {"probabilities": np.eye(3)[Y], "y": Y, "classes": NAMES},
    "calibration": {"probabilities": np.eye(3)[Y], "y": Y},
    "confusion": {"matrix": [[3, 1, 0], [0, 0, 0], [0, 0, 2]], "classes": NAMES},
    "convergence": {"series": {"loss": [0.0, 0.0], NAMES[0]: [np.nan, 1.0]}, "sizes": [9, 4]},
    "vertex_space": {
        "embedding": POINTS,
        "y": Y,
        "vertices": TRIANGLE,
        "epsilon": 0.5,
        "classes": NAMES,
    },
    "decision_regions": {
        "grid": GRID,
        "predicted": np.zeros(64),
        "X": POINTS,
        "y": Y,
        "names": NAMES[:2],
    },
}


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_renders_awkward_names_whatever_the_users_style(name):
    draw = partial(getattr(plots, f"plot_{name}"), **PLOTS[name], title=NAMES[0])
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        image = np.asarray(Image.open(io.BytesIO(render(pickle.loads(pickle.dumps(draw))))))
    edges = np.concatenate([image[0], image[-1], image[:, 0], image[:, -1]])
    assert (edges == 255).all(), "something is cut off"
    assert image.min() == 0


def test_drawing_needs_neither_torch_nor_pyplot():
    code = (
        "import sys, torchvda.report.plots, torchvda.report.page, torchvda.report.summary\n"
        "from torchvda.report.render import warm_up\n"
        "assert 'matplotlib' not in sys.modules\n"
        "warm_up()\n"
        "print({'torch', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_error_curve_shows_the_median_and_quantiles_in_order_of_size(ax):
    errors = np.column_stack([np.linspace(0, 0.4, 41), np.full(41, 0.5)])
    assert plots.plot_error_curve(ax, [8, 2], {"validation": errors}, chosen=8) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[2, 50], [8, 20]])
    band = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 8, 1]), [1, 39])
    assert legend(ax) == ["chosen k = 8", "validation"]
    assert not len(ax.collections[0].get_facecolor()), "a filled band would look like an interval"


def test_the_heat_map_sorts_features_by_their_class_and_marks_own_sets(ax):
    plots.plot_class_means(ax, [[-1, 2], [1, 0]], ["u", "v"], "ab", own=[[0, 1], [0, 0]])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["v", "u"]
    assert ax.images[0].get_array().tolist() == [[2, 0], [-1, 1]]
    assert ax.collections[0].get_offsets().tolist() == [[0, 0]]


def test_roc_and_calibration_show_what_the_probabilities_achieve(ax):
    second, y = np.repeat([0.6, 0.9], 10), np.repeat([0, 1, 0, 1], [5, 5, 2, 8])
    shares = np.column_stack([1 - second, second])
    plots.plot_roc(ax, shares, y, ["no", "yes"])
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [2 / 7, 8 / 13], [1, 1]], 1e-6)
    assert legend(ax) == ["yes (0.66)"]
    points = plots.plot_calibration(Figure().add_subplot(), shares, y).lines[0].get_xydata()
    np.testing.assert_allclose(points, [[0.6, 0.5], [0.9, 0.8]])


def test_coefficient_path_draws_norms_and_names_the_largest_at_the_chosen_size(ax):
    coefficients = [[[6, 8], [0, 1], [0, 0]], [[0, 0], [3, 4], [0, 0]]]
    plots.plot_coefficient_path(ax, [2, 1], coefficients, ["a", "_b", "never"], chosen=1)
    assert [line.get_ydata().tolist() for line in ax.lines[:2]] == [[5, 1], [0, 10]]
    assert legend(ax) == ["chosen k = 1", " _b", "a"]


def test_frequencies_are_sorted_and_say_what_is_left_out(ax):
    plots.plot_selection_frequencies(ax, [0.25, 0, 1, 0.5], list("abcd"), top=2)
    assert [bar.get_width() for bar in ax.patches] == [100, 50]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["c", "d"]
    assert "top 2 of 3" in ax.get_xlabel()


def test_a_large_model_shows_where_its_frequencies_fall_off(ax):
    plots.plot_selection_frequencies(ax, [0.25, 1, 1, 1, 0], selected=[1, 2], top=2)
    everything, in_the_model = (patch.get_data().values.tolist() for patch in ax.patches)
    assert everything == [100, 100, 100, 25] and in_the_model == [100, 100, 0, 0]


def test_best_k_counts_replicates(ax):
    plots.plot_best_k(ax, [5, 9, 5, 5])
    assert ax.lines[0].get_xydata().tolist() == [[5, 3], [9, 1]]


def test_confusion_has_true_classes_in_rows(ax):
    plots.plot_confusion(ax, [[1500, 2], [0, 7]])
    cells = {text.get_position(): text.get_text() for text in ax.texts}
    assert cells == {(0, 0): "1500", (1, 0): "2", (1, 1): "7"}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("predicted", "true")


@pytest.mark.parametrize(("c", "per_class"), [(3, False), (3, True), (7, False)])
def test_samples_in_a_dead_zone_are_drawn_inside_its_circle(ax, c, per_class):
    vertices, y = simplex_vertices(c, per_class=per_class).numpy(), np.arange(2100) % c
    offsets = np.random.default_rng(0).normal(size=(len(y), vertices.shape[1]))
    offsets *= 0.1 / np.linalg.norm(offsets, axis=1, keepdims=True)
    plots.plot_vertex_space(ax, vertices[y] + offsets, y, vertices, 0.1)
    centres = np.array([circle.center for circle in ax.patches])
    gaps = np.linalg.norm(ax.collections[0].get_offsets()[:, None] - centres, axis=2).min(axis=1)
    assert 0.09 < gaps.max() <= 0.1 + 1e-9
    assert [circle.radius for circle in ax.patches] == [0.1] * c


def test_two_classes_get_bands_on_a_line(ax):
    plots.plot_vertex_space(ax, [[0.9], [-0.2]], [0, 1], [[1], [-1]], 0.25)
    assert [(band.get_x(), band.get_width()) for band in ax.patches] == [(0.75, 0.5), (-1.25, 0.5)]


def test_decision_regions_are_the_right_way_round(ax):
    X = np.array([[0.0, 100.0], [1.0, 300.0]])
    grid = plots.decision_grid(X, 10)
    plots.plot_decision_regions(ax, grid, grid.reshape(-1, 2)[:, 1] > 250, X, [0, 1])
    image = ax.images[0]
    np.testing.assert_allclose(image.get_extent(), [-0.05, 1.05, 90, 310])
    pixels = image.get_array()
    assert image.origin == "lower"
    assert (pixels[:7] == pixels[0, 0]).all() and (pixels[-1] != pixels[0]).any()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("error_curve", {"sizes": [1, 2]}, r"\(replicates, 2\) is needed"),
        ("coefficient_path", {"names": ["a"]}, "names has 1 entries, but 3"),
        ("selection_frequencies", {"frequencies": [[1.0]]}, r"\(p,\) is needed"),
        ("best_k", {"best": []}, "best is empty"),
        ("confusion", {"matrix": [[1, 2]]}, "square"),
        ("vertex_space", {"y": Y + 1}, "class indices from 0 to 2"),
        ("decision_regions", {"predicted": [0]}, "do not fit a grid"),
    ],
)
def test_mismatched_input_is_named(ax, name, change, message):
    with pytest.raises(InputError, match=message):
        getattr(plots, f"plot_{name}")(ax, **PLOTS[name] | change)


def test_a_runs_convergence_plot_shows_the_annealing_and_its_end_at_distance_zero():
    rows = [(40, 0.02, 0.3, 0.5, 2), (25, 0.04, 0.01, 0.6, 3), (20, 0.08, 0.0, 0.7, 4)]
    names = "size", "rho", "distance", "objective", "updates"
    history = [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in rows]
    (plot,) = figures._fit(SimpleNamespace(history=history))
    ax = plot.draw(Figure().add_subplot())
    *lines, zero = ax.get_lines()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["rho", "distance from the set", "objective", "MM updates", "exactly zero"]
    drawn = np.nan_to_num([line.get_ydata() for line in lines])
    np.testing.assert_array_equal(drawn.T, np.array(rows)[:, 1:])
    assert zero.get_xdata().tolist() == [3] and zero.get_color() == lines[1].get_color()
