"""By default a study stops where larger sizes do not help, and is then the full one's start."""

import json

import numpy as np
import pandas as pd
import pytest

from torchvda import InputError, VDAClassifier, VDAClassifierCV
from torchvda.cli import gather, train
from torchvda.selection.resampling import Paths
from torchvda.study import growth

RNG = np.random.default_rng(0)
X = RNG.normal(size=(1000, 200))
FEW, MANY = ((X[:, :count].sum(1) > 0).astype(int) for count in (3, 200))


def test_it_stops_after_a_few_features_and_goes_on_with_many():
    stopped, full = (VDAClassifierCV(ks).fit(X, FEW).cv_result_ for ks in (None, "ladder"))
    assert (stopped.sizes[0], full.sizes[0]) == (50, 200)
    start = full.validation_error[..., -len(stopped.sizes) :]
    np.testing.assert_allclose(stopped.validation_error, start, atol=0.011)
    assert VDAClassifierCV().fit(X, MANY).k_ >= 160


def test_it_stops_once_there_is_hardly_an_error_left():
    y = np.arange(1000) % 2
    result = VDAClassifierCV().fit(X + 1.3 * y[:, None] * (np.arange(200) < 60), y).cv_result_
    mean = dict(zip(result.sizes, result.validation_error.mean((0, 1, 2)), strict=True))
    assert mean[16] - mean[50] > 2 * result.standard_error[0, 0]
    assert result.sizes[0] == 50


def test_a_sample_of_rows_keeps_rare_classes_and_the_weight_of_each():
    y = np.repeat([0, 2, 3], [90_000, 9_950, 50])
    weight = np.random.default_rng(0).integers(3, size=len(y))
    sample = growth.needed_rows(y, weight, 10_000, 0)
    assert 8000 <= len(growth.needed_rows(y, weight, 10_001, 0).rows) <= 8100
    assert 16_000 <= len(sample.rows) <= 16_100
    assert np.sum(y[sample.rows] == 3) == np.count_nonzero(weight[y == 3])
    np.testing.assert_allclose(np.bincount(y[sample.rows], sample.weight), np.bincount(y, weight))
    assert sample.weight.all()


def test_many_rows_are_validated_on_a_sample_and_fitted_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(growth, "_ENOUGH_ROWS", 300)
    table = pd.DataFrame(X[:, :20]).add_prefix("g").mask(X[:, 20:40] > 2.5)
    sites = np.arange(1000) // 10
    sampled, full = (VDAClassifierCV(ks).fit(table, FEW, groups=sites) for ks in (None, "ladder"))
    assert 0 < abs(sampled.best_score_ - full.best_score_) < 0.04
    np.testing.assert_array_equal(sampled.coef_, VDAClassifier(sampled.k_).fit(table, FEW).coef_)

    monkeypatch.chdir(tmp_path)
    table.assign(y=FEW).to_parquet("t.parquet")
    line = "dataset=file dataset.path=t.parquet dataset.target=y dataset.test_size=0.4 report=false"
    assert train.run([*line.split(), "hydra.run.dir=run"]) == 0
    notes = json.loads((tmp_path / "run" / "metrics.json").read_text())["notes"]
    assert "compared on a random 300 of the training samples" in " ".join(notes)


def test_a_fold_that_the_sample_misses_gets_all_rows(monkeypatch):
    monkeypatch.setattr(growth, "_ENOUGH_ROWS", 300)
    missed = np.setdiff1d(np.arange(1000), growth.needed_rows(FEW, None, 9, 0).rows)[:3]
    cv = [(np.setdiff1d(np.arange(1000), missed), missed)]
    default, full = (VDAClassifierCV(ks, cv=cv).fit(X[:, :9], FEW) for ks in (None, "ladder"))
    assert np.array_equal(default.cv_result_.train_error, full.cv_result_.train_error)


def test_a_nonlinear_study_compares_sketches_and_fits_in_full(tmp_path):
    rows, y = X[:600, :5], (X[:600, 1] * X[:600, 3] > 0).astype(int)
    chosen = VDAClassifierCV(cv=2, nonlinear=True, rule="one_se").fit(rows, y)
    assert {1, 3} <= set(chosen.support_) and chosen.k_ <= 3
    assert len(chosen.head_.centers) == 600
    chosen.report(tmp_path / "report.html")
    assert "with simplified kernel models" in (tmp_path / "report.html").read_text()


def test_a_kernel_beyond_the_free_memory_is_refused_before_the_study(monkeypatch):
    monkeypatch.setattr("torchvda.core.memory.free_memory", lambda: 10**8)
    monkeypatch.delattr("torchvda.study.validation.cross_validate")
    with pytest.raises(InputError, match=r"10,000 rows needs about 0\.4 GB.*max_centers"):
        VDAClassifierCV(nonlinear=True).fit(X.reshape(10_000, 20), np.arange(10_000) % 2)


def test_float64_columns_beyond_the_reach_of_float32_are_validated_rightly():
    for factor in (1e-50, 1e50):
        assert VDAClassifierCV([3]).fit(factor * X[:, :9], FEW).best_score_ > 0.9


@pytest.mark.parametrize(("rows", "repeats"), [(1000, 1), (400, 3)])
def test_split_jobs_give_the_result_of_one(tmp_path, monkeypatch, rows, repeats):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(X[:rows]).add_prefix("g").assign(y=FEW[:rows]).to_parquet("t.parquet")
    line = "dataset=file dataset.path=t.parquet dataset.target=y dataset.test_size=0 report=false"
    assert train.run([*line.split(), "hydra.run.dir=one"]) == 0
    split = ["-m", "selection.jobs=2", "selection.job=0,1", "hydra.sweep.dir=two"]
    assert train.run([*split, *line.split()]) == 0
    assert gather.run(["input=two"]) == 0
    one, two = (
        json.loads(next(tmp_path.glob(f"{name}/**/metrics.json")).read_text())
        for name in ("one", "two")
    )
    assert one["cross_validation"] == two["cross_validation"]
    assert one["cross_validation"]["replicates"] == repeats
    assert "stopped at k = 50" in " ".join(one["notes"])
    assert "Use selection.sizes=ladder to" in " ".join(two["notes"])


@pytest.mark.parametrize("scale", ["linear", "log_ratio"])
def test_shuffles_and_folds_with_gaps_get_in_a_batch_what_they_get_alone(monkeypatch, scale):
    table = pd.DataFrame(np.exp(X[:90, :8])).add_prefix("g").mask(X[:90, 8:16] > 1.5)

    def errors():
        model = VDAClassifierCV([1, 3, 8], cv=3, permutations=11, feature_scale=scale)
        model.fit(table, FEW[:90])
        return [*model._record.permutation.errors, *model.cv_result_.validation_error.flat]

    calls, evaluate = [], Paths._evaluate
    monkeypatch.setattr(Paths, "_evaluate", lambda *given: calls.append(1) or evaluate(*given))
    together = errors()
    assert len(calls) == 3
    monkeypatch.setattr("torchvda.selection.resampling._STACKED_CELLS", 0)
    monkeypatch.setattr("torchvda.study.validation._REPEATED_ROWS", 0)
    np.testing.assert_allclose(errors(), together, atol=1e-12)
