"""The resampling of a run: cross validation, whole or in parts, and stability selection."""

from pathlib import Path
from typing import Any

from torchvda.cli.folder import PART, write_record
from torchvda.cli.inputs import Inputs
from torchvda.cli.settings import GRIDS, Settings
from torchvda.core.atomic import replacing
from torchvda.nn.base import VDAModule
from torchvda.report.text import terminal_text
from torchvda.selection.cross_validation import cross_validate
from torchvda.selection.digest import digest
from torchvda.selection.result import CVResult
from torchvda.selection.sizes import resolve_sizes
from torchvda.selection.stability import StabilityResult, stability_selection
from torchvda.training.progress import progress_bar


def replicates_of(job: int, jobs: int, repeats: int) -> range:
    """Return a job's share of the replicates. Neighbours stay together, as they share batches."""
    return range(job * repeats // jobs, (job + 1) * repeats // jobs)


def validate(
    settings: Settings, data: Inputs, head: VDAModule, options: dict[str, Any], checkpoints: Path
) -> CVResult:
    """Compute this job's replicates, but for those that an earlier attempt has saved."""
    selection, k = settings["selection"], settings["k"]
    sizes = selection["sizes"] if k == "auto" else k if isinstance(k, list) else [k]
    folds = data.folds()
    if k == "all":
        fewest = min(len(rows) for replicate in folds for rows, _ in replicate)
        sizes = [resolve_sizes(head, "all", fewest)[0]]
    with progress_bar("Cross-validating", "path") as progress:
        return cross_validate(
            head,
            data.train.X,
            data.train.y,
            folds,
            sizes,
            data.train.weight,
            test=data.test,
            criterion=selection["criterion"],
            rule=selection["rule"],
            memory=_memory(settings),
            replicates=replicates_of(selection["job"], selection["jobs"], len(folds)),
            checkpoint=checkpoints,
            progress=progress,
            **{grid: selection[grid] for grid in GRIDS},
            **options,
        )


def stability(
    settings: Settings, data: Inputs, head: VDAModule, options: dict[str, Any]
) -> StabilityResult:
    """Fit the final head on random halves of the training rows."""
    with progress_bar("Subsampling", "fit") as progress:
        return stability_selection(
            head,
            *data.train,
            subsamples=settings["selection"]["subsamples"],
            row_groups=data.dataset.row_groups,
            seed=settings["seed"],
            memory=_memory(settings),
            progress=progress,
            **options,
        )


def path_sizes(settings: Settings, validation: CVResult | None) -> Any:
    """Return the sizes of the run's path as ``fit_path`` takes them, or False for no path."""
    path = settings["path"]
    if path == "auto":
        return validation is not None and len(validation.sizes) > 1 and list(validation.sizes)
    return None if path is True else path


def data_digest(data: Inputs) -> str:
    """Return what tells this job's rows and folds from any others."""
    return digest(data.train, data.test, data.columns, data.classes, data.folds())


def write_part(settings: Settings, data: Inputs, validation: CVResult, folder: Path) -> str:
    """Record that a job has finished its share of the replicates, and return a line to say so."""
    part = {
        "study": validation.study,
        "data": data_digest(data),
        "working_directory": str(Path.cwd()),
        "settings": settings,
    }
    with replacing(folder / PART) as partial:
        write_record(partial, part)
    first, last = validation.replicates[0], validation.replicates[-1]
    return (
        f"Replicates {first} to {last} of {validation.total_replicates} are in "
        f"{terminal_text(folder)}; torchvda-gather merges them"
    )


def _memory(settings: Settings) -> int | None:
    gigabytes = settings["selection"]["memory_gb"]
    return None if gigabytes is None else max(int(gigabytes * 1e9), 1)
