"""What each release stored still opens, and the programs in its manual still run.

Each folder here is named after a release and holds files that this release wrote. Never write
them again with later code.
"""

import pickle
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone

from tests.pages import run_line, run_page
from torchvda import KernelVDA, NonlinearVDA, ProximalDistance, SparseClassifier, SparseVDA, load
from torchvda._compat import MOVED

HERE = Path(__file__).parent
HEADS = {
    "head": lambda: SparseVDA(8, 3, 3),
    "head-per-class": lambda: SparseVDA(8, 3, 2, per_class=True),
    "head-rbf": lambda: KernelVDA(8, 3, 10),
    "head-nonlinear": lambda: NonlinearVDA(8, 3, 3),
}


def each(pattern):
    paths = sorted(HERE.glob(f"[0-9]*/{pattern}"))
    assert paths, pattern
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(HERE)))


def assert_predicts_the_same(model, path):
    saved = np.load(path.with_name("expected.npz"))
    expected = saved[path.stem.removesuffix("-whole")]
    X = saved["X"]
    if path.stem == "frame-estimator":
        X = pd.read_csv(path.with_name("table.csv")).drop(columns="kind")
    np.testing.assert_allclose(np.asarray(model.predict_proba(X)), expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:Imputed")
@each("*.safetensors")
def test_a_model_file_predicts_the_same(path):
    expected = pd.read_csv(
        path.with_suffix(".csv"), dtype={"prediction": str}, keep_default_na=False
    )
    rows = "counts.csv" if path.stem.startswith("counts-") else "table.csv"
    model, table = load(path), pd.read_csv(path.with_name(rows))
    assert list(model.predict(table)) == list(expected["prediction"])
    probabilities = expected.filter(like="probability_")
    np.testing.assert_allclose(model.predict_proba(table), probabilities, atol=1e-5)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names", "ignore:Imputed")
@each("*.pkl")
def test_a_pickled_estimator_predicts_the_same(path):
    estimator = pickle.loads(path.read_bytes())
    assert_predicts_the_same(estimator, path)
    assert_predicts_the_same(pickle.loads(pickle.dumps(estimator)), path)
    if hasattr(estimator, "cv_result_"):
        assert estimator.cv_result_.best.k == estimator.k_
    assert clone(estimator).algorithm is None


@each("frame-estimator.pkl")
def test_a_pickled_estimator_writes_its_report(path, tmp_path):
    estimator = pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))
    assert estimator.report(tmp_path / "report.html").stat().st_size


@each("*.ckpt")
def test_a_lightning_checkpoint_predicts_the_same(path):
    saved = np.load(path.with_name("expected.npz"))
    scores = SparseClassifier.load_from_checkpoint(path)(torch.tensor(saved["X"]).float())
    np.testing.assert_allclose(scores.detach().softmax(1), saved["module"], atol=1e-5)


@each("head*-whole.pt")
def test_a_pickled_head_predicts_the_same_and_can_be_fitted_again(path):
    head = torch.load(path, weights_only=False)
    assert_predicts_the_same(head, path)
    saved = np.load(path.with_name("expected.npz"))
    assert head.fit(saved["X"], saved["y"], warm_start=True).summary.converged


@each("head*-whole.pt")
def test_a_state_dict_predicts_the_same(path):
    name = path.stem.removesuffix("-whole")
    head, path = HEADS[name](), path.with_name(f"{name}.pt")
    head.load_state_dict(torch.load(path))
    assert_predicts_the_same(head, path)


@each("optimizer*.pt")
def test_an_unfinished_fit_finishes(path):
    saved, six = np.load(path.with_name("expected.npz")), "six" in path.stem
    head, y = (SparseVDA(8, 6, 4), saved["y6"]) if six else (SparseVDA(8, 3, 2), saved["y"])
    optimizer = ProximalDistance(head, saved["X"], y)
    with pytest.warns(UserWarning, match="searching again"):
        optimizer.load_state_dict(torch.load(path))
    while not optimizer.converged:
        optimizer.step()
    assert torch.equal(head.support, head.with_k(head.k).fit(saved["X"], y).support)


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("torchvda-gather input=sweep", "sweep/summary.csv"),
        ("torchvda-gather input=study", "study/model.safetensors"),
        ("torchvda-train --config-dir . --config-name config hydra.run.dir=a", "a/metrics.json"),
    ],
    ids=["sweep", "study", "config"],
)
@each("config.yaml")
def test_stored_runs_are_read(path, line, result, tmp_path, monkeypatch):
    shutil.copytree(path.parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    run_line(line, monkeypatch)
    assert (tmp_path / result).stat().st_size


@each("programs/*.md")
def test_the_programs_of_its_manual_run(path, tmp_path, monkeypatch):
    run_page(path, tmp_path, monkeypatch)


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_very_module(old):
    assert import_module(old) is import_module(MOVED[old])
