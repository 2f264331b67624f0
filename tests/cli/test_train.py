import contextlib
import io
from importlib.metadata import version

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file

from torchvda import Annealing, SparseClassifier, SparseVDA, VDADataModule, __version__
from torchvda.cli import gather, predict
from torchvda.cli import train as train_command
from torchvda.core import memory
from torchvda.run import write


def test_main_command(train):
    run = train("dataset=optdigits k=20", report=True)
    metrics = run.metrics
    assert metrics["k"] == len(set(metrics["selected_features"])) == 20
    assert metrics["converged"]
    assert (metrics["train"]["rows"], metrics["test"]["rows"]) == (3823, 1797)
    assert metrics["test"]["vertex_error"] <= 0.088
    assert metrics["test_error"] == metrics["test"]["softmax_error"] <= 0.08
    assert metrics["test_error"] == pytest.approx(1 - np.trace(metrics["test"]["confusion"]) / 1797)
    assert {row["feature"] for row in run.table("features.csv")} == {*metrics["selected_features"]}
    assert sorted(run.files()) == sorted(metrics["files"])
    assert {"model.safetensors", "report.html", "convergence.png"} <= set(run.files())
    assert run.err == ""
    assert len(run.out.splitlines()) < 20
    for rule in ("softmax", "vertex"):
        assert f"{metrics['test'][f'{rule}_error']:.2%}" in run.out


def test_auto_refits_at_the_chosen_settings(train):
    line = "dataset=iris k=auto selection.repeats=2 selection.ridges=[0.001,10]"
    run = train(line, "selection.subsamples=8", report=True)
    best = run.metrics["cross_validation"]["best"]
    assert run.metrics["k"] == best["k"] > 0
    assert run.metrics["ridge"] == best["setting"]["ridge"]
    direct = train(f"dataset=iris k={best['k']} ridge={run.metrics['ridge']}", folder="direct")
    assert direct.metrics["objective"] == run.metrics["objective"]
    assert len(run.table("cross_validation.csv")) == 2 * 5
    on_path = [row["feature"] for row in run.table("path.csv") if int(row["k"]) == best["k"]]
    assert on_path == run.metrics["selected_features"]
    assert {"frequency", "stability"} <= set(run.table("features.csv")[0])
    plots = {"error_curve", "best_k", "selection_frequencies", "stability", "coefficient_path"}
    assert {f"{name}.png" for name in plots} <= set(run.files())

    again = train("dataset=iris k=2")
    assert sorted(n for n in again.files() if "/" not in n) == sorted(again.metrics["files"])


@pytest.mark.parametrize(("k", "kept"), [("0", 0), ("all", 4), ("[0,2]", 2)])
def test_forms_of_k(train, k, kept):
    run = train(f"dataset=iris k={k} selection.repeats=1", report=k == "0")
    assert run.metrics["k"] == len(run.metrics["selected_features"]) == kept


@pytest.mark.parametrize("optimizer", ["paper_svd", "paper_sd"])
def test_paper_optimizers(train, optimizer):
    run = train(f"dataset=iris k=2 optimizer={optimizer} readout=vertex epsilon=0.5*max")
    assert len(run.metrics["selected_features"]) == 2
    assert run.metrics["epsilon"] == pytest.approx(3**0.5 / 4)
    assert run.metrics["train_error"] == run.metrics["train"]["vertex_error"] < 0.2


def test_the_schedule_reaches_every_fit(train, monkeypatch):
    seen = set()
    monkeypatch.setattr(SparseVDA, "check_algorithm", lambda _, given: seen.add(given))
    train("dataset=iris k=[1,2] optimizer.rho_factor=1.5 optimizer.exchanges=false")
    assert seen == {Annealing(rho_factor=1.5, exchanges=False)}
    refused = train("dataset=iris k=2 optimizer.rho_factor=1", succeeds=False)
    assert "rho_factor must be a number above 1" in refused.err


