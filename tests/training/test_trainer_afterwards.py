"""A fit leaves the user's Trainer as it was."""

import os
import warnings
from unittest import mock

import pytest
import torch
import torch.distributed as dist
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.trainer.connectors import data_connector
from torch import nn
from torch.nn.parallel import DistributedDataParallel
from torch.utils.data import DataLoader, TensorDataset

from torchvda import InputError, RefitHead, SparseClassifier, SparseVDA, VDADataModule
from torchvda.training.hardware import quiet_lightning

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")

Y = torch.arange(60) % 3
X = torch.randn(60, 5, generator=torch.Generator().manual_seed(0)) + 2 * torch.eye(5)[Y]
LOADER = DataLoader(TensorDataset(X, Y), batch_size=20, shuffle=True)


class Net(LightningModule):
    def __init__(self):
        super().__init__()
        self.backbone, self.head = nn.Linear(5, 8), SparseVDA(8, 3, 3)

    def training_step(self, batch):
        self.wrapped = isinstance(self.trainer.strategy.model, DistributedDataParallel)
        return nn.functional.cross_entropy(self.head(self.backbone(batch[0])), batch[1])

    def configure_optimizers(self):
        return torch.optim.SGD(self.backbone.parameters(), 0.01)


class Interrupt(Callback):
    def on_train_epoch_end(self, *_):
        raise InputError("interrupted")


def trainer(**options):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    return Trainer(accelerator="cpu", enable_checkpointing=False, **quiet, **options)


@pytest.fixture
def process_group(tmp_path):
    dist.init_process_group("gloo", f"file://{tmp_path}/group", rank=0, world_size=1)
    # Lightning's launcher leaves its ranks in the environment.
    with mock.patch.dict(os.environ):
        yield
    dist.destroy_process_group()


@pytest.mark.parametrize("fails", [False, True])
def test_the_next_model_is_wrapped_for_ddp(process_group, fails):
    run = trainer(strategy="ddp", devices=1, max_epochs=10, use_distributed_sampler=False)
    if fails:
        with pytest.raises(FileNotFoundError):
            run.fit(SparseClassifier(k=2), LOADER, ckpt_path="absent.ckpt")
    else:
        run.fit(SparseClassifier(k=2), LOADER)
    run.fit(net := Net(), LOADER)
    assert net.wrapped


@pytest.mark.parametrize("ending", ["converged", "refused", "interrupted"])
def test_the_trainer_keeps_its_settings(ending):
    callbacks = [Interrupt()] if ending == "interrupted" else []
    run = trainer(max_epochs=-1, log_every_n_steps=7, callbacks=list(callbacks))
    module = SparseClassifier(k=99 if ending == "refused" else 2)
    if ending == "converged":
        run.fit(module, LOADER)
    else:
        with pytest.raises(InputError):
            run.fit(module, LOADER)
    assert (run.log_every_n_steps, run.should_stop, run.callbacks) == (7, False, callbacks)


def test_the_module_and_the_datamodule_draw_no_warning_about_batch_transfer():
    # Lightning gives this warning once in a process.
    data_connector.warning_cache.clear()
    module = SparseClassifier(k=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*transfer_batch_to_device")
        trainer(max_epochs=-1).fit(module, datamodule=VDADataModule("iris", fold=0))
    assert module.transfer_batch_to_device(X, torch.device("meta"), 0) is X


def test_refits_do_not_change_the_random_numbers_of_the_training():
    def final_state(refits):
        torch.manual_seed(0)
        net = Net()
        callbacks = [RefitHead(net.head, LOADER, net.backbone)] if refits else []
        trainer(max_epochs=2, callbacks=callbacks).fit(net, LOADER)
        return torch.get_rng_state()

    assert torch.equal(final_state(refits=True), final_state(refits=False))


def test_quieting_lightning_does_not_repeat_the_users_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(2):
            warnings.warn("the user's own", stacklevel=1)
            with quiet_lightning():
                warnings.warn("The `srun` command is available on your system", stacklevel=1)
    assert len(caught) == 1
