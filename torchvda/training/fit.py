"""One fit under a quiet ``Trainer``, and its errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from lightning import Callback, LightningModule, Trainer

from torchvda.training.checkpoint import AtomicCheckpointIO, Resumable
from torchvda.training.hardware import Hardware, quiet_lightning
from torchvda.training.module import Scores, SparseClassifier
from torchvda.training.progress import Report, progress_bar

_BLOCK_ROWS = 1 << 16


class _Steps(Callback):
    """Reports the solver's steps; Lightning's own bars would show one epoch of one batch."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.taken = 0

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, SparseClassifier)
        self.taken += 1
        self.report(len(pl_module.history), pl_module.solver.max_steps)


def _trainer(hardware: Hardware, callbacks: list[Callback]) -> Trainer:
    arguments = hardware.trainer_arguments()
    arguments["plugins"].append(AtomicCheckpointIO())
    return Trainer(
        **arguments,
        callbacks=callbacks,
        max_epochs=-1,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        enable_autolog_hparams=False,
        use_distributed_sampler=False,
        inference_mode=False,
    )


def fit(
    module: SparseClassifier, hardware: Hardware, resumable: Resumable, show_progress: bool = True
) -> int:
    """Fit the module's head, and return how many steps came from a checkpoint."""
    with quiet_lightning(), progress_bar("Fitting", "step", show_progress) as report:
        counter = _Steps(report)
        trainer = _trainer(hardware, [counter, resumable])
        trainer.fit(module, ckpt_path=resumable.find(trainer), weights_only=True)
    return len(module.history) - counter.taken


def score(module: SparseClassifier, hardware: Hardware, X: Any, y: Any, weight: Any) -> Scores:
    """Return the fitted head's errors on some rows; under several processes, on all of theirs."""
    with quiet_lightning():
        _trainer(hardware, []).test(module, _Blocks(X, y, weight), verbose=False)
    assert module.scores is not None
    return module.scores


class _Blocks:
    """Rows in blocks, so that memory-mapped and sparse data is never copied whole."""

    def __init__(self, X: Any, y: Any, weight: Any) -> None:
        self.X, self.y, self.weight = X, y, weight

    def __iter__(self) -> Iterator[tuple[Any, Any, Any]]:
        for start in range(0, len(self.y), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            weight = None if self.weight is None else np.array(self.weight[rows])
            yield self.X[rows], np.array(self.y[rows]), weight
