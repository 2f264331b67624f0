import shutil
from pathlib import Path

import pytest

from torchvda.cli import gather

STUDY = "dataset=iris k=auto selection.repeats=5"


def test_sweep_becomes_a_table(train, run_at, capfd):
    sweep = train("-m dataset=iris,zoo k=2,9 seed=0,1", succeeds=False)
    assert "job 2 failed: k must be between 0 and 4" in sweep.err
    assert gather.run(["input=run"]) == 0
    assert "failed or are unfinished: 2, 3" in capfd.readouterr().err
    rows = sweep.table("summary.csv")
    assert list(rows[0])[:4] == ["run", "seed", "dataset", "k"]
    assert [row["run"] for row in rows] == list("014567")
    for row in rows:
        assert float(row["test_error"]) == run_at(f"run/{row['run']}").metrics["test_error"]
    assert sweep.files()["summary.png"].startswith(b"\x89PNG")


def test_split_replicates_give_the_result_of_one_job(train, capfd):
    whole = train(STUDY, folder="whole")
    split = train(f"-m {STUDY} selection.jobs=3 selection.job=range(3)")
    assert gather.run(["input=run", "output=merged"]) == 0
    split.folder = split.folder.with_name("merged")
    assert split.result() == whole.result()

    shutil.rmtree("run/1")
    assert gather.run(["input=run"]) == 1
    assert "selection.job=1 of 3 has not finished" in capfd.readouterr().err


def test_a_split_study_is_made_by_one_solver(train, run_at, capfd):
    releases = Path(__file__).parents[1] / "releases"
    shutil.copytree(releases / "0.2.0/study", "run")
    assert gather.run(["input=run", "output=old"]) == 0
    assert any("final fit by today's" in note for note in run_at("old").metrics["notes"])

    shutil.copy(releases / "0.1.0/study/1/part.json", "run/1")
    assert gather.run(["input=run"]) == 1
    assert "solvers of different releases" in capfd.readouterr().err

    job = "dataset=iris selection.repeats=12 selection.sizes=null selection.jobs=2 selection.job="
    assert "Note: An earlier release saved" in train(f"{job}0", folder="run/0").out
    assert gather.run(["input=run"]) == 1
    assert "solvers of different releases" in capfd.readouterr().err

    train(f"{job}1", folder="run/1")
    assert gather.run(["input=run", "output=new"]) == 0
    assert not any("release" in note for note in run_at("new").metrics["notes"])


def test_a_merged_run_has_the_note_on_its_folds(train, run_at):
    train("-m dataset=zoo k=[1,2] selection.folds=5 selection.jobs=2 selection.job=0,1")
    assert gather.run(["input=run"]) == 0
    assert any("fewer than the 5 folds" in note for note in run_at("run").metrics["notes"])


def test_changed_data_is_not_merged(train, table, tmp_path, capfd):
    train("-m k=[1,2] selection.repeats=2 selection.jobs=2 selection.job=0,1", *table)
    file = tmp_path / "my table (1).csv"
    file.write_text(file.read_text().replace("blue", "grey", 1))
    assert gather.run(["input=run"]) == 1
    assert "the data has changed" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no finished runs"), ('{"k": ', "damaged"), ('{"format": 2}', "newer torchvda")],
)
def test_unusable_folder(tmp_path, capfd, content, cause):
    (tmp_path / "0").mkdir()
    if content:
        (tmp_path / "0" / "metrics.json").write_text(content)
    assert gather.run([f"input={tmp_path}"]) == 1
    assert cause in capfd.readouterr().err


@pytest.mark.parametrize(
    "launcher",
    ["submitit_local", pytest.param("parallel hydra.launcher.n_jobs=2", marks=pytest.mark.slow)],
)
def test_launchers(train, run_at, launcher):
    train(f"-m {STUDY} selection.jobs=2 selection.job=0,1 hydra/launcher={launcher}")
    assert gather.run(["input=run"]) == 0
    assert run_at("run").result() == train(STUDY, folder="whole").result()
