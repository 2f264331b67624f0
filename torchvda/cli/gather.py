"""``torchvda-gather``: a sweep as one table, and split replicates as one run."""

import json
import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from omegaconf import DictConfig

from torchvda.cli import command
from torchvda.cli.folder import METRICS, PART, read_record
from torchvda.cli.sweep import summarize
from torchvda.core.errors import InputError


def gather(config: DictConfig) -> None:
    """Merge each split cross validation below the folder, then tabulate all of its runs."""
    root = Path(str(config.input))
    output = root if config.output is None else Path(str(config.output))
    if not root.is_dir():
        raise InputError(f"{root} is not a folder")
    studies, runs = _studies(root), _runs(root)
    if not studies and not runs:
        raise InputError(f"{root} holds no finished runs in folders of their own")
    done = [*runs, *(folder for parts in studies for folder in parts)]
    idle = [f.name for f in _job_folders(root) if not any(d.is_relative_to(f) for d in done)]

    alone = len(studies) == 1 and not runs
    for number, parts in enumerate(studies):
        with command.importing():
            from torchvda.cli.merge import merge
        runs.append(output if alone else output / f"merged-{number}")
        merge(parts, runs[-1].absolute(), show=alone)
    if idle and not alone:
        warnings.warn(f"these jobs failed or are unfinished: {', '.join(idle)}", stacklevel=1)
    if not alone:
        print(summarize({_label(f, root, output): read_record(f / METRICS) for f in runs}, output))


def _find(root: Path, name: str) -> list[Path]:
    """Return the folders that hold a file, but for hidden ones and those of an earlier gather."""
    folders = []
    for parent, children, files in os.walk(root):
        children[:] = sorted(
            (child for child in children if not child.startswith((".", "merged-"))),
            key=lambda child: (len(child), child),
        )
        if name in files:
            folders.append(Path(parent))
    return folders


def _runs(root: Path) -> list[Path]:
    return [folder for folder in _find(root, METRICS) if folder != root]


def _studies(root: Path) -> list[dict[Path, dict[str, Any]]]:
    """Group the parts whose settings differ only in their job number and hardware."""
    studies: dict[str, dict[Path, dict[str, Any]]] = defaultdict(dict)
    for folder in _find(root, PART):
        part = read_record(folder / PART)
        settings = part["settings"]
        shared = {
            **settings,
            "selection": {**settings["selection"], "job": 0},
            "trainer": settings["trainer"]["dtype"],
        }
        studies[json.dumps(shared, sort_keys=True)][folder] = part
    return list(studies.values())


def _job_folders(root: Path) -> list[Path]:
    jobs = (folder for folder in root.iterdir() if folder.is_dir() and folder.name.isdecimal())
    return sorted(jobs, key=lambda folder: int(folder.name))


def _label(folder: Path, root: Path, output: Path) -> str:
    return str(folder.relative_to(root if folder.is_relative_to(root) else output))


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    return command.run(gather, "tools/gather", arguments, text=("input", "output"))


def main() -> NoReturn:
    """Run the command and exit."""
    command.leave(run())
