"""Loggers, and what a job returns to a sweeper."""

from typing import ClassVar

import pytest
import yaml
from lightning.pytorch.loggers import Logger
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from torchvda import __version__
from torchvda.cli import train as train_command

STUDY = "dataset=iris k=[1,2] selection.repeats=1"
FINAL = ("k", "train_error", "validation_error", "test_error")


class Recorder(Logger):
    name, version = "recorder", 0
    calls: ClassVar = []

    def __init__(self, tags):
        super().__init__()
        self.calls.append(tags)

    def log_metrics(self, metrics, step=None):
        self.calls.append(metrics)

    def log_hyperparams(self, params):
        self.calls.append(params)


def test_csv_gets_the_steps_the_settings_and_the_results(train):
    run = train(STUDY, "logger=csv")
    *steps, final = run.table("logs/version_0/metrics.csv")
    assert len(steps) == run.metrics["steps"]
    assert float(steps[-1]["objective"]) == pytest.approx(run.metrics["objective"])
    assert [float(final[name]) for name in FINAL] == [run.metrics[name] for name in FINAL]
    settings = yaml.safe_load(run.files()["logs/version_0/hparams.yaml"])
    assert settings == {"version": __version__, **run.metrics["settings"]}
    assert run.metrics["notes"] == [] and run.err == ""


def test_tensorboard(train):
    run = train(STUDY, "logger=tensorboard")
    events = EventAccumulator(str(run.folder / "logs/version_0")).Reload()
    assert len(events.Scalars("objective")) == run.metrics["steps"]
    assert events.Scalars("test_error")[0].value == pytest.approx(run.metrics["test_error"])
    assert "_hparams_/session_start_info" in events.PluginTagToContent("hparams")


def test_any_logger_by_its_target(train):
    train("dataset=iris k=1", f"logger._target_={__name__}.Recorder", "+logger.tags=[a,b]")
    tags, first_step, *_, settings, final = Recorder.calls
    assert type(tags) is list and "objective" in first_step
    assert settings["dataset"]["name"] == "iris" and "test_error" in final


def test_the_task_returns_the_validation_error_or_nothing(train, monkeypatch):
    task, returned = train_command.train, []
    monkeypatch.setattr(train_command, "train", lambda config: returned.append(task(config)))
    metrics = train(STUDY).metrics
    best = metrics["cross_validation"]["best"]["validation_error"]
    assert metrics["validation_error"] == best != metrics["test_error"]
    given = train("dataset=iris k=2 selection.repeats=1 selection.validate=true").metrics
    assert train("dataset=iris k=2").metrics["validation_error"] is None
    assert returned == [best, given["validation_error"], None]


def test_optuna_minimizes_the_validation_error(train, run_at):
    sweeper = "hydra/sweeper=optuna hydra.sweeper.n_trials=4 hydra.sweeper.sampler.seed=0"
    run = train(
        f"-m dataset=iris k=range(1,4) ridge=interval(0.01,9) selection.repeats=1 {sweeper}"
    )
    best = yaml.safe_load(run.files()["optimization_results.yaml"])
    errors = [run_at(f"run/{trial}").metrics["validation_error"] for trial in range(4)]
    assert best["best_value"] == min(errors) < max(errors)
