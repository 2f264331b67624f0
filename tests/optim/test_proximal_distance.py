import io
from functools import partial

import pytest
import torch

from torchvda import (
    Algorithm1,
    Annealing,
    ConvergenceWarning,
    InputError,
    KernelVDA,
    ProximalDistance,
    SparseVDA,
)

CASES = {
    "tall": ((120, 30), SparseVDA, None),
    "wide": ((50, 300), SparseVDA, None),
    "kernel": ((60, 5), KernelVDA, None),
    "per class": ((120, 30), partial(SparseVDA, per_class=True, max_features=7), None),
    "paper": ((120, 12), SparseVDA, Algorithm1(rho_factor=4)),
}


def finish(optimizer):
    while not optimizer.converged:
        optimizer.step()
    return optimizer


def stored(state):
    file = io.BytesIO()
    torch.save(state, file)
    file.seek(0)
    return torch.load(file, weights_only=True)


@pytest.mark.parametrize("case", CASES)
def test_resuming_at_any_step_ends_at_the_same_model(blobs, case):
    shape, kind, algorithm = CASES[case]
    X, y = blobs(*shape)
    expected = kind(shape[1], 3, 4)
    optimizer = ProximalDistance(expected, X, y, algorithm=algorithm)
    states = [stored(optimizer.state_dict())]
    while not optimizer.converged:
        optimizer.step()
        states.append(stored(optimizer.state_dict()))
    for done, state in enumerate(states):
        head = kind(shape[1], 3, 4)
        resumed = ProximalDistance(head, X, y, algorithm=algorithm)
        resumed.load_state_dict(state)
        for _ in range(done, len(states) - 1):
            assert not resumed.converged
            resumed.step()
        assert resumed.converged
        assert resumed.history == optimizer.history
        torch.testing.assert_close(head.state_dict(), expected.state_dict(), atol=0, rtol=0)


def test_stepping_equals_fit_and_uses_no_autograd(blobs):
    X, y = blobs(120, 30)
    head = SparseVDA(30, 3, 4)
    optimizer = finish(ProximalDistance(head, X.requires_grad_(), y))
    assert isinstance(optimizer, torch.optim.Optimizer)
    assert torch.equal(head.coef, SparseVDA(30, 3, 4).fit(X, y).coef)
    assert X.grad is None
    assert head.coef.grad_fn is None

    history = optimizer.history
    assert len(history) == optimizer.max_steps
    assert (history[0].size, history[-1].size, history[-1].distance) == (16, 4, 0)
    assert optimizer.step() == history[-1].objective == head.summary.objective
    assert len(history) == optimizer.max_steps


@pytest.mark.parametrize("schedule", [Annealing(), Annealing(0.5, 1.5, 4, updates=3)], ids=str)
def test_a_step_solves_at_one_rho_and_the_head_holds_the_iterate(blobs, schedule):
    X, y = blobs(200, 40, informative=12)
    head = SparseVDA(40, 3, 5, dtype=torch.float64)
    optimizer = ProximalDistance(head, X, y, algorithm=schedule)
    rho, distances = schedule.rho_init, []
    assert optimizer.param_groups[0]["rho"] == rho
    while not optimizer.converged:
        optimizer.step()
        step, norms = optimizer.history[-1], head.coef.norm(dim=1).sort().values
        assert optimizer.param_groups[0]["rho"] == step.rho == pytest.approx(rho)
        assert step.updates == schedule.updates
        assert step.distance == pytest.approx(norms[:-5].norm().item())
        rho *= schedule.rho_factor
        distances.append(step.distance)
    assert optimizer.history[-2].rho < schedule.rho_max <= optimizer.history[-1].rho
    assert distances == sorted(distances, reverse=True) and distances[-2] < distances[0] / 4


def test_an_update_is_the_minimum_of_the_mm_surrogate(blobs):
    X, y = blobs(90, 12)
    head = SparseVDA(12, 3, 3, epsilon=0.5, ridge=0.01, dtype=torch.float64)
    optimizer = ProximalDistance(head, X, y, algorithm=Annealing(updates=1))
    for _ in range(4):
        optimizer.step()
    B = torch.cat([head.intercept[None], head.coef])
    optimizer.step()
    step = optimizer.history[-1]

    A = torch.cat([torch.ones(90, 1), (X - X.mean(0)) / X.std(0)], 1)
    residual = head.vertices[y] - A @ B
    Z = A @ B + residual * (1 - 0.5 / residual.norm(dim=1, keepdim=True)).clamp_min(0)
    penalty = torch.full((13,), 0.01, dtype=torch.float64)
    penalty[0] = 0
    penalty[1 + B[1:].norm(dim=1).argsort()[: 12 - step.size]] += step.rho
    expected = torch.linalg.solve(A.T @ A / 90 + penalty.diag(), A.T @ Z / 90)
    assert 3 < step.size < 12
    torch.testing.assert_close(head.coef, expected[1:])


def test_algorithm_1_logs_the_objective_of_its_summary_and_advises_its_own_limits(blobs):
    head = SparseVDA(12, 3, 2, ridge=0.1)
    optimizer = ProximalDistance(head, *blobs(), algorithm=Algorithm1(max_outer=3))
    with pytest.warns(ConvergenceWarning, match="max_outer") as caught:
        finish(optimizer)
    assert "ridge" not in str(caught[0].message)
    assert optimizer.history[-1].objective == pytest.approx(head.summary.objective)
    assert optimizer.param_groups[0]["rho"] == pytest.approx(1.2**2)


@pytest.mark.parametrize(
    "settings",
    [{"rho_factor": 1}, {"rho_init": 0}, {"rho_max": 0.01}, {"updates": 0}, {"exchanges": 1}],
    ids=str,
)
def test_a_schedule_that_cannot_anneal_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Annealing(**settings)


@pytest.mark.parametrize("change", ["labels", "k", "ridge"])
def test_the_state_of_another_fit_is_refused(blobs, change):
    X, y = blobs()
    state = finish(ProximalDistance(SparseVDA(12, 3, 4), X, y)).state_dict()
    head = SparseVDA(12, 3, 5 if change == "k" else 4, ridge=1 if change == "ridge" else "auto")
    other = ProximalDistance(head, X, y.roll(1) if change == "labels" else y)
    with pytest.raises(InputError, match="other data or settings"):
        other.load_state_dict(state)
