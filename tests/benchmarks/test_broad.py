import gzip
import re
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression

from benchmarks import broad_tables, measure, own_tables
from benchmarks.datasets import broad_splits, fashion_mnist
from benchmarks.launch import Worker
from benchmarks.main import main
from benchmarks.methods import adapter
from benchmarks.options import Options
from benchmarks.publish import TABLES
from benchmarks.results import Results
from benchmarks.simulations import Simulation
from benchmarks.suites import parts
from torchvda import InputError, SparseVDA

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark runs on Linux")


def took(seconds, **facts):
    return {"status": "ok", "seconds": [seconds], **facts}


def over(limit, **facts):
    return {"status": "over", "limit": limit, **facts}


def filled(folder, suite, records):
    for dataset, by_method in records.items():
        for method, facts in by_method.items():
            Results(folder).add({"suite": suite, "dataset": dataset, "method": method, **facts})
    return Results(folder)


@pytest.fixture
def folder(tmp_path):
    """One set of counts with two test folds, labels that are not indices, and a constant column."""
    rng = np.random.default_rng(0)
    y = np.arange(150) % 3
    X = rng.poisson(2 + 2 * np.eye(30)[y]) * (np.arange(30) < 29)
    (tmp_path / "sets").mkdir()
    fold = np.repeat([0, 1, -1, -1, -1], 30)
    np.savez(tmp_path / "sets" / "mine.npz", X=X.astype(np.uint8), y=5 + 2 * y, fold=fold)
    return tmp_path / "sets"


