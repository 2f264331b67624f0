"""The two sizes, the honest figures and the features' meaning, as the command writes them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from torchvda.study.interval import error_interval


def test_compact_fits_the_smaller_of_the_two_sizes(train):
    line = "dataset=waveform selection.repeats=1 seed=1"
    auto, compact = train(line, report=True), train(line, "k=compact", folder="compact")
    sizes = auto.metrics["cross_validation"]
    assert compact.metrics["k"] == sizes["compact"]["k"] < sizes["best"]["k"] == auto.metrics["k"]
    assert compact.metrics["validation_error"] == sizes["compact"]["validation_error"]
    (listed,) = (size for size in sizes["sizes"] if "compact" in size["roles"])
    assert set(listed["features"]) == set(compact.metrics["selected_features"])
    assert "Optimistic" in auto.out and "compact" in auto.out
    assert "best_k.png" not in auto.files()


def test_a_run_that_kept_everything_says_what_to_type(train):
    run = train("dataset=waveform k=[1,2,21] selection.repeats=1", report=True)
    assert "kept 21 of 21" in run.metrics["notes"][0] and "k=2 gives" in run.metrics["notes"][0]
    assert "selection_frequencies.png" not in run.files()
    assert b"chosen in folds" not in run.files()["report.html"]
    assert "k=compact" in train("dataset=iris k=all").out
    assert train("dataset=iris k=2").metrics["notes"] == []


def test_the_test_error_has_its_count_interval_and_classes(train):
    run = train("dataset=iris k=1")
    test = run.metrics["test"]
    matrix = np.array(test["confusion"])
    wrong = int(matrix.sum() - matrix.trace())
    assert test["error_interval"] == pytest.approx(list(binomtest(wrong, 30).proportion_ci()))
    assert f"{wrong} of 30 rows wrong" in run.out
    assert list(test["per_class"]) == run.metrics["classes"]
    recalls = [own["recall"] for own in test["per_class"].values()]
    assert recalls == pytest.approx(matrix.diagonal() / matrix.sum(1))
    assert run.metrics["nested_error"] is None


@pytest.fixture
def subjects(tmp_path):
    """Forty subjects of four like rows each, with a random label that only a leak could tell."""
    rng, subject = np.random.default_rng(0), np.arange(160) // 4
    frame = pd.DataFrame(rng.normal(size=(40, 40))[subject]).add_prefix("g")
    frame = frame.mask(rng.random(frame.shape) < 0.02).copy()
    frame = frame.assign(y=subject % 2, subject=subject, batch=subject // 10)
    frame.to_csv(tmp_path / "all.csv", index=False)
    return frame, "dataset=file dataset.path=all.csv dataset.target=y dataset.group=subject"


@pytest.mark.parametrize("folds", ["dataset.ignore=[batch]", "dataset.fold=batch"])
def test_the_controls_keep_groups_together_and_need_no_test_rows(train, subjects, folds):
    checks = "selection.outer_folds=3 selection.permutations=3 selection.folds=2 k=[1,40]"
    run = train(f"{subjects[1]} {checks} {folds} selection.repeats=1 dataset.test_size=0")
    nested = run.metrics["nested"]
    assert run.metrics["nested_error"] == nested["mistakes"] / 160 > 0.3
    assert set(nested["per_class"]) == {"0", "1"} and len(nested["sizes"]) == 3
    assert np.mean(run.metrics["permutation"]["errors"]) > 0.3
    assert "nested error" in run.out and "p = " in run.out


def test_a_test_files_groups_widen_the_interval(train, subjects, tmp_path):
    frame, line = subjects
    frame[:40].to_csv(tmp_path / "grouped.csv", index=False)
    frame[:40].drop(columns="subject").to_csv(tmp_path / "plain.csv", index=False)
    run = train(f"{line} k=2 dataset.test_path=grouped.csv")
    low, high = error_interval(np.arange(40) < run.metrics["test"]["mistakes"])
    assert np.ptp(run.metrics["test"]["error_interval"]) > 1.3 * (high - low)
    assert "over 10 groups" in run.out
    assert "groups are unknown" in train(f"{line} k=2 dataset.test_path=plain.csv").out


def test_the_files_say_what_the_features_mean(train, table, tmp_path):
    frame = pd.read_csv(tmp_path / "my table (1).csv", dtype=str, keep_default_na=False)
    frame.assign(twin=frame["a"]).to_csv(tmp_path / "my table (1).csv", index=False)
    run = train("k=3 model.keep=[a]", *table)
    (a,) = (row for row in run.table("features.csv") if row["feature"] == "a")
    assert a["marks"].startswith("high in NA") and float(a["mean_NA"]) > 1
    assert float(a["drop_cost"]) > 0
    first = next(row for row in run.table("substitutes.csv") if row["feature"] == "a")
    assert (first["substitute"], float(first["cost"])) == ("twin", 0)
    ranking = run.table("ranking.csv")
    assert [row["selected"] for row in ranking] == list("1110000")
    assert ranking[3]["feature"] == "twin"
    own = train("k=1 model.per_class=true", *table, report=True)
    assert own.metrics["class_features"]["01"] == ["=b"]
    assert b"Each class's own" in own.files()["report.html"]
    assert b"&#39;dataset.path=my table (1).csv&#39;" in own.files()["report.html"]
