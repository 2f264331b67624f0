import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT))

from benchmarks import large, measure, tables  # noqa: E402
from benchmarks.bench import Bench  # noqa: E402
from benchmarks.datasets import split  # noqa: E402
from benchmarks.launch import Worker  # noqa: E402
from benchmarks.main import main  # noqa: E402
from benchmarks.methods.base import Linear  # noqa: E402
from benchmarks.methods.vda import VDA  # noqa: E402
from benchmarks.options import Options  # noqa: E402
from benchmarks.publish import publish  # noqa: E402
from benchmarks.ratios import against_fastest  # noqa: E402
from benchmarks.results import Results  # noqa: E402
from benchmarks.simulations import SIMULATIONS, Simulation  # noqa: E402
from benchmarks.suites import speed  # noqa: E402
from torchvda import SparseVDA  # noqa: E402

PEERS = Path(os.environ.get("TORCHVDA_PEERS", ROOT / ".venv-peers"))
OWN_ENVIRONMENT = str(Path(sys.executable).parents[1])
linux = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark runs on Linux")


def took(*seconds):
    return {"status": "ok", "seconds": list(seconds)}


def over(limit):
    return {"status": "over", "limit": limit}


def filled(folder, suite, records):
    results = Results(folder)
    for dataset, by_method in records.items():
        for method, facts in by_method.items():
            results.add({"suite": suite, "dataset": dataset, "method": method, **facts})
    return results


def small_problem(folder, classes):
    data, _ = Simulation(300, 20, classes, 0.5).draw(0)
    np.savez(folder / "data.npz", X=data.X, y=data.y, folds=data.folds(1, 3))
    return data, str(folder / "data.npz")


@pytest.mark.parametrize(
    ("peers", "ratio"),
    [
        ({"abess": took(9, 20, 90), "glmnet": over(30)}, "10.0"),
        ({"abess": took(20), "glmnet": over(10)}, "≥ 5.00"),
        ({"abess": took(1), "glmnet": {"status": "failed"}}, "0.500 (slower)"),
        ({"abess": took(20), "sklearn": over(5)}, "10.0"),
        ({"abess": took(20), "sklearn": took(4)}, "2.00"),
        ({"abess": {"status": "failed"}}, "None"),
    ],
)
def test_the_ratio_is_against_the_fastest_peer_and_marks_bounds(peers, ratio):
    assert str(against_fastest({"torchvda": took(2), **peers})) == ratio


def test_a_page_gets_the_saved_tables_and_keeps_its_prose(tmp_path):
    times = {
        "splice": {"torchvda": took(1), "adelie": took(4)},
        "har": {"torchvda": took(1), "adelie": over(16)},
    }
    filled(tmp_path / "results", "path", times)
    page = tmp_path / "page.md"
    unmeasured = "<!-- table: cv -->\nkept\n<!-- end -->\n"
    page.write_text(f"Before\n<!-- table: path -->\nstale\n<!-- end -->\nAfter\n{unmeasured}")
    publish(Results(tmp_path / "results"), page)
    text = page.read_text(encoding="utf-8")
    assert text.startswith("Before\n") and text.endswith(f"After\n{unmeasured}")
    assert "| har | 1.00 | > 16.0 s |" in text and "**≥ 8.00**" in text and "stale" not in text
    assert (tmp_path / "benchmarks.png").read_bytes().startswith(b"\x89PNG")


def test_the_error_table_shows_losses_and_averages_only_like_with_like(tmp_path):
    def scored(error, features):
        return {"status": "ok", "ks": [12, 8], "error": [error], "features": [features]}

    letter = {"torchvda": scored([0.3, 0.2], [12, 8]), "abess": scored([0.1, 0.4], [12, 7])}
    splice = {"torchvda": {**scored([0.1] * 3, [40, 15, 5]), "ks": [40, 15, 5]}, "abess": over(9)}
    rows = tables.errors(filled(tmp_path, "accuracy", {"letter": letter, "splice": splice}), False)
    assert [row[:4] for row in rows[3:]] == [
        ["splice", "5", "**10.0**", "> 9.00 s"],
        ["letter", "12", "30.0", "**10.0**"],
        ["letter", "8", "**20.0**", "40.0 (7)"],
        ["**Mean of 5**", "", "**16.0**", "-"],
    ]


