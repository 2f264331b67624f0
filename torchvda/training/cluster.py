"""Who has started this process: torchrun, SLURM's srun, or nobody."""

import os
import signal

from lightning.fabric.plugins.environments import (
    ClusterEnvironment,
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

#: SLURM numbers the steps that are no srun of the user's, such as salloc's shell, from here up.
_FIRST_SPECIAL_STEP = 0xFFFFFFF0
#: The names of jobs that are a shell, in which a command runs once whatever the job's size.
_SHELLS = ("bash", "interactive")


class _Srun(SLURMEnvironment):
    """The tasks of one srun, however they were asked for.

    Lightning's own class refuses ``--ntasks`` without ``--ntasks-per-node``, and counts the tasks
    of the whole job.
    """

    def __init__(self) -> None:
        # Requeueing belongs to the launcher, and resuming to our own checkpoints.
        self.auto_requeue = False
        self.requeue_signal = signal.SIGUSR1

    def world_size(self) -> int:
        """Return the number of tasks that srun has started."""
        return _srun_tasks()

    def validate_settings(self, num_devices: int, num_nodes: int) -> None:
        """Accept any settings, as ``launch`` has compared them with the tasks."""


def _srun_tasks() -> int:
    """Return how many copies of this command srun has started.

    A batch script also has ``SLURM_NTASKS``, but runs once. Only srun describes a step.
    """
    environment = os.environ
    step = environment.get("SLURM_STEP_ID", environment.get("SLURM_STEPID", ""))
    if environment.get("SLURM_JOB_NAME") in _SHELLS:
        return 1
    if step and not (step.isdecimal() and int(step) < _FIRST_SPECIAL_STEP):
        return 1
    if "SLURM_STEP_NUM_TASKS" in environment:
        return int(environment["SLURM_STEP_NUM_TASKS"])
    is_task = bool(step) or environment.get("SLURM_PROCID", "0") != "0"
    return int(environment.get("SLURM_NTASKS", "1")) if is_task else 1


def cluster_environment() -> ClusterEnvironment:
    """Return what tells Lightning this process's place among the others."""
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    return _Srun() if _srun_tasks() > 1 else LightningEnvironment()


def started_processes() -> int:
    """Return how many processes torchrun or srun has started for this one command."""
    environment = cluster_environment()
    return 1 if isinstance(environment, LightningEnvironment) else environment.world_size()
