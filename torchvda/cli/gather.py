"""``torchvda-gather``: a sweep as one table, and split replicates as one run."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from omegaconf import DictConfig

from torchvda.cli import command
from torchvda.cli.loggers import make_logger
from torchvda.core.errors import InputError
from torchvda.run.find import find_runs, find_studies, job_folders
from torchvda.run.folder import METRICS, read_record
from torchvda.run.parse import parse_config
from torchvda.run.sweep import summarize


def gather(config: DictConfig) -> None:
    """Merge each split cross validation below the folder, then tabulate all of its runs."""
    root = Path(str(config.input))
    output = root if config.output is None else Path(str(config.output))
    if not root.is_dir():
        raise InputError(f"{root} is not a folder")
    studies, runs = find_studies(root), find_runs(root)
    if not studies and not runs:
        raise InputError(f"{root} holds no finished runs in folders of their own")
    done = [*runs, *(folder for parts in studies for folder in parts)]
    idle = [f.name for f in job_folders(root) if not any(d.is_relative_to(f) for d in done)]

    alone = len(studies) == 1 and not runs
    for number, parts in enumerate(studies):
        with command.importing():
            from torchvda.run.job import Job
            from torchvda.run.merge import merge
        runs.append(output if alone else output / f"merged-{number}")
        stored = parse_config(next(iter(parts.values()))["settings"], stored=True)
        merge(parts, Job(stored, runs[-1].absolute(), make_logger, quiet=not alone))
    if idle and not alone:
        warnings.warn(f"these jobs failed or are unfinished: {', '.join(idle)}", stacklevel=1)
    if not alone:
        print(summarize({_label(f, root, output): read_record(f / METRICS) for f in runs}, output))


def _label(folder: Path, root: Path, output: Path) -> str:
    return str(folder.relative_to(root if folder.is_relative_to(root) else output))


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    return command.run(gather, "tools/gather", arguments, text=("input", "output"))


def main() -> NoReturn:
    """Run the command and exit."""
    command.leave(run())
