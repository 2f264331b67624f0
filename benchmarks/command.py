"""Run the training command as a user does, and measure it from the outside.

``python -m benchmarks.command FOLDER ARGUMENTS`` is that command, but for a note of when each of
its stages began.
"""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.launch import ROOT, environment
from benchmarks.measure import Peak
from benchmarks.results import Record

_STAGES = "stages.json"


def run_command(arguments: Sequence[str], folder: Path, threads: int | None) -> Record:
    """Return its seconds in all and by stage, its peak of private memory, and its model's figures.

    Without ``threads``, the command chooses them.
    """
    command = [sys.executable, "-m", "benchmarks.command", str(folder), *arguments]
    began = time.time()
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            command, cwd=ROOT, env=environment(threads), stdout=log, stderr=log
        )
        with Peak(process.pid, "RssAnon", every=0.02) as peak:
            failed = process.wait()
    ended = time.time()
    if failed:
        last_line = (folder / "log").read_text().strip().rpartition("\n")[2]
        return {"status": "failed", "reason": last_line}
    starts = {"Starting": began, **json.loads((folder / _STAGES).read_text())}
    ends = [*starts.values(), ended][1:]
    metrics = json.loads((folder / "run" / "metrics.json").read_text())
    return {
        "status": "ok",
        "seconds": [ended - began],
        "stages": {name: end - starts[name] for name, end in zip(starts, ends, strict=True)},
        "bytes": peak.bytes,
        "error": metrics["test_error"],
        "selected": metrics["selected_features"],
        "features": len(metrics["selected_features"]),
    }


def _main(folder: Path, arguments: Sequence[str]) -> int:
    from torchvda.cli import train
    from torchvda.training.progress import listening

    starts: dict[str, float] = {}
    with listening(lambda stage, _: starts.setdefault(stage, time.time())):
        status = train.run([*arguments, f"hydra.run.dir={folder / 'run'}"])
    (folder / _STAGES).write_text(json.dumps(starts))
    return status


if __name__ == "__main__":
    sys.exit(_main(Path(sys.argv[1]), sys.argv[2:]))
