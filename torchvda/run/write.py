"""The last stage of a run: its folder, and its logger."""

from dataclasses import replace
from pathlib import Path

import yaml
from lightning.pytorch.loggers import Logger

from torchvda._version import __version__
from torchvda.core.atomic import replacing
from torchvda.core.wording import counted
from torchvda.data.datamodule import VDADataModule
from torchvda.optim.solve import SOLVER_VERSION
from torchvda.report import figures
from torchvda.report.answers import run_report
from torchvda.report.content import RunReport
from torchvda.report.page import html_report
from torchvda.report.text import terminal_text
from torchvda.run.config import RunConfig
from torchvda.run.csv_files import csv_files
from torchvda.run.folder import METRICS, MODEL, PART, new_results, write_record, write_table
from torchvda.run.metrics import logged_metrics, run_metrics
from torchvda.selection.digest import digest
from torchvda.selection.result import CVResult
from torchvda.study.record import Record


def write_run(record: Record, folder: Path, has_page: bool) -> RunReport:
    """Write every file of the run, or none, and return what there is to say about it."""
    settings = dict(record.settings)
    images = figures.images(record) if has_page else {}
    tables = dict(csv_files(record))
    files = [MODEL, METRICS, *tables, *(["report.html"] if has_page else []), "config.yaml"]
    here = Path.cwd()
    report = replace(
        run_report(record),
        folder=str(folder.relative_to(here) if folder.is_relative_to(here) else folder),
        files=[*files, *([counted(len(images), "plot")] if images else [])],
    )
    files += [f"{name}.png" for name in images]
    metrics = {**run_metrics(record), "notes": report.notes, "settings": settings, "files": files}
    with new_results(folder) as stage:
        record.model().save(stage / MODEL)
        write_record(stage / METRICS, metrics)
        for name, table in tables.items():
            write_table(stage / name, table.header, table.rows)
        for name, image in images.items():
            (stage / f"{name}.png").write_bytes(image)
        if has_page:
            (stage / "report.html").write_text(html_report(report, images), encoding="utf-8")
        text = f"# torchvda {__version__}\n{yaml.safe_dump(settings, sort_keys=False)}"
        (stage / "config.yaml").write_text(text, encoding="utf-8")
    return report


def log_run(record: Record, logger: Logger) -> None:
    """Give a logger the settings and the final figures."""
    logger.log_hyperparams({"version": __version__, **record.settings})
    logger.log_metrics(logged_metrics(record), step=len(record.history))
    logger.save()
    logger.finalize("success")


def write_part(config: RunConfig, data: VDADataModule, validation: CVResult, folder: Path) -> str:
    """Record that a job has finished its share of the replicates, and return a line to say so."""
    part = {
        "study": validation.study,
        "solver": SOLVER_VERSION,
        "data": data_digest(data),
        "working_directory": str(Path.cwd()),
        "settings": config.to_dict(),
    }
    with replacing(folder / PART) as partial:
        write_record(partial, part)
    first, last = validation.replicates[0], validation.replicates[-1]
    return (
        f"Replicates {first} to {last} of {validation.total_replicates} are in "
        f"{terminal_text(folder)}; torchvda-gather merges them"
    )


def data_digest(data: VDADataModule) -> str:
    """Return what tells this job's rows and folds from any others."""
    return digest(data.train, data.test, data.columns, data.classes, data.folds())
