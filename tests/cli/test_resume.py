"""Jobs are forked from this process, which has torch loaded, and killed for real."""

import multiprocessing
import os
import signal
import time

import numpy as np
import pytest
import torch

from torchvda.cli import train as train_command
from torchvda.selection.store import read_replicate
from torchvda.training.module import SparseClassifier

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]


def forked(line, folder, prepare=lambda: None):
    def job():
        torch.set_num_threads(1)
        prepare()
        os._exit(train_command.run([*line.split(), f"hydra.run.dir={folder}", "report=false"]))

    process = multiprocessing.get_context("fork").Process(target=job)
    process.start()
    return process


@pytest.mark.slow
def test_cross_validation_killed_at_ten_random_moments(train, run_at):
    # The small budget makes each replicate a batch of its own, saved as soon as it is done.
    line = "dataset=iris k=auto selection.repeats=6 selection.memory_gb=1e-6 trainer.threads=1"
    line += " trainer.checkpoint_seconds=0"
    expected = train(line, folder="whole").result()
    began = time.monotonic()
    forked(line, "timed").join()
    duration = time.monotonic() - began

    saved = []
    for attempt, share in enumerate(np.random.default_rng(0).uniform(0, 1, 10)):
        process, folder = forked(line, f"killed{attempt}"), run_at(f"killed{attempt}").folder
        if attempt % 2:
            process.join(share * duration)
        else:
            # Whatever the machine's speed, these are killed among the replicates.
            while process.is_alive() and not any(folder.glob("checkpoints/replicate-*")):
                time.sleep(0.001)
        process.kill()
        process.join()
        replicates = list(folder.glob("checkpoints/replicate-*"))
        saved.append(len([read_replicate(file) for file in replicates]))
        stamps = [file.stat().st_mtime_ns for file in replicates]

        resumed = train(line, folder=folder.name)
        assert resumed.result() == expected
        assert [file.stat().st_mtime_ns for file in replicates] == stamps
        assert list(folder.rglob("*partial*")) == []
    assert any(0 < count < 6 for count in saved)


def stop_at_step(step, signal_number):
    def prepare():
        original = SparseClassifier.training_step

        def training_step(self, *arguments):
            if self.global_step == step:
                os.kill(os.getpid(), signal_number)
            original(self, *arguments)

        SparseClassifier.training_step = training_step

    return prepare


@pytest.mark.parametrize(
    ("line", "signal_number"),
    [
        ("dataset=zoo k=12", signal.SIGKILL),
        ("dataset=iris k=2 optimizer=paper_svd", signal.SIGTERM),
        ("dataset=iris k=12 model=kernel", signal.SIGKILL),
    ],
)
def test_fit_resumes_from_its_checkpoint(train, line, signal_number):
    line += " trainer.checkpoint_seconds=0 trainer.threads=1"
    process = forked(line, "run", stop_at_step(2, signal_number))
    process.join()
    assert process.exitcode == -signal_number
    resumed = train(line)
    assert resumed.metrics["notes"][-1] == "resumed from a checkpoint after step 2"
    assert resumed.result() == train(line, folder="whole").result()
    assert not (resumed.folder / "checkpoints").exists()


@pytest.mark.parametrize("change", ["seed=1", "ridge=0.5", "truncated"])
def test_other_checkpoints_are_not_resumed(train, tmp_path, change):
    line = "dataset=zoo k=12 trainer.checkpoint_seconds=0"
    forked(line, "run", stop_at_step(2, signal.SIGKILL)).join()
    if change == "truncated":
        (file,) = tmp_path.glob("run/checkpoints/*")
        file.write_bytes(file.read_bytes()[:-100])
    else:
        line += f" {change}"
    run = train(line)
    assert "starting afresh" in run.metrics["notes"][-1]
    assert run.result() == train(line, folder="whole").result()
