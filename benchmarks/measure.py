"""Clocks, time limits and memory gauges. Memory is read from Linux's ``/proc``."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self, TypeVar

T = TypeVar("T")


@contextmanager
def time_limit(seconds: float, cpu: bool = False) -> Iterator[None]:
    """End this process by a signal if the block takes longer, even inside compiled code.

    The signal is SIGALRM, or SIGPROF if it is the process's ``cpu`` time that counts.
    """
    timer = signal.ITIMER_PROF if cpu else signal.ITIMER_REAL
    signal.setitimer(timer, seconds)
    try:
        yield
    finally:
        signal.setitimer(timer, 0)


def repeat(
    call: Callable[[], T], most: int, budget: float, limit: float, cpu: bool = False
) -> tuple[T, list[float]]:
    """Time ``call`` up to ``most`` times, but start no run that would end after ``budget`` seconds.

    With ``cpu``, the clock and the limit count this process's CPU time.

    Returns:
        The last run's result, and every run's seconds.
    """
    clock = time.process_time if cpu else time.perf_counter
    seconds: list[float] = []
    while True:
        # A method that has finished once is not put down as too slow by a later run.
        with time_limit(0 if seconds else limit, cpu):
            start = clock()
            result = call()
            seconds.append(clock() - start)
        if len(seconds) >= most or sum(seconds) + seconds[-1] > budget:
            return result, seconds


def memory(pid: int, field: str) -> int | None:
    """Return the bytes of ``VmRSS``, ``VmHWM`` or ``RssAnon``; None where they are not known."""
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return None
    return next((1024 * int(line.split()[1]) for line in lines if line.startswith(field)), None)


class Peak:
    """The most memory that a process holds during a block, above what it held before.

    Args:
        pid: The process.
        field: ``VmRSS`` for resident memory, or ``RssAnon`` to leave out mapped files. The
            kernel's exact peak is added for ``VmRSS`` if the block sets it.
        every: The seconds between two looks at it.
    """

    def __init__(self, pid: int, field: str = "VmRSS", every: float = 0.002) -> None:
        self._pid, self._field, self._every = pid, field, every
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._sample, daemon=True)
        self.bytes: int | None = None

    def __enter__(self) -> Self:
        self._before = memory(self._pid, self._field)
        self._most, self._record = self._before or 0, memory(self._pid, "VmHWM") or 0
        self._sampler.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._sampler.join()
        record = memory(self._pid, "VmHWM") or 0
        if self._field == "VmRSS" and record > self._record:
            self._most = max(self._most, record)
        if self._before is not None:
            self.bytes = self._most - self._before

    def _sample(self) -> None:
        finished = False
        while not finished:
            finished = self._done.wait(self._every)
            self._most = max(self._most, memory(self._pid, self._field) or 0)
