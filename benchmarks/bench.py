"""What the suites share: the options, the workers, a scratch folder and the results."""

import itertools
import os
import platform
import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.datasets import Split
from benchmarks.launch import Worker
from benchmarks.methods import METHODS, OURS
from benchmarks.options import Options
from benchmarks.results import Record, Results, median_seconds

#: torchvda's time is what is asked for, so it is not cut short.
NO_LIMIT = 86400.0


class Bench:
    """One run of the benchmark."""

    def __init__(self, options: Options, results: Results, scratch: Path) -> None:
        self.options, self.results, self.scratch = options, results, scratch
        self.methods = self.among(METHODS)
        self.failures = 0
        self._machine = _machine(options.device)
        self._workers: dict[tuple[str, int, bool], Worker] = {}
        self._files, self._saving = itertools.count(), threading.Lock()

    def among(self, methods: Sequence[str]) -> list[str]:
        """Return those of a suite's methods that are asked for."""
        asked = self.options.methods
        return [name for name in methods if not asked or name in asked]

    def worker(self, method: str, threads: int | None = None, once: bool = False) -> Worker:
        """Return a method's worker, by default with the common number of threads."""
        threads = threads or self.options.threads
        new = Worker(method, self.options, threads, once)
        return self._workers.setdefault((method, threads, once), new)

    def share(self, **arrays: Any) -> str:
        """Write arrays to a file that workers can read, and return its path."""
        file = self.scratch / f"{next(self._files)}.npz"
        np.savez(file, **arrays)
        return str(file)

    @contextmanager
    def shared(self, splits: Iterable[Split], **arrays: Any) -> Iterator[list[str]]:
        """Share each split in a file of its own, with its test rows, until the block ends."""
        files = [self.share(**vars(data), **arrays) for data in splits]
        yield files
        for file in files:
            Path(file).unlink()

    def timed(self, method: str, work: str, file: str, sizes: Any, limit: float) -> Record:
        """Let a method's worker run ``tasks.timed``."""
        repeats = {"most": self.options.repeats, "budget": self.options.budget, "limit": limit}
        return self.worker(method).ask("tasks.timed", work=work, file=file, sizes=sizes, **repeats)

    def by_default(self, method: str, file: str) -> Record:
        """Let a method's worker run ``tasks.by_default``."""
        options = self.options
        limit = NO_LIMIT if method == OURS else options.whole_limit
        repeats = {"most": options.repeats, "budget": options.budget, "limit": limit}
        return self.worker(method).ask("tasks.by_default", file=file, **repeats)

    def record(self, suite: str, dataset: str, method: str, facts: Record) -> Record:
        """Save a measurement, and say so."""
        record = {"suite": suite, "dataset": dataset, "method": method, **facts}
        record |= {"machine": self._machine, "threads": self.options.threads}
        if facts["status"] == "ok":
            outcome = f"{median_seconds(facts):.3g} s" if "seconds" in facts else "done"
        elif facts["status"] == "skipped":
            outcome = f"not attempted: one path takes at least {facts['limit']:.3g} s"
        else:
            outcome = facts.get("reason") or f"over {facts['limit']:.3g} s"
        with self._saving:
            self.failures += facts["status"] == "failed"
            self.results.add(record)
            print(f"{suite:12} {dataset:16} {method:9} {outcome}", flush=True)
        return record

    def close(self) -> None:
        """End the workers."""
        for worker in self._workers.values():
            worker.close()


def _machine(device: str) -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cpu = model.group(1) if model else platform.processor() or platform.machine()
    if device.startswith("cuda"):
        import torch

        device = torch.cuda.get_device_name(device)
    return f"{cpu}, {os.cpu_count()} cores; torch {metadata.version('torch')} on {device}"
