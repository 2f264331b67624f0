"""The variables that SLURM sets, with and without srun."""

import pytest

from torchvda.training.cluster import started_processes

BATCH = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "fit.sh", "SLURM_NTASKS": "4", "SLURM_PROCID": "0"}
STEP = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}


@pytest.fixture
def slurm(monkeypatch):
    def enter(**more):
        for name, value in {**BATCH, **more}.items():
            monkeypatch.setenv(name, value)

    return enter


@pytest.mark.parametrize(
    ("more", "processes"),
    [
        ({}, 1),
        ({"SLURM_NTASKS_PER_NODE": "4"}, 1),
        ({"SLURM_STEP_ID": "4294967290"}, 1),
        ({**STEP, "SLURM_JOB_NAME": "bash"}, 1),
        ({**STEP, "SLURM_STEP_NUM_TASKS": "1"}, 1),
        (STEP, 4),
    ],
)
def test_only_srun_starts_several_processes(slurm, more, processes):
    slurm(**more)
    assert started_processes() == processes


@pytest.mark.parametrize("more", [{}, {"SLURM_NTASKS_PER_NODE": "4"}])
def test_a_batch_script_without_srun_just_runs(train, slurm, more):
    slurm(**more)
    run = train("dataset=iris k=[1,2] selection.repeats=1")
    assert (run.err, run.metrics["notes"]) == ("", [])


def test_copies_that_would_overwrite_each_other_are_refused(train, slurm):
    slurm(**STEP)
    assert "4 copies of this command" in train("dataset=iris k=2", succeeds=False).err
    line = "dataset=iris k=2 trainer=distributed trainer.accelerator=cpu"
    assert "is 2, but torchrun or SLURM started 4" in train(line, succeeds=False).err