def test_the_folds_are_those_of_the_datamodule(train, monkeypatch):
    folds = VDADataModule.folds
    monkeypatch.setattr(VDADataModule, "folds", lambda data: folds(data)[:2])
    run = train("dataset=iris k=[1,2] selection.repeats=3")
    assert len(list(run.folder.glob("checkpoints/replicate-*"))) == 2


def test_kernel_model(train):
    run = train("dataset=circles model=kernel k=12", report=True)
    linear = train("dataset=circles k=2", folder="linear")
    assert run.metrics["test_error"] < linear.metrics["test_error"] - 0.1
    assert "decision_regions.png" in run.files()
    assert load_file(run.folder / "model.safetensors")["kernel_centers"].shape == (12, 2)


def test_features_by_name(train, table):
    def chosen(*more):
        return set(train("", *table, *more).metrics["selected_features"])

    assert chosen("k=3") == {"a", "=b", "colour"}
    assert chosen("k=2", "model.keep=[e,colour]") == {"e", "colour"}
    assert chosen("k=1", "model.groups={g:[a,'=b',c]}") == {"a", "=b", "c"}
    assert chosen("k=1", "model.groups={g:[a,'=b',c]}", "model.k_per_group={g:2}") == {"a", "=b"}
    assert chosen("k=1", "model.per_class=true") == {"a", "=b", "colour"}


def test_a_budget_and_signs_hold_through_cross_validation_to_the_model_file(train):
    limits = "model.per_class=true model.max_features=2 model.nonnegative=true"
    run = train(f"dataset=iris k=auto selection.repeats=1 {limits}", report=True)
    stored = load_file(run.folder / "model.safetensors")
    assert len(stored["used"]) <= 2 and (stored["readout_weight"] >= 0).all()
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert "limited to 2 features" in page and "annealing of the readout" in page


def test_class_weights_go_by_label(train, table):
    def calls(*more):
        metrics = train("k=1 model.keep=[e]", *table, *more).metrics
        return np.sum(metrics["train"]["confusion"], axis=0)[metrics["classes"].index("NA")]

    assert calls("class_weight={NA:20}") > 1.5 * calls()


def test_no_formulas_in_tables(train, table):
    rows = train("k=3", *table).table("features.csv")
    assert {row["feature"] for row in rows} == {"a", "'=b", "colour"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("k=2", "dataset is required"),
        ("dataset=irs", "unknown dataset 'irs'; choose from"),
        ("dataset=iris kk=2", "unknown setting 'kk'"),
        ("dataset=iris k=5", "k must be between 0 and 4"),
        ("dataset=iris k=-1", "k must be a whole number"),
        ("dataset=iris k=1,2", "add --multirun"),
        ("dataset=iris k=2 epsilon=1", "epsilon must be below 1"),
        ("dataset=iris k=2 model.keep=[nothing]", "'nothing', which does not exist"),
        ("dataset=iris k=2 model.keep=[a(b]", "cannot read"),
        ("dataset=iris k=2 class_weight={cat:2}", "the class 'cat'"),
        ("dataset=iris k=2 selection.jobs=2", "add k=auto"),
        ("dataset=iris k=2 selection.outer_folds=1", "outer_folds must be at least 2"),
        ("dataset=iris k=2 selection.outer_folds=500", "outer_folds: 500 folds need"),
        ("dataset=iris trainer=distributed", "sharded rows serve one fit"),
        ("dataset=iris k=2 optimizer=paper_sd optimizer.rho_factor=x", "rho_factor"),
        ("dataset=file k=2", "dataset.path"),
        ("dataset=file dataset.path=none.csv dataset.target=y", "none.csv"),
        ("dataset=iris +trainer.logger=true", "unknown setting 'trainer.logger'; use logger=csv"),
        ("dataset=iris +kk=2", "unknown setting 'kk'"),
        ("dataset=iris +selection.fold=2", "the settings there are folds, repeats"),
        ("dataset=iris +model.degree=2", "unknown setting 'model.degree'"),
        ("dataset=iris +optimizer.max_outer=2", "unknown setting 'optimizer.max_outer'"),
        ("dataset=iris +dataset.colour=red", "no option 'colour'"),
        ("dataset=iris +logger.name=a", "no logger._target_"),
        ("dataset=iris logger._target_=no.Such", "not a class that can be imported"),
        ("dataset=iris logger._target_=pathlib.Path", "not a logger"),
        ("dataset=iris logger=csv +logger.colour=red", "cannot make the logger CSVLogger"),
        ("iris", "key=value"),
        pytest.param(
            "dataset=iris k=2 trainer=gpu",
            "a GPU was asked for",
            marks=pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU"),
        ),
    ],
)
def test_bad_input_gets_one_line(train, line, cause):
    run = train(line, succeeds=False)
    (message,) = run.err.splitlines()
    assert message.startswith("error: ")
    assert cause in message
    assert not run.folder.exists()


