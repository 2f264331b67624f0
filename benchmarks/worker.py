"""A process that imports one method's library and answers requests, one JSON line each.

Each request runs in a forked child, so a time limit can end it without the imports being paid
for again. With ``once``, the single request runs in this process: a forked child's resident
memory would grow by every library page that it touches.
"""

import contextlib
import importlib
import json
import os
import signal
import sys
import traceback
import warnings
from typing import IO, Any

from benchmarks.methods import adapter


def answer(name: str, request: dict[str, Any]) -> str:
    """Run the request's task, ``"module.function"``, and return the reply."""
    try:
        module, function = request.pop("task").rsplit(".", 1)
        task = getattr(importlib.import_module(f"benchmarks.{module}"), function)
        method = adapter(name)(request.pop("threads"), request.pop("device"))
        return json.dumps({"status": "ok", "version": method.version(), **task(method, **request)})
    except Exception as error:
        traceback.print_exc()
        return json.dumps({"status": "failed", "reason": f"{type(error).__name__}: {error}"})


def ending(code: int) -> dict[str, Any]:
    """Return the reply for a process that ended with this code before it could answer."""
    if code in (-signal.SIGALRM, -signal.SIGPROF):
        return {"status": "over"}
    return {"status": "failed", "reason": f"the process ended with code {code}"}


def _answer_in_child(name: str, request: dict[str, Any], replies: IO[str]) -> None:
    if (child := os.fork()) == 0:
        os.setpgid(0, 0)
        print(answer(name, request), file=replies, flush=True)
        os._exit(0)
    try:
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    finally:
        # R, or a pool of processes, would otherwise run on beside the next measurement.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child, signal.SIGKILL)
    if code:
        print(json.dumps(ending(code)), file=replies, flush=True)


def main(name: str, mode: str) -> None:
    """Serve standard input. Whatever a library prints goes to standard error."""
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    adapter(name)
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        if mode == "once":
            print(answer(name, json.loads(line)), file=replies, flush=True)
            return
        _answer_in_child(name, json.loads(line), replies)


if __name__ == "__main__":
    main(*sys.argv[1:])
