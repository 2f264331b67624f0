"""Every public class and function, on a pretend device."""

import copy
import io

import numpy as np
import pandas as pd
import pytest
import torch
import torch.distributed as dist
from lightning import LightningModule, Trainer
from scipy import sparse
from torch import nn

import torchvda
from torchvda import (
    Algorithm1,
    Annealing,
    InputError,
    KernelVDA,
    NonlinearVDA,
    ProximalDistance,
    RefitHead,
    ShardedDesign,
    SparseClassifier,
    SparseVDA,
    VDAClassifier,
    VDAClassifierCV,
    VDADataModule,
    VDALoss,
    cross_validate,
    fit_loader,
    fit_path,
    save,
    stability_selection,
    to_plain,
)
from torchvda.core.design.sparse import SparseDesign
from torchvda.data import make_folds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")

Y = np.arange(60) % 3
X = (np.random.default_rng(0).normal(size=(60, 8)) + 4 * np.eye(8)[Y]).astype(np.float32)
WEIGHTS = np.linspace(1, 2, 60)
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}


def largest_four(norms):
    return norms >= norms.topk(4).values[..., -1:]


HEADS = {
    "linear": lambda **place: SparseVDA(8, 3, 3, **place),
    "per class": lambda **place: SparseVDA(8, 3, 1, per_class=True, **place),
    "markers": lambda **place: SparseVDA(
        8, 3, 2, per_class=True, max_features=4, nonnegative=True, **place
    ),
    "groups": lambda **place: SparseVDA(8, 3, 2, groups=np.arange(8) // 2, keep=[0], **place),
    "projection": lambda **place: SparseVDA(8, 3, 3, projection=largest_four, **place),
    "kernel": lambda **place: KernelVDA(8, 3, 6, **place),
    "nonlinear": lambda **place: NonlinearVDA(8, 3, 3, keep=[0], **place),
}


def accuracy(predicted):
    return (predicted.cpu().numpy() == Y).mean()


def mapped(rows, folder):
    np.save(folder / "X.npy", rows)
    return np.load(folder / "X.npy", mmap_mode="r")


def test_no_public_name_is_left_out():
    # The model file is written from a device in test_runs.py, and always predicts on the host.
    assert set(torchvda.__all__) - set(globals()) == {"ConvergenceWarning", "load"}


@pytest.mark.parametrize("kind", HEADS)
def test_a_head(gpu, kind):
    head = HEADS[kind](device=gpu.kind).fit(X, Y, WEIGHTS, class_weight="balanced")
    there = torch.tensor(X, device=gpu.kind)
    head.fit(there, torch.tensor(Y, device=gpu.kind), warm_start=True)
    assert head(there).device == head.predict_proba(X).device == gpu.device
    assert accuracy(head.predict(there)) > 0.9
    host = HEADS[kind]()
    host.load_state_dict(head.state_dict())
    assert torch.equal(host.predict(there), copy.deepcopy(head).cpu().predict(X))
    assert accuracy(host.to(gpu.kind).predict(X)) > 0.9


@pytest.mark.parametrize("settings", [{}, {"per_class": True, "max_features": 12}], ids=str)
def test_a_ranking_for_many_classes(gpu, settings):
    y = np.arange(120) % 6
    rows = (np.random.default_rng(0).normal(size=(120, 40)) + 4 * np.eye(40)[y]).astype(np.float32)
    path = fit_path(SparseVDA(40, 6, device=gpu.kind, **settings), rows, y, [22, 7, 3])
    assert (path.model(7).predict(rows).cpu().numpy() == y).mean() > 0.9


@pytest.mark.parametrize("kind", ["linear", "kernel", "nonlinear"])
@pytest.mark.parametrize("form", ["scipy", "torch", "mapped", "float64"])
def test_every_form_of_rows(gpu, kind, form, tmp_path):
    rows = {
        "scipy": lambda: sparse.csr_array(X),
        "torch": lambda: torch.tensor(X).to_sparse(),
        "mapped": lambda: mapped(X, tmp_path),
        "float64": lambda: torch.tensor(X).double(),
    }[form]()
    assert accuracy(HEADS[kind](device=gpu.kind).fit(rows, Y).predict(rows)) > 0.9


def test_a_memory_map_reaches_the_device_in_small_pieces(gpu, tmp_path, monkeypatch):
    y = np.arange(4000) % 3
    rows = np.random.default_rng(0).normal(size=(4000, 500)).astype(np.float32)
    rows[:, :3] += 4 * np.eye(3)[y]
    rows = mapped(rows, tmp_path)
    head = SparseVDA(500, 3, 3, device=gpu.kind)
    with monkeypatch.context() as patch:
        # A small block stands for a file that is far larger than a GPU's block.
        patch.setattr("torchvda.core.design.interface.block_elements", lambda device: 25_000)
        assert head.fit(rows, y).support.tolist() == [0, 1, 2]
    assert 0 < gpu.largest_transfer < rows.nbytes / 10

    gpu.largest_transfer = 0
    head.predict(rows)
    assert 0 < gpu.largest_transfer <= rows[:, :4].nbytes


@pytest.mark.parametrize(
    "algorithm", [Annealing(), Algorithm1(rho_factor=4)], ids=["tuned", "paper"]
)
def test_the_optimizer_resumes_on_the_device(gpu, algorithm):
    heads = [SparseVDA(8, 3, 3, device=gpu.kind) for _ in range(2)]
    first, second = (ProximalDistance(head, X, Y, algorithm=algorithm) for head in heads)
    first.step()
    file = io.BytesIO()
    torch.save(first.state_dict(), file)
    second.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    while not second.converged:
        second.step()
    assert heads[1].support.tolist() == [0, 1, 2]


@pytest.mark.parametrize("kind", HEADS)
def test_a_path_outlives_a_move_of_its_head(gpu, kind):
    head = HEADS[kind](device=gpu.kind)
    path = fit_path(head, X, Y, [3, 1])
    head.cpu()
    assert path.coefficients(3)[path.supports[0]].any(1).all()
    assert accuracy(path.model(3).predict(X)) > 0.8


@pytest.mark.parametrize("kind", HEADS)
def test_cross_validation(gpu, kind, tmp_path):
    head, folds = HEADS[kind](device=gpu.kind), make_folds(Y, 2)
    result = cross_validate(head, X, Y, folds, [3], WEIGHTS, test=(X, Y), checkpoint=tmp_path)
    assert result.best.validation_error < 0.2


def test_stability_selection(gpu):
    result = stability_selection(SparseVDA(8, 3, 3, device=gpu.kind), X, Y, subsamples=4)
    assert result.selected().tolist() == [0, 1, 2]


@pytest.mark.parametrize("gpu", ["cuda"], indirect=True)
def test_sharded_rows(gpu, tmp_path, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    dist.init_process_group("gloo", f"file://{tmp_path}/group", rank=0, world_size=1)
    try:
        head = SparseVDA(8, 3, 3, device="cuda").fit(ShardedDesign(X, gpu.device), Y)
    finally:
        dist.destroy_process_group()
    assert head.support.tolist() == [0, 1, 2]


@pytest.mark.parametrize("kernel", [None, "rbf"])
def test_the_estimators(gpu, kernel):
    settings = {"kernel": kernel, "device": gpu.kind}
    for model in (VDAClassifier(4, **settings), VDAClassifierCV([4], cv=2, **settings)):
        assert model.fit(X.astype(float), Y, WEIGHTS).score(X, Y) > 0.9
        assert model.predict_proba(X).shape == (60, 3) and len(model.transform(X)) == 60


@pytest.mark.parametrize("label", [-1, 3])
def test_a_bad_label_is_named_before_the_device_asserts(gpu, label):
    coordinates, y = torch.zeros(2, 2, device=gpu.kind), torch.tensor([0, label], device=gpu.kind)
    with pytest.raises(InputError, match=f"from 0 to 2, got {label}"):
        VDALoss(3, 0.5, device=gpu.kind)(coordinates, y)


def test_a_network_is_refitted_and_converted(gpu):
    class Net(LightningModule):
        def __init__(self):
            super().__init__()
            self.model = nn.Sequential(nn.Linear(8, 8), SparseVDA(8, 3, 4, epsilon=0.5))
            self.criterion = VDALoss(3, 0.5)

        def training_step(self, batch):
            return self.criterion(self.model[1].embed(self.model[0](batch[0])), batch[1])

        def configure_optimizers(self):
            return torch.optim.SGD(self.model[0].parameters(), 0.01, foreach=False)

    torch.manual_seed(0)
    net, loader = Net(), [(torch.tensor(X), torch.tensor(Y))]
    callbacks = [RefitHead(net.model[1], loader, net.model[0])]
    options = {"max_epochs": 2, "enable_checkpointing": False, **QUIET}
    Trainer(accelerator=gpu.kind, callbacks=callbacks, **options).fit(net, iter(loader))
    model = net.model.to(gpu.kind)
    fit_loader(model[1], loader, model[0], warm_start=True)
    assert accuracy(to_plain(model)(torch.tensor(X, device=gpu.kind)).argmax(-1)) > 0.9


@pytest.mark.parametrize("model", ["linear", "kernel"])
def test_the_lightning_pair(gpu, model, tmp_path):
    data = VDADataModule((X, Y), X_test=X, y_test=Y, sample_weight=WEIGHTS, fold=0)
    trainer = Trainer(accelerator=gpu.kind, max_epochs=-1, default_root_dir=tmp_path, **QUIET)
    trainer.fit(SparseClassifier(k=6, model=model), datamodule=data)
    module = SparseClassifier.load_from_checkpoint(trainer.checkpoint_callback.best_model_path)
    assert trainer.validate(module, datamodule=data, verbose=False)[0]["val_error"] < 0.3
    assert trainer.test(module, datamodule=data, verbose=False)[0]["test_error"] < 0.2
    assert accuracy(trainer.predict(module, datamodule=data)[0].argmax(-1)) > 0.8
    assert accuracy(module.to(gpu.kind)(torch.tensor(X, device=gpu.kind)).argmax(-1)) > 0.8
    assert accuracy(module.raw_head().predict(X)) > 0.8


def test_a_panel_is_explained_checked_and_saved(gpu, tmp_path):
    frame = pd.DataFrame(X).add_prefix("g").mask(np.eye(60, 8, dtype=bool))
    model = VDAClassifierCV([3], cv=2, outer_folds=2, permutations=1, device=gpu.kind).fit(frame, Y)
    assert sorted(model.ranking_[:3]) == [1, 2, 3] and model.nested_error_ < 0.2
    assert "test error" in model.report(tmp_path / "report.html", frame, Y).read_text("utf-8")
    save(model.head_, tmp_path / "head.safetensors")
    assert (torchvda.load(tmp_path / "head.safetensors").predict(X) == Y).mean() > 0.9


def test_sparse_columns_far_from_zero(gpu, monkeypatch):
    monkeypatch.setattr(SparseDesign, "held_bytes", 0)
    rows = sparse.csr_array(X + 1000 * np.eye(8, dtype=np.float32)[0])
    head = SparseVDA(8, 3, 3, device=gpu.kind).fit(rows, Y)
    assert head.support.tolist() == [0, 1, 2]
