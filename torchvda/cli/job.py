"""One job of the training command: choose, fit, score, write."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist

from torchvda.cli import choose
from torchvda.cli.folder import CHECKPOINTS, check_writable
from torchvda.cli.head import build_algorithm, build_head, class_weights
from torchvda.cli.inputs import Inputs
from torchvda.cli.outcome import Outcome
from torchvda.cli.results import write_results
from torchvda.cli.settings import Settings, cross_validates
from torchvda.core.design.sharded import ShardedDesign
from torchvda.core.errors import InputError, is_out_of_memory
from torchvda.report.summary import terminal_summary
from torchvda.selection.digest import digest
from torchvda.selection.path import fit_path
from torchvda.selection.result import CVResult
from torchvda.training.checkpoint import Resumable
from torchvda.training.fit import fit, score
from torchvda.training.hardware import Hardware, launch, rank, started_processes
from torchvda.training.module import SparseClassifier


def start(settings: Settings, folder: Path) -> None:
    """Run the job, in as many processes as its settings ask for."""
    hardware = read_hardware(settings)
    if hardware.sharded:
        launch(partial(_in_each_process, settings, folder, hardware), hardware)
    elif started_processes() > 1:
        raise InputError(
            f"{started_processes()} processes were started for this command: add "
            "trainer=distributed, with trainer.devices set to the number on each node"
        )
    else:
        run(settings, folder, hardware)


def read_hardware(settings: Settings) -> Hardware:
    """Return the devices that the settings ask for."""
    trainer = settings["trainer"]
    # Lightning's own "auto" would pick MPS on a Mac, which cannot shard rows.
    aliases = {"auto": "cuda" if torch.cuda.is_available() else "cpu", "gpu": "cuda"}
    names = "devices", "num_nodes", "timeout_seconds", "start_method"
    accelerator = aliases.get(trainer["accelerator"], trainer["accelerator"])
    return Hardware(accelerator, **{name: trainer[name] for name in names if name in trainer})


def _in_each_process(settings: Settings, folder: Path, hardware: Hardware) -> None:
    # Under torchrun each process names a folder after its own clock.
    folders = [folder]
    dist.broadcast_object_list(folders)
    run(settings, folders[0], hardware)


def run(
    settings: Settings,
    folder: Path,
    hardware: Hardware,
    merged: tuple[Inputs, CVResult] | None = None,
    show: bool = True,
) -> None:
    """Do the work of one process.

    Args:
        settings: The checked settings.
        folder: Where the results and checkpoints go.
        hardware: The devices, whose process group has been started.
        merged: The data and its cross validation, if other jobs have done that.
        show: Whether to print the summary.
    """
    first = rank() == 0
    with _threads(settings), _notes() as notes, _memory():
        if first:
            check_writable(folder)
        data, validation = merged or (Inputs(settings), None)
        head = build_head(settings, data, hardware.device)
        options: dict[str, Any] = {
            "class_weight": class_weights(settings, data),
            "algorithm": build_algorithm(settings),
        }
        if validation is None and cross_validates(settings):
            validation = choose.validate(settings, data, head, options, folder / CHECKPOINTS)
            if settings["selection"]["jobs"] > 1:
                print(choose.write_part(settings, data, validation, folder))
                return
        if validation is not None:
            head = head.with_k(validation.best.k, **validation.best.setting.changes())

        train = data.train
        path = stability = None
        if (sizes := choose.path_sizes(settings, validation)) is not False:
            X = ShardedDesign(train.X, hardware.device) if hardware.sharded else train.X
            path = fit_path(head, X, train.y, sizes, train.weight, **options)
        if settings["selection"]["subsamples"]:
            stability = choose.stability(settings, data, head, options)

        def identify() -> str:
            own = digest(
                *train, data.mean, data.scale, head.settings(), str(head.vertices.dtype), options
            )
            return digest(_from_each_process(own)) if hardware.sharded else own

        seconds = settings["trainer"]["checkpoint_seconds"]
        resumable = Resumable(folder / CHECKPOINTS, identify, seconds)
        module = SparseClassifier(head, *train, **options)
        began = time.perf_counter()
        resumed = fit(module, hardware, resumable, show_progress=first)
        elapsed = time.perf_counter() - began
        subsets = {"train": train, "test": data.test}
        scores = {n: score(module, hardware, *r) for n, r in subsets.items() if r is not None}
    if not first:
        return
    notes += [f"resumed from a checkpoint after step {resumed}"] if resumed else []
    notes = [*data.dataset.notes, *notes]
    outcome = Outcome(
        settings, data, head, module.history, elapsed, scores, validation, stability, path, notes
    )
    report = write_results(outcome, folder)
    resumable.discard()
    if show:
        print(terminal_summary(report), flush=True)


def _from_each_process(value: str) -> list[str]:
    values = [value] * dist.get_world_size()
    dist.all_gather_object(values, value)
    return values


@contextmanager
def _threads(settings: Settings) -> Iterator[None]:
    threads, before = settings["trainer"]["threads"], torch.get_num_threads()
    # joblib, torchrun and Lightning divide the cores through OMP_NUM_THREADS; SLURM does not.
    if threads is None and "OMP_NUM_THREADS" not in os.environ:
        threads = os.environ.get("SLURM_CPUS_PER_TASK")
    if threads is not None:
        torch.set_num_threads(int(threads))
    try:
        yield
    finally:
        if threads is not None:
            torch.set_num_threads(before)


@contextmanager
def _notes() -> Iterator[list[str]]:
    """Collect warnings, each once, for the summary and the report."""
    notes: list[str] = []

    def keep(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in notes:
            notes.append(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = keep
        yield notes


@contextmanager
def _memory() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not is_out_of_memory(error):
            raise
        raise InputError(
            "out of memory; use a memory-mapped or sparse file, fewer model.max_candidates, "
            "or trainer=distributed"
        ) from error
