"""The LightningModule of a sparse classifier."""

import warnings
from dataclasses import asdict, fields
from functools import update_wrapper
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor

from torchvda.core.design.sharded import ShardedDesign
from torchvda.core.errors import ConvergenceWarning, InputError
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.data.batches import Batch, Rows, Schema
from torchvda.data.standardization import restored
from torchvda.nn.base import VDAModule
from torchvda.nn.proximal_distance import ProximalDistance
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.schedule import Annealing
from torchvda.optim.solve import Algorithm, resolve_algorithm
from torchvda.optim.step import Progress
from torchvda.training import heads
from torchvda.training.feeding import blocks, check_shape
from torchvda.training.loan import TrainerLoan
from torchvda.training.scores import Mistakes
from torchvda.training.scores import Scores as Scores
from torchvda.training.training_data import training_data

_CHECKPOINT_KEY = "torchvda"
_ANNEALING = "annealing"


class SparseClassifier(LightningModule):
    """Fits a head under a ``Trainer``, one step of ``ProximalDistance`` an epoch.

    The fit stops the trainer when it has converged. The module takes rows in the data's own
    units: it remembers how the ``VDADataModule`` standardized them for the head.

    Args:
        head: A head, such as a ``SparseVDA``. By default one is made to suit the data.
        X: The training rows, if the trainer is given none; under several processes, this
            process's share.
        y: Their class indices.
        sample_weight: One weight for each of these rows.
        model: The kind of head to make, ``"linear"`` or ``"kernel"``.
        class_weight: ``"balanced"``, one weight a class, or a dict of weights by label.
        algorithm: An ``Annealing`` for the default solver, or an ``Algorithm1``.
        **settings: The arguments of the head to make, such as ``k``, ``ridge`` or ``keep``.

    Attributes:
        head: The classifier of the rows as the DataModule serves them; see :meth:`raw_head`.
        schema: The columns, classes and standardization of the DataModule that it was fitted on.
        history: One ``Progress`` a step, those before a resume included.
        scores: The outcome of the last validation or test.

    Example:
        >>> from lightning import Trainer
        >>> from torchvda import VDADataModule
        >>> module, data = SparseClassifier(k=2), VDADataModule("iris")
        >>> quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
        >>> trainer = Trainer(accelerator="cpu", max_epochs=-1, enable_checkpointing=False, **quiet)
        >>> trainer.fit(module, datamodule=data)
        >>> trainer.test(module, datamodule=data, verbose=False)[0]["test_error"] < 0.2
        True
    """

    head: VDAModule

    def __init__(
        self,
        head: VDAModule | None = None,
        X: Matrix = None,
        y: Labels = None,
        sample_weight: Weights = None,
        *,
        model: str = "linear",
        class_weight: ClassWeights = None,
        algorithm: Algorithm | dict[str, Any] = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        if head is not None and not isinstance(head, VDAModule):
            raise InputError(f"head must be a SparseVDA or KernelVDA, got {head!r}; write k=20")
        if head is not None and settings:
            raise InputError(f"a head brings its own settings; give it {', '.join(settings)}")
        if (X is None) != (y is None):
            raise InputError("X and y must be given together")
        heads.check_settings(model, settings)
        self.automatic_optimization = False
        if head is not None:
            self.head = head
        self.schema: Schema | None = None
        self.history: list[Progress] = []
        self.scores: Scores | None = None
        # Lightning reads the hyperparameters from these locals, which must be plain by then.
        settings, class_weight = heads.plain(settings), heads.plain(class_weight)
        self._recipe = (model, settings) if head is None else None
        self._given = None if X is None else Rows(X, y, sample_weight)
        self._class_weight = class_weight
        self._algorithm = _from_plain(algorithm) if isinstance(algorithm, dict) else algorithm
        self._finished = True
        self._needs_projection = False
        hyperparameters = {"class_weight": class_weight, "algorithm": _to_plain(self._algorithm)}
        stored = heads.without_projection(settings)
        if head is None and not any(map(callable, stored.values())):
            hyperparameters.update(model=model, **stored)
        self.save_hyperparameters(hyperparameters, ignore=["head", "X", "y", "sample_weight"])

    @property
    def solver(self) -> ProximalDistance:
        """The optimizer of the running fit."""
        (optimizer,) = self.trainer.optimizers
        assert isinstance(optimizer, ProximalDistance)
        return optimizer

    def forward(self, X: Tensor) -> Tensor:
        """Return class scores for rows in the data's own units."""
        self._require_head()
        if self.schema is not None and self.schema.standardization is not None:
            self.head.check_width(X.shape[-1])
            X = self.schema.standardization.apply_to_tensor(X, self.head.vertices.dtype)
        return self.head(X)

    def raw_head(self) -> VDAModule:
        """Return a copy of the head, on the CPU, that takes rows in the data's own units."""
        self._require_head()
        return restored(self.head, None if self.schema is None else self.schema.standardization)

    def setup(self, stage: str) -> None:
        """Before a fit, find the training rows and make a head that suits them."""
        if stage != "fit":
            return
        asked = self.head.settings() if self._recipe is None else self._recipe[1]
        if self._needs_projection and "projection" not in asked:
            given = "head=head" if self._recipe is None else "projection=f"
            raise InputError(
                "this model was fitted with a projection, which a checkpoint cannot hold; to fit "
                f"it again, use load_from_checkpoint(path, {given})"
            )
        TrainerLoan().begin(self.trainer)
        data = training_data(
            self.trainer, self._given, asked.get("feature_scale", "linear") != "linear"
        )
        if self._recipe is not None:
            model, settings = self._recipe
            shape = data.features, data.count_classes(self.trainer)
            dtype = None if data.schema is None else data.schema.dtype
            self.head = heads.make_head(model, *shape, dtype=dtype, **settings)
        elif data.schema is not None:
            check_shape(self.head, data.schema)
        self._rows, self.schema = data.rows, data.schema
        classes = range(self.head.num_classes) if data.schema is None else data.schema.classes
        self._weights = heads.weights_by_index(self._class_weight, list(classes))

    def train_dataloader(self) -> range:
        """Pace a fit on the constructor's rows with one empty batch an epoch."""
        return range(1)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        """Leave batches on the host: the head moves only what it reads."""
        return batch

    # Lightning warns of any override of this hook beside a DataModule, but not of a wrapper.
    update_wrapper(transfer_batch_to_device, LightningModule.transfer_batch_to_device, assigned=())

    def configure_optimizers(self) -> ProximalDistance:
        """Put the rows on the device, once, and pose the problem."""
        X, y, weight = self._rows
        if self.trainer.world_size > 1:
            X = ShardedDesign(X, self.device)
        return ProximalDistance(
            self.head, X, y, weight, class_weight=self._weights, algorithm=self._algorithm
        )

    def training_step(self, batch: Any, batch_idx: int = 0) -> None:
        """Take one step and log where it ends. Every step reads all rows, whatever the batch."""
        if batch_idx:
            return
        # Lightning counts a step, and so writes checkpoints, only through its own wrapper.
        optimizer = self.optimizers()
        assert not isinstance(optimizer, list)
        optimizer.step()
        self.history, self._finished = self.solver.history, self.solver.converged
        measures = {name: float(value) for name, value in asdict(self.history[-1]).items()}
        self.log_dict(measures, batch_size=1)
        self.trainer.should_stop |= self._finished

    def on_fit_end(self) -> None:
        """Say so if the trainer has stopped before the solver."""
        self.history, self._finished = self.solver.history, self.solver.converged
        if not self._finished:
            warnings.warn(
                f"the Trainer stopped the fit early, after {len(self.history)} steps: "
                f"the head uses {len(self.head.support)} {self.head.unit} at k={self.head.k} and "
                "has no fitted readout; use max_epochs=-1, as the fit stops by itself",
                ConvergenceWarning,
                stacklevel=1,
            )

    def on_validation_epoch_start(self) -> None:
        """Start counting mistakes."""
        self._require_head()
        self._mistakes = Mistakes(self.head.num_classes)
        self._part: str | None = None

    def validation_step(self, batch: Any, *_: Any) -> None:
        """Count the mistakes on a batch. Lightning's sanity check comes before there is a fit."""
        if self.trainer.sanity_checking:
            return
        self._part = "test" if self.trainer.testing else "val"
        if isinstance(batch, Batch) and batch.part == "train":
            self._part = "train"
        for rows in blocks(batch, self.head, self.schema):
            self._mistakes.add(self.head, rows)

    def on_validation_epoch_end(self) -> None:
        """Log the error and the balanced accuracy, under the name of the rows that were scored."""
        if self._part is None:
            return
        self.scores = self._mistakes.scores(self.trainer.world_size)
        error = self.scores.errors[self.head.readout]
        measures = {"error": error, "balanced_accuracy": self.scores.balanced_accuracy}
        named = {f"{self._part}_{name}": value for name, value in measures.items()}
        # Programs of the first release read a test's measures under their bare names.
        self.log_dict({**named, **measures} if self.trainer.testing else named, sync_dist=True)

    on_test_epoch_start = on_validation_epoch_start
    test_step = validation_step
    on_test_epoch_end = on_validation_epoch_end

    def predict_step(self, batch: Any, *_: Any) -> Tensor:
        """Return a batch's class scores; their softmax is the probability."""
        self._require_head()
        parts = blocks(batch, self.head, self.schema)
        scores = [self.head.predict_scores(rows.X, None) for rows in parts]
        return torch.cat(scores or [self.head.vertices.new_zeros(0, self.head.num_classes)])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what is needed to rebuild the module, in tensors and plain values."""
        self._require_head()
        checkpoint[_CHECKPOINT_KEY] = {
            "head": heads.blueprint(self.head),
            "schema": None if self.schema is None else self.schema.to_plain(),
            "makes_head": self._recipe is not None,
            "finished": self._finished,
            "needs_projection": self._needs_projection or "projection" in self.head.settings(),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Rebuild the head and the schema. A fit that resumes has both from its data."""
        if self._trainer is not None and self.trainer.state.fn == "fit":
            return
        saved = checkpoint.get(_CHECKPOINT_KEY, {})
        if self._recipe is not None:
            self.head = heads.rebuild(saved.get("head"))
            # A head that was given is kept in a later fit, and not made anew from no settings.
            self._recipe = self._recipe if saved["makes_head"] else None
        self.schema = Schema.from_plain(saved["schema"]) if saved.get("schema") else None
        self._finished = saved.get("finished", True)
        self._needs_projection = saved.get("needs_projection", False)
        if not self._finished:
            message = "this checkpoint is from before the end of its fit: resume it with ckpt_path="
            warnings.warn(message, ConvergenceWarning, stacklevel=1)

    def _require_head(self) -> None:
        if not hasattr(self, "head"):
            raise InputError("the model has not been fitted: call Trainer.fit first")


def _to_plain(algorithm: Algorithm) -> dict[str, Any] | None:
    """Return a solver's settings as a checkpoint holds them. Algorithm 1's have no name."""
    if algorithm is None:
        return None
    settings = asdict(resolve_algorithm(algorithm))
    return {"name": _ANNEALING, **settings} if isinstance(algorithm, Annealing) else settings


def _from_plain(stored: dict[str, Any]) -> Annealing | Algorithm1:
    """Undo :func:`_to_plain`."""
    settings = dict(stored)
    kind: type[Annealing | Algorithm1] = Algorithm1
    if settings.get("name") == _ANNEALING:
        kind = Annealing
        del settings["name"]
    known = [field.name for field in fields(kind)]
    if unknown := [name for name in settings if name not in known]:
        raise InputError(
            f"algorithm: {kind.__name__} has no setting {unknown[0]!r}; it has {', '.join(known)}"
        )
    return kind(**settings)
