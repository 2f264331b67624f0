"""Finishes a cross validation whose replicates were split across jobs."""

import contextlib
from pathlib import Path
from typing import Any

import torch

from torchvda.cli import choose, job
from torchvda.cli.folder import CHECKPOINTS
from torchvda.cli.inputs import Inputs
from torchvda.core.errors import InputError
from torchvda.selection.store import load_replicates


def merge(parts: dict[Path, dict[str, Any]], output: Path, show: bool) -> None:
    """Choose from all replicates, fit the final model, and write what one job would have.

    Args:
        parts: The content of each job's ``part.json``, by its folder.
        output: The folder of the merged run.
        show: Whether to print its summary.
    """
    folder, part = next(iter(parts.items()))
    for other, record in parts.items():
        if record["study"] != part["study"]:
            raise InputError(f"{folder} and {other} saw different data and cannot be merged")
    settings = part["settings"]
    selection, trainer = settings["selection"], settings["trainer"]
    validation = load_replicates(*(f / CHECKPOINTS for f in parts), study=part["study"])
    jobs, held = selection["jobs"], set(validation.replicates)
    shares = [choose.replicates_of(j, jobs, validation.total_replicates) for j in range(jobs)]
    if missing := [str(j) for j, share in enumerate(shares) if not held.issuperset(share)]:
        raise InputError(
            f"the cross validation of {folder} is incomplete: selection.job={','.join(missing)} "
            f"of {jobs} has not finished"
        )
    selection.update(jobs=1, job=0)
    # The final fit is one path among many, and login nodes have no GPU.
    if not (torch.cuda.is_available() or torch.backends.mps.is_available()):
        trainer["accelerator"] = "cpu"
    # File names in the settings are relative to where the jobs were started.
    origin = Path(part["working_directory"])
    with contextlib.chdir(origin if origin.is_dir() else Path.cwd()):
        data = Inputs(settings)
    if choose.data_digest(data) != part["data"]:
        raise InputError(f"the data has changed since {folder} was computed; run its jobs again")
    job.run(settings, output, job.read_hardware(settings), (data, validation), show)
