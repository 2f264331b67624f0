"""A Lightning callback that keeps a sparse head fitted while its backbone trains."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.seed import isolate_rng

from torchvda.core.checks import whole_number
from torchvda.core.errors import InputError
from torchvda.nn.base import VDAModule
from torchvda.nn.loader import MEMORY_GB, fit_loader
from torchvda.nn.network import Network
from torchvda.optim.solve import Algorithm, resolve_algorithm
from torchvda.training.averaging import AveragedHeads


class RefitHead(Callback):
    """Refit a head on its backbone's current features, with warm refits.

    An unfitted head is fitted before the first step, since it passes no gradient until then. It
    is refitted after an epoch's last batch, so validation and checkpoints see the new head, and
    once more at the end if the backbone has moved since. With several processes, they make one
    fit together, and each should load its own rows, as with a ``DistributedSampler``.

    Beside a ``WeightAveraging`` callback the head is not averaged. It is fitted on the averaged
    backbone for each validation and at the end.

    Args:
        head: The head inside the LightningModule.
        loader: The training rows to fit on, as for ``fit_loader``.
        backbone: As for ``fit_loader``; by default the LightningModule's ``forward``.
        every_n_epochs: How often to refit.
        unpack: As for ``fit_loader``.
        max_rows: As for ``fit_loader``.
        memory_gb: As for ``fit_loader``.
        class_weight: As for ``fit_loader``.
        algorithm: As for ``fit_loader``.

    Example:
        >>> import torch
        >>> from torchvda import SparseVDA
        >>> backbone, head = torch.nn.Linear(5, 8), SparseVDA(8, 3, k=4)
        >>> loader = [(torch.randn(30, 5), torch.arange(30) % 3)]
        >>> trainer = Trainer(callbacks=[RefitHead(head, loader, backbone)], logger=False)
    """

    def __init__(
        self,
        head: VDAModule,
        loader: Iterable[Any],
        backbone: Network | None = None,
        *,
        every_n_epochs: int = 1,
        unpack: Callable[[Any], Any] | None = None,
        max_rows: int | None = None,
        memory_gb: float = MEMORY_GB,
        class_weight: Any = None,
        algorithm: Algorithm = None,
    ) -> None:
        if not isinstance(head, VDAModule):
            raise InputError(f"head must be one of torchvda's, got {type(head).__name__}")
        if isinstance(loader, Iterator):
            raise InputError("the loader is read at every refit, so it cannot be an iterator")
        self._head = head
        self._loader = loader
        self._backbone = backbone
        self._every = whole_number("every_n_epochs", every_n_epochs, 1)
        self._options: dict[str, Any] = {
            "unpack": unpack,
            "max_rows": max_rows,
            "memory_gb": memory_gb,
            "class_weight": class_weight,
            "algorithm": resolve_algorithm(algorithm),
        }
        self._stale = self._validated = False

    def on_fit_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Fit the head, unless it has been fitted or has come from a checkpoint."""
        if not any(module is self._head for module in pl_module.modules()):
            raise InputError("RefitHead's head is not part of the module that is being trained")
        self._averaged = AveragedHeads(self._head, trainer, pl_module)
        self._averaged.follow()
        if not self._head.is_fitted:
            self._refit(trainer)

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        """Undo what a validation has left in the averaged model."""
        if self._validated:
            self._averaged.follow()
            self._validated = False

    def on_validation_batch_start(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Fit on the averaged weights, which are in the model by now."""
        is_fitting = trainer.state.fn == "fit" and not trainer.sanity_checking
        if is_fitting and self._averaged.callbacks and not self._validated:
            self._averaged.set_aside()
            stale, self._validated = self._stale, True
            self._refit(trainer)
            self._stale = stale

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Return to the head of the weights that are being trained."""
        if self._validated:
            self._averaged.put_back()

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Refit after the epoch's last batch: ``on_train_epoch_end`` comes after validation."""
        self._stale = True
        due = (trainer.current_epoch + 1) % self._every == 0
        last_epoch = trainer.current_epoch + 1 == trainer.max_epochs
        last_step = trainer.global_step == trainer.max_steps
        if last_step or (trainer.is_last_batch and (due or last_epoch)):
            self._refit(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Catch up after an early stop, or with the averaged weights."""
        self.on_train_batch_start()
        for callback in self._averaged.callbacks:
            # It may come after this callback. To copy the average twice does no harm.
            callback.on_train_end(trainer, pl_module)
        if self._stale or self._averaged.callbacks:
            self._refit(trainer)

    def _refit(self, trainer: Trainer) -> None:
        # A loader draws random numbers, which would change the training's shuffles and dropout.
        with isolate_rng(include_cuda=trainer.strategy.root_device.type == "cuda"):
            fit_loader(
                self._head,
                self._loader,
                trainer.lightning_module if self._backbone is None else self._backbone,
                warm_start=True,
                sharded=trainer.world_size > 1,
                **self._options,
            )
        self._averaged.follow()
        self._stale = False
