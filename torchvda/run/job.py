"""One job of the training command: choose, fit, write."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import torch.distributed as dist
from lightning.pytorch.loggers import Logger

from torchvda.core.errors import InputError
from torchvda.data.datamodule import VDADataModule
from torchvda.report.summary import terminal_summary
from torchvda.report.text import show
from torchvda.run.choose import choose
from torchvda.run.config import RunConfig
from torchvda.run.fit import fit
from torchvda.run.folder import check_writable
from torchvda.run.parts import build_data, build_hardware
from torchvda.run.process import collected_warnings, memory_errors, threads
from torchvda.run.write import write, write_part
from torchvda.selection.result import CVResult
from torchvda.training.cluster import started_processes
from torchvda.training.hardware import launch, rank


@dataclass(frozen=True)
class Job:
    """A run that is yet to be done.

    Attributes:
        config: What is asked for.
        folder: Where the results and checkpoints go.
        make_logger: Returns the Lightning logger, if any, for a config and its folder.
        quiet: Whether to leave out the summary.
        command: What the report says to type for the same run; by default, the stored config.
    """

    config: RunConfig
    folder: Path
    make_logger: Callable[[RunConfig, Path], Logger | None] | None = None
    quiet: bool = False
    command: str = "torchvda-train --config-dir . --config-name config"


def start(job: Job) -> float | None:
    """Run the job in as many processes as it asks for; the result is that of :func:`run`.

    Example:
        >>> from tempfile import TemporaryDirectory
        >>> config = RunConfig(dataset={"name": "iris"}, k=[1, 2], report=False)
        >>> with TemporaryDirectory() as folder:
        ...     start(Job(config, Path(folder), quiet=True)) < 0.1
        True
    """
    hardware = build_hardware(job.config.trainer)
    if hardware.sharded:
        launch(partial(_in_each_process, job), hardware)
        return None
    if started_processes() > 1:
        raise InputError(
            f"{started_processes()} copies of this command were started: start one, or add "
            "trainer=distributed with trainer.devices set to the number on each node"
        )
    return run(job)


def run(
    job: Job, data: VDADataModule | None = None, validation: CVResult | None = None
) -> float | None:
    """Do the work of one process.

    Args:
        job: The job, whose process group has been started if it needs one.
        data: Its data, if that is already loaded.
        validation: Its cross validation, if other jobs have done that.

    Returns:
        The chosen model's validation error, or None if this job has not cross-validated it.
    """
    config, folder, first = job.config, job.folder, rank() == 0
    hardware = build_hardware(config.trainer)
    with threads(config.trainer.threads), collected_warnings() as notes, memory_errors():
        if first:
            check_writable(folder)
        logger = job.make_logger(config, folder) if job.make_logger and first else None
        data = build_data(config) if data is None else data

        chosen = choose(config, data, hardware.device, folder, validation)
        if config.selection.jobs > 1:
            assert chosen.validation is not None
            show(write_part(config, data, chosen.validation, folder))
            return None

        outcome = fit(config, data, chosen, hardware, folder, logger)

    if first:
        report = write(replace(outcome, command=job.command), notes, folder, logger)
        if not job.quiet:
            show(terminal_summary(report))
    return outcome.validation_error


def _in_each_process(job: Job) -> None:
    # Under torchrun each process names a folder after its own clock.
    folders = [job.folder]
    dist.broadcast_object_list(folders)
    run(replace(job, folder=folders[0]))
