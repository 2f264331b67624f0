"""Both heads at the end of an ``nn.Sequential``, under torch's own machinery."""

import copy
import io

import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy

from torchvda import KernelVDA, SparseVDA
from torchvda.nn.criterion import VDALoss

Y = torch.arange(90) % 3
X = torch.randn(90, 5, generator=torch.Generator().manual_seed(0)) + 2 * torch.eye(5)[Y]


@pytest.fixture(params=[SparseVDA, KernelVDA])
def model(request):
    torch.manual_seed(0)
    model = nn.Sequential(nn.Linear(5, 8), nn.Tanh(), request.param(8, 3, 4))
    model[-1].fit(model[:-1](X), Y)
    return model


def test_any_leading_dimensions(model):
    scores = model(X)
    torch.testing.assert_close(model(X.view(2, 5, 9, 5)), scores.view(2, 5, 9, 3))
    torch.testing.assert_close(model(X[0]), scores[0])
    assert model(X[:0]).shape == (0, 3)


def test_gradients_reach_the_backbone_and_its_optimizer_leaves_the_head_alone(model):
    assert all(parameter.grad is None for parameter in model.parameters())
    head, before = copy.deepcopy(model[-1].state_dict()), cross_entropy(model(X), Y).item()
    # Unfreezing everything is a common step in fine-tuning.
    optimizer = torch.optim.AdamW(model.requires_grad_().parameters(), 0.01, weight_decay=0.1)
    for _ in range(5):
        optimizer.zero_grad()
        cross_entropy(model(X), Y).backward()
        optimizer.step()
    assert cross_entropy(model(X), Y) < before
    torch.testing.assert_close(model[-1].state_dict(), head, rtol=0, atol=0)


def test_gradients_are_right(model):
    assert torch.autograd.gradcheck(model.double(), X[:2].double().requires_grad_())


def test_state_dict_restores_a_new_model(model):
    file = io.BytesIO()
    torch.save(model.state_dict(), file)
    new = nn.Sequential(nn.Linear(5, 8), nn.Tanh(), type(model[-1])(8, 3, 4))
    new.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert torch.equal(new(X), model(X)) and torch.equal(new[-1].support, model[-1].support)
    assert torch.equal(new[-1].predict(new[:-1](X)), model(X).argmax(-1))


def test_a_deep_copy_is_independent(model):
    scores, twin = model(X), copy.deepcopy(model)
    assert torch.equal(twin(X), scores)
    twin[-1].fit(twin[:-1](X), Y.roll(1))
    assert torch.equal(model(X), scores) and not torch.equal(twin(X), scores)


def test_to_changes_dtype_and_device(model):
    scores = model(X)
    double = model.to(torch.float64)(X.double())
    torch.testing.assert_close(double, scores.double(), rtol=1e-3, atol=1e-3)
    assert model.to("meta")(X.double().to("meta")).is_meta


def test_autocast_trains_and_does_not_reach_the_solver(model):
    features, head = model[:-1](X).detach(), model[-1]
    with torch.autocast("cpu", torch.bfloat16):
        scores = model(X)
        loss = VDALoss(3, "0.5*max")(head.embed(model[:-1](X)), Y)
        refitted = head.with_k(4).fit(features, Y)
    loss.backward()
    assert (scores.argmax(-1) == model(X).argmax(-1)).float().mean() > 0.95
    assert model[0].weight.grad.isfinite().all() and model[0].weight.grad.any()
    torch.testing.assert_close(refitted.state_dict(), head.state_dict(), rtol=0, atol=0)


def test_compile_makes_one_graph_that_follows_a_refit(model):
    criterion = VDALoss(3, "0.5*max")

    def step(X, y):
        return model(X), criterion(model[-1].embed(model[1](model[0](X))), y)

    compiled = torch.compile(step, backend="eager", fullgraph=True)
    for y in (Y, Y.roll(1)):
        model[-1].fit(model[:-1](X), y, warm_start=True)
        results = compiled(X, y), step(X, y)
        torch.testing.assert_close(*results)
        gradients = (torch.autograd.grad(loss, model[0].weight) for _, loss in results)
        torch.testing.assert_close(*gradients)
    torch.compiler.reset()


def test_export_takes_any_batch_size(model):
    program = torch.export.export(model, (X,), dynamic_shapes=({0: torch.export.Dim("rows")},))
    torch.testing.assert_close(program.module()(X[:7]), model(X[:7]))
