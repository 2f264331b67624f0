"""The second stage of a run: the final model and its errors, its path and its checks."""

import time
from functools import partial
from pathlib import Path

import torch.distributed as dist
from lightning.pytorch.loggers import Logger

from torchvda.core.design.sharded import ShardedDesign
from torchvda.data.datamodule import VDADataModule
from torchvda.nn.base import VDAModule
from torchvda.report.findings import PathModel
from torchvda.run import controls, measure
from torchvda.run.choose import Chosen
from torchvda.run.config import RunConfig
from torchvda.run.folder import CHECKPOINTS
from torchvda.run.outcome import Outcome
from torchvda.run.parts import FitOptions, build_head, fit_options
from torchvda.selection.digest import digest
from torchvda.selection.path import fit_path
from torchvda.selection.stability import StabilityResult, stability_selection
from torchvda.training import fit as training
from torchvda.training.checkpoint import Resumable
from torchvda.training.hardware import Hardware
from torchvda.training.module import SparseClassifier
from torchvda.training.progress import progress_bar


def fit(
    config: RunConfig,
    data: VDADataModule,
    chosen: Chosen,
    hardware: Hardware,
    folder: Path,
    logger: Logger | None,
) -> Outcome:
    """Fit and score the chosen model. Nothing in the outcome is left on the device."""
    head, options = chosen.head, fit_options(config, data)
    path = _path(config, data, chosen, hardware)
    stability = _stability(config, data, head) if config.selection.subsamples else None
    # The controls must not start from settings that were chosen on all rows.
    untuned = build_head(config, data, hardware.device)
    nested = controls.nested(config, data, untuned, folder / CHECKPOINTS)
    permutation = controls.permuted(config, data, untuned)

    identify = partial(_identify, data, head, options, hardware)
    resumable = Resumable(folder / CHECKPOINTS, identify, config.trainer.checkpoint_seconds)
    module = SparseClassifier(head, **options)
    began = time.perf_counter()
    resumed_steps = training.fit(module, data, hardware, resumable, logger)
    seconds = time.perf_counter() - began
    scores = {"train": training.score(module, data.train_dataloader(), hardware)}
    if data.test is not None:
        scores["test"] = training.score(module, data.test_dataloader(), hardware)
    final, dataset = module.raw_head(), data.dataset
    columns, features = measure.choices(final, data)
    return Outcome(
        config=config,
        data=data,
        resumed_steps=resumed_steps,
        checkpoint=resumable,
        name=dataset.name,
        classes=data.classes,
        inputs=data.columns,
        columns=columns,
        features=features,
        train_rows=len(dataset.y_train),
        head=final,
        k=module.history[-1].size if final.k is None else final.k,
        meaning=measure.meaning(final, data, options["class_weight"], hardware),
        scores=scores,
        test=measure.held_out_predictions(module.head, data, hardware),
        points=measure.points(data) if config.report else None,
        validation=chosen.validation,
        rule=config.rule,
        nested=nested,
        out_of_fold=measure.outer_predictions(nested, data),
        permutation=permutation,
        stability=stability,
        threshold=config.selection.threshold,
        path=path,
        history=module.history,
        fit_seconds=seconds,
        split=dataset.split,
        grouped=dataset.row_groups is not None,
        imputed=dataset.imputed_train is not None,
        notes=dataset.notes,
        credit=dataset.credit,
        settings=config.to_dict(),
    )


def _path(
    config: RunConfig, data: VDADataModule, chosen: Chosen, hardware: Hardware
) -> list[PathModel] | None:
    """Fit the other sizes that the config asks for, and bring them to the host."""
    sizes = config.path
    if sizes == "auto":
        validated = [] if chosen.validation is None else list(chosen.validation.sizes)
        sizes = validated if len(validated) > 1 else False
    if sizes is False:
        return None
    X, y, weight = data.train
    X = ShardedDesign(X, hardware.device) if hardware.sharded else X
    wanted = None if sizes is True else sizes
    path = fit_path(chosen.head, X, y, wanted, weight, **fit_options(config, data))
    models = []
    for k, objective, support in zip(path.sizes, path.objectives, path.supports, strict=True):
        weights = path.coefficients(k)[support].norm(dim=1)
        models.append(PathModel(k, objective, support.cpu().numpy(), weights.cpu().numpy()))
    return models


def _stability(config: RunConfig, data: VDADataModule, head: VDAModule) -> StabilityResult:
    """Fit the final head on random halves of the training rows."""
    with progress_bar("Subsampling", "fit") as progress:
        return stability_selection(
            head,
            *data.train,
            subsamples=config.selection.subsamples,
            row_groups=data.dataset.row_groups,
            imputed=data.dataset.imputed_train,
            seed=config.seed,
            memory=config.selection.memory_bytes,
            progress=progress,
            **fit_options(config, data),
        )


def _identify(data: VDADataModule, head: VDAModule, options: FitOptions, hardware: Hardware) -> str:
    """Return what tells this fit's checkpoint from any other."""
    dtype = str(head.vertices.dtype)
    own = digest(*data.train, data.mean, data.scale, head.settings(), dtype, options)
    if not hardware.sharded:
        return own
    everyone = [own] * dist.get_world_size()
    dist.all_gather_object(everyone, own)
    return digest(everyone)