def test_each_fold_is_a_test_set_and_all_other_rows_train(folder):
    X = np.load(folder / "mine.npz")["X"][:, :29].astype(float)
    _, second = broad_splits(folder / "mine.npz")
    train = np.delete(X, slice(30, 60), axis=0)
    np.testing.assert_allclose(second.X_test, (X[30:60] - train.mean(0)) / train.std(0))
    assert second.y.tolist() == [0, 1, 2] * 40


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fold": None}, "arrays X, y and fold"),
        ({"y": [0, 1]}, "one y and one fold for each row"),
        ({"X": np.full((4, 2), np.nan)}, "finite matrix"),
        ({"fold": [-1, -1, -2, -1]}, "fold >= 0"),
        ({"fold": [0] * 4}, "other rows to train on"),
    ],
)
def test_a_file_of_another_form_is_refused_by_name(tmp_path, change, message):
    arrays = {"X": np.eye(4), "y": [0, 1, 0, 1], "fold": [0, 0, 1, 1]} | change
    np.savez(tmp_path / "odd.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(InputError, match=f"odd.npz .*{message}"):
        next(broad_splits(tmp_path / "odd.npz"))


@pytest.mark.slow
def test_any_folder_is_measured_and_a_later_run_keeps_the_peers(folder, tmp_path):
    common = [f"broad={folder}", f"output={tmp_path}", "threads=1", "repeats=1"]
    assert main([*common, "suites=broad-errors,nonlinear", "methods=mrmr"]) == 0
    assert main([*common, "suites=broad-errors,broad-fit,broad-cv", "methods=torchvda"]) == 0
    results = Results(tmp_path)
    records = results.of("broad-errors")["mine"]
    assert records["mrmr"]["features"] == records["torchvda"]["features"] == [[10, 20, 29]] * 2
    _, data = broad_splits(folder / "mine.npz")
    head = SparseVDA(29, 3, 10).fit(data.X, data.y)
    refit = LogisticRegression().fit(data.X[:, head.support], data.y)
    ours = records["torchvda"]
    assert ours["error"][1][0] == (head.predict(data.X_test).numpy() != data.y_test).mean()
    wrong = refit.predict(data.X_test[:, head.support]) != data.y_test
    assert ours["refit_error"][1][0] == wrong.mean()
    assert results.of("broad-fit")["mine"]["torchvda"]["reached"] == 20
    assert "| mine | 120 × 29, 3 |" in (tmp_path / "tables.md").read_text(encoding="utf-8")


def test_suites_without_their_data_are_skipped_with_a_reason(tmp_path, capsys):
    filled(tmp_path, "kernel", {"splice": {"svc": over(1)}})
    options = "suites=broad-fit,official datasets=fashion-mnist fashion=absent"
    assert main([*options.split(), f"output={tmp_path}"]) == 0
    printed = capsys.readouterr().out
    assert "broad-fit is skipped, as it needs" in printed and "fashion=absent is not a" in printed


def test_two_runs_can_share_a_results_folder(tmp_path):
    for results, method in [(Results(tmp_path), "lassonet"), (Results(tmp_path), "torchvda")]:
        results.add({"suite": "nonlinear", "dataset": "a", "method": method})
    assert list(Results(tmp_path).of("nonlinear")["a"]) == ["lassonet", "torchvda"]


def test_mrmr_follows_its_definition():
    data, _ = Simulation(200, 30, 3, 0.9).draw(0)
    F, correlation = f_classif(data.X, data.y)[0], np.abs(np.corrcoef(data.X.T)).clip(1e-3)
    chosen = [F.argmax()]
    while len(chosen) < 8:
        others = set(range(30)) - set(chosen)
        chosen.append(max(others, key=lambda j: F[j] / correlation[j, chosen].sum()))
    method = adapter("mrmr")(1, "cpu")
    method.load(data.X, data.y)
    assert [columns.tolist() for columns in method.select([3, 8])] == [chosen[:3], chosen]


def test_cpu_time_leaves_out_waiting_and_its_limit_stops_a_peer(folder, tmp_path):
    _, (seconds,) = measure.repeat(lambda: time.sleep(0.3), 1, 0, 0, cpu=True)
    assert seconds < 0.3
    np.savez(file := str(tmp_path / "split.npz"), **vars(next(broad_splits(folder / "mine.npz"))))
    worker, request = Worker("forest", Options(), 1), {"model": "nonlinear", "files": [file]}
    try:
        assert worker.ask("tasks.tested", ks=[3], limit=0.001, cpu=True, **request) == over(0.001)
        assert worker.ask("tasks.tested", ks=[3], limit=60, cpu=True, **request)["error"] < [[0.5]]
    finally:
        worker.close()


def test_time_ratios_show_losses_and_bounds(tmp_path):
    records = {
        "a": {"torchvda": took(2, shape=[1000, 5, 2]), "adelie": took(1, reached=21)},
        "b": {"torchvda": took(1), "adelie": over(8)},
        "c": {"torchvda": took(1), "adelie": {"status": "failed"}},
    }
    rows = broad_tables.times(filled(tmp_path, "s", records), "s", ["adelie"], "adelie")
    assert rows[1:] == [
        ["a", "1,000 × 5, 2", "1.00 (21)", "0.500 (slower)"],
        ["b", "-", "> 8.00 s", "≥ 8.00"],
        ["c", "-", "failed", "-"],
        ["**Geometric mean of 2**", "", "", "**≥ 2.00**"],
        ["**Least**", "", "", "**0.500 (slower)**"],
    ]


def test_lassonet_is_compared_on_its_split_of_the_sets_that_it_finished(tmp_path):
    ours = took(1, error=[[0.1, 0.3], [0.5, 0.5]])
    records = {
        "a": {"torchvda": ours, "mrmr": ours, "lassonet": took(9, error=[[0.2, 0.2]])},
        "b": {"torchvda": ours, "mrmr": over(9), "lassonet": over(9)},
    }
    results = filled(tmp_path, "nonlinear", records)
    (row,) = broad_tables.errors_beside_lassonet(results)[1:]
    assert (row[1], row[-1]) == ("**10.0** / 30.0", "20.0 / **20.0**")
    assert broad_tables.errors(results, "nonlinear", broad_tables.NONLINEAR)[2:] == [
        ["b", "**30.0** / **40.0**", "-", "> 9.00 s", "-"],
        ["**Mean of 2**", "**30.0** / **40.0**", "-", "-", "-"],
    ]


def test_shapes_are_compared_by_the_time_for_an_entry(tmp_path):
    records = {
        "wide": {"torchvda": took(0.1, shape=[100, 10_000, 2])},
        "tall": {"torchvda": took(0.5, shape=[2000, 1000, 2])},
    }
    rows = own_tables.shapes(filled(tmp_path, "shapes", records))
    assert [row[1] for row in rows[1:]] == ["100 (0.100 s)", "250 (0.500 s)", "**2.50**"]


@pytest.mark.slow
def test_raw_tables_are_ranked_and_a_random_panel_does_worst(tmp_path):
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    X = np.exp(rng.normal(size=(200, 300)) + 2 * np.outer(y, np.arange(300) < 3)).round()
    np.savez(tmp_path / "mine.npz", X=X, y=y, fold=np.arange(200) // 100 - 1)
    options = ["suites=counts", "methods=torchvda,mrmr,random", f"counts={tmp_path}"]
    assert main([*options, f"output={tmp_path / 'out'}"]) == 0
    areas = {m: r["auc"][0][0] for m, r in Results(tmp_path / "out").of("counts")["mine"].items()}
    assert min(areas["torchvda"], areas["mrmr"]) > 0.95 and areas["random"] < 0.7


def test_fashion_mnist_keeps_its_official_split(tmp_path):
    for part, labels, pixels in (("train", [0, 1], [0, 250, 2, 200]), ("t10k", [1], [3, 175])):
        for name, header, values in (("labels-idx1", 8, labels), ("images-idx3", 16, pixels)):
            packed = gzip.compress(bytes(header) + bytes(values))
            (tmp_path / f"{part}-{name}-ubyte.gz").write_bytes(packed)
    data = fashion_mnist(tmp_path)
    assert (data.y.tolist(), data.y_test.tolist()) == ([0, 1], [1])
    assert data.X_test.tolist() == [[2, -2]]


def test_the_parts_are_compared_set_by_set(tmp_path):
    def errors(whole, lesser):
        others = ("Without annealing", "Without exchanges", "Without both")
        records = {f"torchvda, {name}": {"error": [[lesser] * 3]} for name in others}
        return records | {"torchvda, The whole solver": {"error": [[whole] * 3]}}

    sets = {"a": errors(0.1, 0.11), "b": errors(0.3, 0.33), "madelon": errors(0.5, 0.9)}
    rows = parts.table(filled(tmp_path, "parts", sets))
    assert [row[1] for row in rows[1:3]] == ["20.0", "+2.0 ± 1.0"]


def test_the_pages_mark_every_table():
    docs = Path(__file__).parents[2] / "docs"
    page = "".join((docs / name).read_text("utf-8") for name in ("benchmarks.md", "method.md"))
    assert set(re.findall(r"<!-- table: ([\w-]+) -->", page)) == TABLES.keys() - {"failures"}
