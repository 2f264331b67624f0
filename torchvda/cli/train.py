"""``torchvda-train``: fit a model and write its run folder."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from torchvda.cli import command
from torchvda.cli.settings import read_settings
from torchvda.core.errors import InputError

#: The data set's keys whose values are taken as typed.
_NAMES = (
    "path test_path labels_path test_labels_path target id group weight fold sheet encoding "
    "delimiter decimal thousands"
)


def train(config: DictConfig) -> None:
    """Run one job, alone or as part of a sweep."""
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    try:
        settings = read_settings(config)
        with command.importing():
            from torchvda.cli.job import start
        start(settings, folder)
    except InputError as error:
        # A sweep carries on, and ends with only the first of its errors.
        if hydra.mode == RunMode.MULTIRUN:
            command.say(f"job {hydra.job.num} failed: {error}")
        raise
    finally:
        # Hydra makes the folder before the job starts. In a sweep an empty one marks a failure.
        if hydra.mode != RunMode.MULTIRUN:
            with contextlib.suppress(OSError):
                folder.rmdir()
        sys.stdout.flush()


def run(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    return command.run(
        train, "train", arguments, text=[f"dataset.{name}" for name in _NAMES.split()]
    )


def main() -> NoReturn:
    """Run the command and exit."""
    command.leave(run())
