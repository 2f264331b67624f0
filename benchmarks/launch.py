"""Start workers in the right environment and put requests to them."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.methods import IN_PEERS_ENVIRONMENT
from benchmarks.options import Options
from benchmarks.worker import ending

ROOT = Path(__file__).resolve().parents[1]


def interpreter(method: str, options: Options) -> str:
    """Return the Python that has the method's library. glmnet's adapter needs only NumPy."""
    if method not in IN_PEERS_ENVIRONMENT:
        return sys.executable
    return str(ROOT / options.peers / "bin" / "python")


def environment(threads: int | None) -> dict[str, str]:
    """Return this process's environment with every thread pool set to one size, or to none."""
    pools = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    others = {name: value for name, value in os.environ.items() if name not in pools}
    return others | (dict.fromkeys(pools, str(threads)) if threads else {})


class Worker:
    """One method's process, started at the first request.

    Args:
        method: The method's name.
        options: The benchmark's options.
        threads: The threads that it may use.
        once: Start a new process for every request.
    """

    def __init__(self, method: str, options: Options, threads: int, once: bool = False) -> None:
        mode = "once" if once else "fork"
        self._command = [interpreter(method, options), "-m", "benchmarks.worker", method, mode]
        self._threads, self._device, self._once = threads, options.device, once
        self._process: subprocess.Popen[str] | None = None

    def ask(self, task: str, **arguments: Any) -> dict[str, Any]:
        """Run ``benchmarks.<task>``. The reply's ``status`` is ok, over (its limit) or failed."""
        process = self._process = self._process or subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            env=environment(self._threads),
            start_new_session=True,
        )
        assert process.stdin is not None and process.stdout is not None
        request = {"task": task, "threads": self._threads, "device": self._device, **arguments}
        try:
            with contextlib.suppress(BrokenPipeError):
                print(json.dumps(request), file=process.stdin, flush=True)
            line = process.stdout.readline()
            reply = json.loads(line) if line else ending(process.wait())
        except BaseException:
            self.close()
            raise
        if self._once or not line:
            self.close()
        if reply["status"] == "over":
            reply.setdefault("limit", arguments["limit"])
        return reply

    def close(self) -> None:
        """End the process and whatever it started."""
        if (process := self._process) is not None:
            self._process = None
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL if self._once else signal.SIGTERM)
            process.communicate()
