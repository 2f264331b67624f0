"""Finishes a cross validation whose replicates were split across jobs."""

import contextlib
from dataclasses import replace
from pathlib import Path

import torch

from torchvda.core.errors import InputError
from torchvda.core.notes import Note
from torchvda.optim.solve import SOLVER_VERSION
from torchvda.run.building import build_data
from torchvda.run.folder import CHECKPOINTS, Document
from torchvda.run.job import Job, replicates_of, run, working
from torchvda.run.process import collected_warnings
from torchvda.run.write import data_digest
from torchvda.selection.store import load_replicates


def merge(parts: dict[Path, Document], job: Job) -> None:
    """Choose from all replicates, fit the final model, and write what one job would have.

    Args:
        parts: The content of each job's ``part.json``, by its folder.
        job: The config of any of the parts, and the folder of the merged run.
    """
    folder, part = next(iter(parts.items()))
    # Algorithm 1 is the same in every release.
    is_tuned = job.config.optimizer.name == "tuned"
    for other, record in parts.items():
        if is_tuned and _solver(record) != _solver(part):
            raise InputError(
                f"{folder} and {other} were computed by the solvers of different releases and "
                "cannot be merged; run the earlier release's jobs again"
            )
        if record["study"] != part["study"]:
            raise InputError(f"{folder} and {other} saw different data and cannot be merged")
    config = job.config
    validation = load_replicates(*(f / CHECKPOINTS for f in parts), study=part["study"])
    jobs, held = config.selection.jobs, set(validation.replicates)
    shares = [replicates_of(j, jobs, validation.total_replicates) for j in range(jobs)]
    if missing := [str(j) for j, share in enumerate(shares) if not held.issuperset(share)]:
        raise InputError(
            f"the cross validation of {folder} is incomplete: selection.job={','.join(missing)} "
            f"of {jobs} has not finished"
        )
    config = replace(config, selection=replace(config.selection, jobs=1, job=0))
    # The final fit is one path among many, and a login node lacks the jobs' GPU.
    if not _is_present(config.trainer.accelerator):
        config = replace(config, trainer=replace(config.trainer, accelerator="cpu"))
    # File names in the config are relative to where the jobs were started.
    origin = Path(part["working_directory"])
    with contextlib.chdir(origin if origin.is_dir() else Path.cwd()), working(config):
        data = build_data(config)
    # The DataModule makes its folds once, so what it says of them must be kept for the report.
    with collected_warnings() as notes:
        is_same = data_digest(data) == part["data"]
    if not is_same:
        raise InputError(f"the data has changed since {folder} was computed; run its jobs again")
    if is_tuned and _solver(part) != SOLVER_VERSION:
        notes.append(
            Note(
                "The cross validation was computed by another release's solver, and the final fit "
                "by today's. Run the jobs again for errors that belong to today's solver."
            )
        )
    run(replace(job, config=config), data, validation, notes)


def _solver(part: Document) -> object:
    """Return the version of a part's solver, or that of its release if it records none."""
    return part.get("solver", part.get("version"))


def _is_present(accelerator: str) -> bool:
    return torch.backends.mps.is_available() if accelerator == "mps" else torch.cuda.is_available()
