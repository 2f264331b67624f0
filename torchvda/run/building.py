"""The objects that a config describes: the hardware, the data and the study."""

from dataclasses import asdict
from pathlib import Path

import torch

from torchvda.core.design.sharded import ShardedDesign
from torchvda.core.design.wrap import as_design
from torchvda.core.names import expand
from torchvda.core.notes import warn_of
from torchvda.core.types import Matrix
from torchvda.core.weights import row_weights
from torchvda.data import load_dataset
from torchvda.data.datamodule import VDADataModule
from torchvda.nn.base import VDAModule
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.schedule import Annealing
from torchvda.run.config import RunConfig, TrainerConfig, as_names
from torchvda.study.folding import Folding
from torchvda.study.growth import needed_repeats
from torchvda.study.plan import Plan
from torchvda.study.procedure import Study
from torchvda.training.hardware import Hardware
from torchvda.training.heads import make_head, weights_by_index


def build_hardware(trainer: TrainerConfig) -> Hardware:
    """Return the devices that the config asks for."""
    # Lightning's own "auto" would pick MPS on a Mac, which cannot shard rows.
    aliases = {"auto": "cuda" if torch.cuda.is_available() else "cpu", "gpu": "cuda"}
    return Hardware(
        aliases.get(trainer.accelerator, trainer.accelerator),
        trainer.devices,
        trainer.num_nodes,
        trainer.timeout_seconds,
        trainer.start_method,
    )


def build_data(config: RunConfig) -> VDADataModule:
    """Return the DataModule, set up for this process."""
    dataset, repeats = load_dataset(**config.dataset), config.selection.repeats
    data = VDADataModule(
        dataset,
        n_folds=config.selection.folds,
        repeats=needed_repeats(len(dataset.y_train)) if isinstance(repeats, str) else repeats,
        seed=config.seed,
        dtype=getattr(torch, config.trainer.dtype),
    )
    data.setup()
    return data


def build_head(config: RunConfig, data: VDADataModule, device: torch.device) -> VDAModule:
    """Return the unfitted head. Its k is open unless the config gives one number."""
    return make_head(
        config.model.name,
        data.features,
        len(data.classes),
        data.dataset.left_out,
        config.skip_absent,
        k=config.k if isinstance(config.k, int) else None,
        epsilon=config.epsilon,
        ridge=config.ridge,
        readout=config.readout,
        device=device,
        dtype=data.dtype,
        **config.model.head_settings(),
    )


def build_study(
    config: RunConfig, data: VDADataModule, device: torch.device, checkpoint: Path
) -> Study:
    """Return the study of this process's rows."""
    selection, optimizer, k = config.selection, asdict(config.optimizer), config.k
    solver = Annealing if optimizer.pop("name") == "tuned" else Algorithm1
    sizes = selection.sizes if k in ("auto", "compact") else "largest" if k == "all" else k
    shared = (
        "epsilons ridges bandwidths criterion rule outer_folds permutations subsamples threshold"
    )
    compare, notes = expand(
        as_names(config.compare),
        data.features,
        "compare",
        config.skip_absent,
        data.dataset.left_out,
    )
    warn_of(notes, stacklevel=1)
    plan = Plan(
        pos_label=config.pos_label,
        sensitivity=config.sensitivity,
        compare=compare,
        class_weight=weights_by_index(config.class_weight, data.classes),
        algorithm=solver(**optimizer),
        validates=config.cross_validates,
        sizes=[sizes] if isinstance(sizes, int) else None if sizes == "ladder" else sizes,
        compact=k == "compact",
        path=config.path,
        seed=config.seed,
        memory=selection.memory_bytes,
        **{name: getattr(selection, name) for name in shared.split()},
    )
    head, train = build_head(config, data, device), data.train_dataloader()
    test = None if data.test is None else data.test_dataloader()
    if head.feature_scale == "auto" and not _takes_logarithms(head, train.raw.X, data):
        head = head.with_k(head.k, feature_scale="linear")
    # Logarithms are taken of the rows as they were before the DataModule standardized them.
    raw = head.feature_scale != "linear"
    return Study(
        head,
        data.dataset,
        plan,
        data.folds,
        Folding(data.dataset, data.n_folds, data.repeats, data.seed),
        train.raw if raw else data.train,
        test.raw if raw and test else data.test,
        None if raw else data.schema.standardization,
        data.world_size or 1,
        checkpoint,
    )


def _takes_logarithms(head: VDAModule, X: Matrix, data: VDADataModule) -> bool:
    design = as_design(X) if data.world_size == 1 else ShardedDesign(X, head.vertices.device)
    offsets = head.find_offsets(
        design, row_weights(data.train.y, head.num_classes, data.train.weight)[None]
    )
    return offsets is not None and bool(offsets.any())
