"""Files that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write, which becomes ``target`` if the block ends without an error."""
    target = target.resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    # A fixed name lets a resumed job overwrite what a killed one left.
    partial = target.with_name(f".{target.name}.partial")
    try:
        yield partial
        _flush(partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def staging(folder: Path, last: str) -> Iterator[Path]:
    """Yield an empty folder whose files move into ``folder`` if the block ends without an error.

    Args:
        folder: Where the files belong.
        last: The file to move last, so that its presence marks a complete set.
    """
    stage = folder / ".partial"
    shutil.rmtree(stage, ignore_errors=True)
    stage.mkdir(parents=True)
    try:
        yield stage
        files = sorted(stage.iterdir(), key=lambda file: file.name == last)
        for file in files:
            _flush(file)
        for file in files:
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
