"""Run a row's repeated cross validation from the Hydra configs, and keep its result."""

import json
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from hydra import compose, initialize_config_dir

from reproduction.paper import Row
from torchvda.cli.command import CONF
from torchvda.cli.train import read_config
from torchvda.core.atomic import replacing
from torchvda.data.datamodule import VDADataModule
from torchvda.run.building import build_data, build_head, build_study
from torchvda.run.config import RunConfig
from torchvda.selection.sizes import resolve_sizes
from torchvda.selection.splits import fewest_training_rows

Record = dict[str, Any]

#: The overrides of each way to run a row.
VARIANTS = {
    "paper": ["experiment={paper}"],
    "defaults": ["dataset.split=paper"],
    "algorithm1": ["experiment={paper}", "optimizer=paper_svd"],
}


def configured(overrides: Sequence[str]) -> tuple[RunConfig, VDADataModule, Any]:
    """Return the settings, data and head that ``torchvda-train`` would use."""
    with initialize_config_dir(str(CONF), version_base="1.3"):
        settings = read_config(compose("train", list(overrides)))
    data = build_data(settings)
    return settings, data, build_head(settings, data, torch.device("cpu"))


def saved(folder: Path, row: Row, variant: str, seed: int = 0) -> Record | None:
    """Return a finished study's record."""
    file = _file(folder, row, variant, seed)
    if not file.exists():
        return None
    record: Record = json.loads(file.read_text())
    # Studies of earlier releases always tried the largest size.
    return {"largest": record["sizes"][0]} | record


def _file(folder: Path, row: Row, variant: str, seed: int) -> Path:
    return folder / "studies" / f"{row.name}-{variant}-{seed}.json"


def study(folder: Path, row: Row, variant: str, repeats: int, seed: int = 0) -> Record:
    """Run a study, unless it is saved. An interrupted one resumes at its last replicate."""
    if (record := saved(folder, row, variant, seed)) and record["repeats"] == repeats:
        return record
    model = "kernel" if row.table == "kernel" else "linear"
    preset = "paper_kernel" if model == "kernel" else "paper"
    choices = [f"dataset={row.dataset}", f"model={model}", f"seed={seed}"]
    choices += [override.format(paper=preset) for override in VARIANTS[variant]]
    settings, data, head = configured([*choices, f"selection.repeats={repeats}"])
    file, start = _file(folder, row, variant, seed), time.perf_counter()
    result = build_study(settings, data, head.vertices.device, file.with_suffix("")).validate()
    assert data.test is not None
    fewest = fewest_training_rows(data.folds(), np.ones(len(data.train.y)))
    record = {
        "repeats": repeats,
        "seconds": time.perf_counter() - start,
        "test_rows": len(data.test.y),
        "sizes": result.sizes,
        # A study may stop short of this size, which sparsity is measured against.
        "largest": resolve_sizes(head, "all", fewest)[0],
        "best_sizes": [choice.k for choice in result.choices],
        "curve": [asdict(interval) for interval in result.curve()],
        **asdict(result.summary()),
    }
    with replacing(file) as partial:
        partial.write_text(json.dumps(record))
    return record