def test_cross_validation_is_skipped_only_for_a_peer_whose_path_is_too_slow(tmp_path, monkeypatch):
    paths = {"adelie": took(50), "glmnet": took(4), "abess": over(5)}
    results, asked = filled(tmp_path, "path", {"splice": paths}), []

    def timed(bench, method, work, file, sizes, limit):
        asked.append((method, limit))
        return took(12) if method == "glmnet" else over(limit)

    monkeypatch.setattr(Bench, "timed", timed)
    options = Options(datasets=("splice",), methods=tuple(paths), cv_limit=40)
    speed.cv(Bench(options, results, tmp_path))
    assert asked == [("glmnet", 40), ("abess", 12)]
    assert tables.unfinished(results.of("cv")["splice"]["adelie"]) == "> 50.0 s†"


def test_quick_cases_are_repeated_and_slow_ones_are_not(monkeypatch):
    for seconds, runs in ((0.125, 5), (1.0, 3), (2.0, 1)):
        clock = iter(np.arange(100) * seconds)
        monkeypatch.setattr(measure.time, "perf_counter", clock.__next__)
        assert measure.repeat(lambda: "result", 5, 3.0, 0) == ("result", [seconds] * runs)


@linux
def test_peak_memory_sees_an_array_that_is_freed_again():
    with measure.Peak(os.getpid(), "RssAnon") as peak:
        np.ones(10**7).cumsum()
    assert 80e6 <= peak.bytes < 200e6


def test_splits_are_scaled_by_training_rows_and_folds_are_stratified():
    data = split("optdigits")
    assert data.X.shape == (3823, 62) and len(data.y_test) == 1797
    np.testing.assert_allclose([data.X.mean(0) + 1, data.X.std(0)], 1)
    folds = data.folds(2, 5)
    counts = [np.bincount(data.y[row == fold]) for row in folds for fold in range(5)]
    assert np.ptp(counts, axis=0).max() <= 1 and (folds[0] != folds[1]).any()


def test_simulated_features_are_correlated_as_stated():
    data, truth = SIMULATIONS["tall-5-0.9"].draw(3)
    correlations = np.corrcoef(data.X.T)
    assert np.diag(correlations, 1).mean() == pytest.approx(0.9, abs=0.01)
    assert np.diag(correlations, 5).mean() == pytest.approx(0.9**5, abs=0.03)
    assert len(set(truth)) == 10 and set(data.y) == set(range(5))


def test_our_adapter_reports_the_heads_own_error(tmp_path):
    data, _ = small_problem(tmp_path, 3)
    method = VDA(1, "cpu")
    method.load(data.X, data.y)
    model = Linear.from_json(method.models([4])[0].to_json())
    head = SparseVDA(20, 3, 4).fit(data.X, data.y)
    assert model.columns.tolist() == head.support.tolist()
    wrong = head.predict(data.X_test).numpy() != data.y_test
    assert model.error(data.X_test, data.y_test) == wrong.mean()


def test_products_are_counted_once_each():
    import torch

    A, B = torch.ones(3, 40, 50), torch.ones(3, 50, 60)
    with torch.profiler.profile(record_shapes=True) as profile:
        (A @ B).baddbmm_(A, B)
        A[0] @ B[0, :, 0]
    events = filter(large._is_outermost_product, profile.events())
    assert sum(map(large._flops, events)) == 2 * (2 * 3 * 40 * 50 * 60 + 40 * 50)


