import pytest
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from torchvda import InputError, SparseVDA
from torchvda.nn.criterion import VDALoss
from torchvda.training.refit import RefitHead

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")

Y = torch.arange(60) % 3
X = torch.randn(60, 5, generator=torch.Generator().manual_seed(0)) + 1.5 * torch.eye(5)[Y]
LOADER = DataLoader(TensorDataset(X, Y), batch_size=20)


class Net(LightningModule):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.backbone = nn.Sequential(nn.Linear(5, 8), nn.Tanh())
        self.head, self.criterion = SparseVDA(8, 3, 3, epsilon=0.5), VDALoss(3, 0.5)
        self.validated_fresh = []

    def head_is_fresh(self):
        """A head's means are those of the features that it was fitted on."""
        return torch.allclose(self.head.mean, self.backbone(X).mean(0), atol=1e-6)

    def training_step(self, batch):
        return self.criterion(self.head.embed(self.backbone(batch[0])), batch[1])

    def validation_step(self, batch):
        self.validated_fresh.append(self.head_is_fresh())

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), 0.02)


def train(net, *callbacks, every_n_epochs=1, resume=None, **options):
    refit = RefitHead(net.head, LOADER, net.backbone, every_n_epochs=every_n_epochs)
    Trainer(
        accelerator="cpu",
        callbacks=[refit, *callbacks],
        logger=False,
        enable_checkpointing=any(isinstance(c, ModelCheckpoint) for c in callbacks),
        enable_progress_bar=False,
        enable_model_summary=False,
        limit_val_batches=1,
        **options,
    ).fit(net, LOADER, LOADER, ckpt_path=resume)
    return net


def test_validation_sees_a_fresh_head_and_training_lowers_the_objective():
    untrained, net = Net(), train(Net(), max_epochs=4)
    untrained.head.fit(untrained.backbone(X), Y)
    assert net.validated_fresh == [True] * 5  # The sanity check comes first.
    assert net.head.summary.objective < 0.95 * untrained.head.summary.objective
    assert len(net.head.support) == 3


def test_refits_are_warm_and_follow_the_schedule(monkeypatch):
    net, calls = Net(), []
    fit = net.head.fit
    monkeypatch.setattr(net.head, "fit", lambda *a, **k: calls.append(k) or fit(*a, **k))
    train(net, every_n_epochs=2, max_epochs=3)
    assert net.validated_fresh == [True, False, True, True]
    assert [call["warm_start"] for call in calls] == [True] * 3


class StopMidEpoch(Callback):
    def on_train_batch_end(self, trainer, *_):
        trainer.should_stop = trainer.global_step == 4


@pytest.mark.parametrize("how", ["max_steps", "should_stop"])
def test_the_head_is_fresh_after_a_stop_within_an_epoch(how):
    if how == "max_steps":
        assert train(Net(), max_steps=4).head_is_fresh()
    else:
        assert train(Net(), StopMidEpoch(), max_epochs=5).head_is_fresh()


def test_a_resumed_run_ends_at_the_same_model(tmp_path):
    checkpoints = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    whole = train(Net(), checkpoints, max_epochs=4)
    resumed = train(Net(), resume=tmp_path / "epoch=1.ckpt", max_epochs=4)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict())


def test_misuse_is_named():
    net = Net()
    with pytest.raises(InputError, match="cannot be an iterator"):
        RefitHead(net.head, iter(LOADER), net.backbone)
    with pytest.raises(InputError, match="got Sequential"):
        RefitHead(net.backbone, LOADER, net.head)
    with pytest.raises(InputError, match="not part of the module"):
        train(net, RefitHead(Net().head, LOADER, net.backbone), max_epochs=1)
