"""One job of the training command: a study, its final fit under Lightning, and its folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import torch.distributed as dist
from lightning.pytorch.loggers import Logger

from torchvda.core.errors import InputError
from torchvda.core.notes import spelled
from torchvda.data.datamodule import VDADataModule
from torchvda.nn.base import VDAModule
from torchvda.optim.step import Progress
from torchvda.report.summary import terminal_summary
from torchvda.report.text import show, terminal_text
from torchvda.run.building import build_data, build_hardware, build_study
from torchvda.run.config import RunConfig
from torchvda.run.folder import CHECKPOINTS, check_writable
from torchvda.run.process import collected_warnings, logged_progress, memory_errors, threads
from torchvda.run.spelling import for_training
from torchvda.run.write import log_run, write_part, write_run
from torchvda.selection.digest import digest
from torchvda.selection.result import CVResult
from torchvda.study.procedure import Study
from torchvda.training import fit as training
from torchvda.training.checkpoint import Resumable
from torchvda.training.cluster import started_processes
from torchvda.training.hardware import Hardware, launch, rank
from torchvda.training.module import SparseClassifier
from torchvda.training.progress import announce
from torchvda.training.scores import gathered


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


@contextmanager
def working(config: RunConfig) -> Iterator[None]:
    """Set the process up for a job: its threads, and advice and errors in the command's words."""
    with threads(config.trainer.threads), logged_progress(), spelled(for_training), memory_errors():
        yield


def run(
    job: Job,
    data: VDADataModule | None = None,
    validation: CVResult | None = None,
    notes: Sequence[str] = (),
) -> float | None:
    """Do the work of one process.

    Args:
        job: The job, whose process group has been started if it needs one.
        data: Its data, if that is already loaded.
        validation: Its cross validation, if other jobs have done that.
        notes: What the user should know about those two.

    Returns:
        The chosen model's validation error, or None if this job has not cross-validated it.
    """
    config, folder, first = job.config, job.folder, rank() == 0
    hardware, selection = build_hardware(config.trainer), config.selection
    with working(config):
        with collected_warnings() as warned:
            if first:
                check_writable(folder)
            logger = job.make_logger(config, folder) if job.make_logger and first else None
            announce("Reading")
            data = build_data(config) if data is None else data
            study = build_study(config, data, hardware.device, folder / CHECKPOINTS)
            if selection.jobs > 1:
                share = replicates_of(selection.job, selection.jobs, len(study.folds))
                show(write_part(config, data, study.validate(share), folder))
                for note in warned:
                    show(f"Note: {terminal_text(note)}")
                return None
            fit = _LightningFit(study, data, hardware, logger, config.trainer.checkpoint_seconds)
            record = study.run(fit, validation)
        if first:
            record = replace(
                record,
                points=study.points() if config.report else None,
                notes=[*record.notes, *notes, *warned, *fit.notes],
                settings=config.to_dict(),
                command=job.command,
            )
            announce("Writing the results")
            report = write_run(record, folder, config.report)
            fit.checkpoint.discard()
            if logger is not None:
                log_run(record, logger)
            if not job.quiet:
                show(terminal_summary(report))
    return record.validation_error


def replicates_of(job: int, jobs: int, repeats: int) -> range:
    """Return a job's share of the replicates. Neighbours stay together, as they share batches.

    With more jobs than the study needs, some do the same one.
    """
    first = job * repeats // jobs
    return range(first, max((job + 1) * repeats // jobs, first + 1))


@dataclass
class _LightningFit:
    """A study's final fit under a ``Trainer``, which logs its steps and can be resumed."""

    study: Study
    data: VDADataModule
    hardware: Hardware
    logger: Logger | None
    checkpoint_seconds: float

    def __call__(self, head: VDAModule) -> Sequence[Progress]:
        assert self.study.checkpoint is not None
        identify = partial(self._identify, head)
        self.checkpoint = Resumable(self.study.checkpoint, identify, self.checkpoint_seconds)
        module = SparseClassifier(head, **self.study.plan.fit_options)
        resumed = training.fit(module, self.data, self.hardware, self.checkpoint, self.logger)
        self.notes = [f"resumed from a checkpoint after step {resumed}"] * bool(resumed)
        # The trainer has moved the head back to the CPU.
        head.to(self.hardware.device)
        return module.history

    def _identify(self, head: VDAModule) -> str:
        """Return what tells this fit's checkpoint from any other."""
        data, dtype, options = self.data, str(head.vertices.dtype), self.study.plan.fit_options
        own = digest(*data.train, data.mean, data.scale, head.settings(), dtype, options)
        return digest(gathered(own, self.study.processes)) if self.hardware.sharded else own


def _in_each_process(job: Job) -> None:
    # Under torchrun each process names a folder after its own clock.
    folders = [job.folder]
    dist.broadcast_object_list(folders)
    run(replace(job, folder=folders[0]))
