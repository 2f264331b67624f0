"""Whether the memory and the disk that a job needs can be had."""

import shutil
import tempfile
from pathlib import Path

from torchvda.core.errors import InputError


def free_memory() -> int:
    """Return the bytes that can still be used, within the limit of a container or a batch job."""
    import psutil

    free = int(psutil.virtual_memory().available)
    try:
        group = Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip()
        for folder in (Path(group), *Path(group).parents):
            file = Path("/sys/fs/cgroup") / folder / "memory.max"
            if file.exists() and (limit := file.read_text().strip()).isdecimal():
                free = min(free, int(limit))
    except OSError:
        pass
    return free


def require_memory(
    what: str, size: float, remedy: str = "Parquet, CSV and npy files are read in chunks"
) -> None:
    """Refuse a job that needs more memory than is free. The system would kill it much later."""
    if size > (free := free_memory()):
        raise InputError(
            f"{what} needs about {size / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free; "
            f"{remedy}"
        )


def require_disk(size: int) -> None:
    """Refuse to write more to a temporary file than there is room for."""
    if size > (free := shutil.disk_usage(folder := tempfile.gettempdir()).free):
        raise InputError(
            f"the table needs more than the {free / 1e9:.1f} GB that are free in {folder}; point "
            "TMPDIR at a larger disk"
        )
