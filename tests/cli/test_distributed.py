"""Rows sharded over two processes, with gloo on the loopback interface."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from torchvda.serving import model_file as storage
from torchvda.training.module import SparseClassifier

ROOT = Path(__file__).resolve().parents[2]
FIT = "dataset=optdigits k=12 trainer.dtype=float64 class_weight=balanced"
FORKED = "trainer=distributed trainer.accelerator=cpu trainer.start_method=fork trainer.threads=1"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks, and names Linux's loopback")


@pytest.fixture(autouse=True)
def loopback(monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")


def assert_same_model(two, one):
    for key in ("selected_features", "train_error", "test_error", "train", "test"):
        assert two.metrics[key] == one.metrics[key]
    heads = [storage.read(run.folder / "model.safetensors").head for run in (two, one)]
    torch.testing.assert_close(heads[0].coef, heads[1].coef, rtol=0, atol=1e-6)


def test_two_processes_fit_the_model_of_one(train):
    two = train(
        f"{FIT} trainer=distributed trainer.accelerator=cpu",
        "logger=csv",
        report=True,
        folder="two",
    )
    assert [name for name in two.files() if name.endswith("metrics.csv")] == [
        "logs/version_0/metrics.csv"
    ]
    assert_same_model(two, train(FIT))
    assert two.out.count("Saved in") == 1
    assert two.err == ""


def test_torchrun(train, run_at, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    launcher += ["--master-addr=127.0.0.1", f"--master-port={port}"]
    arguments = f"{FIT} trainer=distributed trainer.accelerator=cpu report=false".split()
    subprocess.run([*launcher, ROOT / "scripts/train.py", *arguments], check=True, timeout=300)
    (folder,) = tmp_path.glob("outputs/*/*")
    assert_same_model(run_at(folder), train(FIT))


@pytest.mark.slow
def test_srun_needs_no_tasks_per_node(train, run_at):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    step = {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_ID": "0"}
    step |= {"SLURM_NODEID": "0", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port)}
    line = "dataset=zoo k=3 trainer.dtype=float64"
    more = "trainer=distributed trainer.accelerator=cpu report=false hydra.run.dir=two"
    command = [sys.executable, ROOT / "scripts/train.py", *line.split(), *more.split()]
    tasks = [
        subprocess.Popen(command, env={**os.environ, **step, "SLURM_PROCID": r, "SLURM_LOCALID": r})
        for r in "01"
    ]
    try:
        assert [task.wait(300) for task in tasks] == [0, 0]
    finally:
        for task in tasks:
            task.kill()
    assert_same_model(run_at("two"), train(line))


def test_a_dead_process_fails_the_job_which_then_resumes(train, monkeypatch):
    original = SparseClassifier.training_step

    def training_step(self, *arguments):
        if self.global_rank == 1 and self.global_step == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        original(self, *arguments)

    line = f"dataset=zoo k=12 {FORKED} trainer.checkpoint_seconds=0 trainer.dtype=float64"
    with monkeypatch.context() as patch:
        patch.setattr(SparseClassifier, "training_step", training_step)
        began = time.monotonic()
        failed = train(line, succeeds=False)
    # Far below the ten minutes for which a process would wait for an answer.
    assert time.monotonic() - began < 120
    assert failed.err.splitlines()[-1].startswith("error: a process of the sharded fit failed")
    resumed = train(line)
    assert resumed.metrics["notes"][-1] == "resumed from a checkpoint after step 2"
    assert_same_model(resumed, train("dataset=zoo k=12 trainer.dtype=float64", folder="one"))


def test_sweep_and_bad_input(train, run_at):
    sweep = train(f"-m dataset=iris k=2,9 {FORKED}", succeeds=False)
    assert run_at("run/0").metrics["k"] == 2
    assert sweep.err.splitlines()[-1].startswith("error: k must be between 0 and 4")
    assert "Traceback" not in sweep.err