def test_a_kernel_matrix_beyond_the_free_memory_is_refused(train, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 10**8)
    run = train("dataset=letter model=kernel k=20", succeeds=False)
    assert "needs about 0.3 GB" in run.err
    assert "max_candidates" in run.err


def test_failed_run_leaves_the_earlier_output(train, monkeypatch):
    before = train("dataset=iris k=2").files()
    assert train("dataset=iris k=9", succeeds=False).files() == before

    def disk_full(path, *_):
        raise OSError(28, "No space left on device", str(path))

    monkeypatch.setattr(write, "write_table", disk_full)
    run = train("dataset=iris k=1", succeeds=False)
    assert "No space left" in run.err
    assert run.files() == before


@pytest.mark.parametrize(
    "text",
    [
        "DefaultCPUAllocator: not enough memory: you tried to allocate 9 bytes.",
        "Invalid buffer size: 16.00 GB",
        "CUDA out of memory. Tried to allocate 2.00 GiB",
    ],
)
def test_every_systems_lack_of_memory_gets_advice(train, monkeypatch, text):
    def fail(*_):
        raise RuntimeError(text)

    monkeypatch.setattr(SparseClassifier, "configure_optimizers", fail)
    assert train("dataset=iris k=2", succeeds=False).err.startswith("error: out of memory; use")


def test_a_name_that_the_output_cannot_encode_is_spelled_out(train, tmp_path, monkeypatch):
    rows = "".join(f"{i % 2 + i / 100},{i % 2}\n" for i in range(20))
    (tmp_path / "greek.csv").write_text(f"Δé,y\n{rows}", encoding="utf-8")
    output = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    with contextlib.redirect_stdout(output):
        run = train("dataset=file dataset.path=greek.csv dataset.target=y k=1 logger=csv")
    assert "\\u0394é" in output.buffer.getvalue().decode("cp1252")
    assert run.metrics["selected_features"] == ["Δé"]


def test_the_version_is_ours_and_is_recorded(train, capfd):
    for command in (train_command, predict, gather):
        assert command.run(["--version"]) == 0
        assert capfd.readouterr().out == f"torchvda {__version__}\n"
    assert train("dataset=iris k=1").metrics["version"] == __version__ == version("torchvda")


def test_help_lists_the_groups(capsys):
    with pytest.raises(SystemExit):
        train_command.run(["--help"])
    assert "optimizer: paper_sd, paper_svd, tuned" in capsys.readouterr().out


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_gpu_agrees_with_cpu(train):
    line = "dataset=iris k=auto trainer.dtype=float64"
    cpu, gpu = train(line).metrics, train(line, "trainer=gpu", folder="gpu").metrics
    assert gpu["selected_features"] == cpu["selected_features"]
    assert gpu["objective"] == pytest.approx(cpu["objective"], rel=1e-6)
