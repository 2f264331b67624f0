"""Device placement and host synchronization, as far as they can be tested without a GPU."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode

from torchvda import KernelVDA, SparseVDA, fit_path
from torchvda.core.design.columns import HeldColumns
from torchvda.core.design.dense import DenseDesign
from torchvda.optim.convex import lbfgs
from torchvda.optim.convex.lbfgs import Iterate, Stop, minimize
from torchvda.optim.convex.objective import Objective, Terms
from torchvda.selection.batch import fit_batch

HEADS = {
    "rows": lambda p, **place: SparseVDA(p, 3, 3, keep=[0], **place),
    "groups": lambda p, **place: SparseVDA(
        p, 3, 3, groups=[j // 3 for j in range(p)], k_per_group=2, **place
    ),
    "per class": lambda p, **place: SparseVDA(p, 3, 3, per_class=True, **place),
    "kernel": lambda p, **place: KernelVDA(p, 3, 8, max_candidates=30, **place),
}


def objective(device, data_device=None):
    values = torch.randn(2, 5, 40, device=data_device or device)
    terms = Terms(
        DenseDesign(values.mT),
        HeldColumns(values),
        torch.randn(1, 1, 2, 40, device=device),
        torch.full((2, 40), 1 / 40, device=device),
        torch.full((2, 1, 1, 1), 0.5, device=device),
        torch.full((2, 1, 1), 1e-3, device=device),
        40,
        2,
        None,
    )
    function = Objective(terms, [0, 0, 1, 1], torch.eye(5, device=device).repeat(4, 1, 1, 1))
    return function, torch.zeros(4, 1, 10, device=device)


def one_iteration(function, x):
    state = Iterate(function, x, Stop(1, 1e-4), None)
    state.advance(function, state.direction(function), 0)
    return state.x


def test_an_iteration_stays_on_the_device_and_reads_no_value():
    with FakeTensorMode(allow_non_fake_inputs=True):
        assert one_iteration(*objective("meta")).device.type == "meta"
        with pytest.raises(RuntimeError, match=r"[Dd]evice"):
            one_iteration(*objective("meta", data_device="cpu"))


@pytest.mark.parametrize("shape", [(60, 12), (30, 300), (15, 450)])
@pytest.mark.parametrize("kind", HEADS)
def test_no_tensor_is_made_on_the_default_device(blobs, kind, shape):
    X, y = blobs(*shape)
    weights = (torch.arange(len(y)) % 3 != torch.arange(2)[:, None]).double()
    expected = HEADS[kind](shape[1]).fit(X, y).predict(X)
    with torch.device("meta"):
        head = HEADS[kind](shape[1], device="cpu").fit(X, y)
        predicted = head.predict(X)
        folds = fit_batch(head, X, y, weights, [4, 2, 1])
        results = folds.predict(X), folds.selected(), folds.objective
        with pytest.raises(RuntimeError):
            (X.sum(0) + torch.zeros(shape[1])).tolist()
    assert torch.equal(predicted, expected)
    assert all(result.is_cpu for result in results)


class HostReads(TorchFunctionMode):
    NAMES = ("item", "tolist", "__bool__", "__int__", "__float__", "nonzero", "cpu", "numpy")
    count = 0

    def __torch_function__(self, func, types, args=(), kwargs=None):
        self.count += func.__name__ in self.NAMES
        return func(*args, **(kwargs or {}))


def test_a_gpu_is_waited_for_every_fourth_iteration(monkeypatch):
    torch.manual_seed(0)
    function, x = objective("cpu")
    with HostReads() as on_cpu:
        expected = minimize(function, x, Stop(8))
    interval = lbfgs.check_interval(torch.device("cuda"))
    monkeypatch.setattr(lbfgs, "check_interval", lambda device: interval)
    with HostReads() as on_gpu:
        result = minimize(function, x, Stop(8))
    assert (on_cpu.count, on_gpu.count) == (8, 2)
    assert torch.equal(result.x, expected.x)


def test_host_reads_do_not_grow_with_the_batch(blobs):
    X, y = blobs(90, 12)
    counts = []
    for problems in (2, 16):
        with HostReads() as reads:
            fit_batch(SparseVDA(12, 3), X, y, torch.ones(problems, 90), range(12, -1, -1))
        counts.append(reads.count)
    assert counts[1] <= 1.1 * counts[0]


def test_autocast_and_reduced_precision_do_not_reach_the_solver(blobs):
    X, y = blobs()
    expected = SparseVDA(12, 3, 4).fit(X, y)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast("cpu"):
            head = SparseVDA(12, 3, 4).fit(X, y)
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert torch.equal(head.coef, expected.coef)


@pytest.mark.parametrize("shape", [(200, 24), (30, 900)])
@pytest.mark.parametrize("kind", HEADS)
@pytest.mark.parametrize("device", ["cuda", "mps"])
def test_a_gpu_gives_the_models_of_the_cpu(blobs, device, kind, shape):
    if not getattr(torch, device).is_available():
        pytest.skip(f"needs a {device} device")
    X, y = blobs(*shape)
    dtype = torch.float64 if device == "cuda" else torch.float32
    heads = (HEADS[kind](shape[1], device=place, dtype=dtype) for place in ("cpu", device))
    expected, path = (fit_path(head, X, y, [6, 3, 1]) for head in heads)
    assert path.model(3).vertices.device.type == device
    assert path.objectives == pytest.approx(
        expected.objectives, rel=1e-7 if device == "cuda" else 0.02
    )