@linux
def test_a_worker_survives_a_time_limit_and_a_failure(tmp_path):
    _, file = small_problem(tmp_path, 2)
    worker = Worker("sklearn", Options(peers=OWN_ENVIRONMENT), 1)
    try:
        assert worker.ask("tasks.models", files=[file] * 999, ks=[3], limit=0.01) == over(0.01)
        failed = worker.ask("tasks.models", files=["absent"], ks=[3], limit=60)
        assert failed["status"] == "failed" and "absent" in failed["reason"]
        assert worker.ask("tasks.models", files=[file], ks=[3], limit=60)["status"] == "ok"
    finally:
        worker.close()


@linux
@pytest.mark.parametrize("method", ["abess", "adelie", "glmnet", "sklearn"])
def test_each_peers_models_are_read_correctly(tmp_path, method):
    if method == "glmnet":
        probe = ["Rscript", "-e", "stopifnot(nzchar(system.file(package='glmnet')))"]
        if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
            pytest.skip("needs R with glmnet")
    elif method != "sklearn" and not PEERS.is_dir():
        pytest.skip("needs the peers' environment: .venv-peers, or the folder in TORCHVDA_PEERS")
    worker = Worker(
        method, Options(peers=OWN_ENVIRONMENT if method == "sklearn" else str(PEERS)), 1
    )
    rng, file = np.random.default_rng(0), str(tmp_path / "data.npz")
    try:
        for c in (2, 3):
            # Class j stands out in column 4 + j, and unequal classes make the intercept matter.
            y = rng.choice(c, 240, p=np.arange(2, c + 2) / np.arange(2, c + 2).sum())
            X = rng.normal(size=(240, 9)) + 4 * np.eye(9)[y + 4] + 3
            np.savez(file, X=X, y=y, folds=np.arange(240)[None] % 2)
            reply = worker.ask("tasks.models", files=[file], ks=[c], limit=600)
            model = Linear.from_json(reply["models"][0][0])
            assert model.columns.tolist() == list(range(4, 4 + c)) and model.error(X, y) < 0.05
        once = {"file": file, "sizes": [3, 1], "most": 1, "budget": 0, "limit": 600}
        assert worker.ask("tasks.timed", work="path", **once)["largest"] >= 3
        reply = worker.ask("tasks.timed", work="cv", **once)
        assert reply["status"] == "ok" and reply.get("validation_error", 0) < 0.05
        if method in ("adelie", "glmnet"):
            assert worker.ask("tasks.timed", work="fit_to", **once)["reached"] == 3
            # Three classes need more than the first feature.
            stopped = worker.ask("tasks.timed", work="cv_to", **once | {"sizes": [1]})
            assert stopped["validation_error"] > 0.1
    finally:
        worker.close()


@linux
def test_the_command_measures_and_saves(tmp_path, capsys):
    options = "suites=fit,recovery datasets=optdigits,tall-2-0.5 methods=torchvda threads=1"
    assert (
        main([*options.split(), "repeats=2", "budget=600", "splits=2", f"output={tmp_path}"]) == 0
    )
    results = Results(tmp_path)
    fit = results.of("fit")["optdigits"]["torchvda"]
    assert len(fit["seconds"]) == 2 and fit["features"] == 20 and fit["error"] <= 0.08
    assert np.mean(results.of("recovery")["tall-2-0.5"]["torchvda"]["recovered"]) >= 0.9
    assert (tmp_path / "tables.md").read_text(encoding="utf-8") in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("speed=1", "unknown option 'speed=1'"),
        ("threads=0", "threads must be a positive whole number"),
        ("limit=nan", "limit must be a positive number"),
        ("suites=fit,paths", "suites has 'paths'"),
        ("device=cuda:99", "'cuda:99' is not available"),
        ("methods=abess peers=absent", "`make benchmark` creates it"),
        ("broad=absent", "broad=absent is not a folder with .npz files"),
        ("suites=none", "has no results"),
    ],
)
def test_bad_options_get_one_line(tmp_path, capsys, arguments, message):
    assert main([*arguments.split(), f"output={tmp_path}"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
