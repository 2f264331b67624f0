import io
import math

import pytest
import torch

from torchvda import Algorithm1, InputError, KernelVDA, ProximalDistance, SparseVDA

CASES = {
    "tall": ((120, 30), SparseVDA, None),
    "wide": ((50, 300), SparseVDA, None),
    "kernel": ((60, 5), KernelVDA, None),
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
    assert (history[0].size, history[-1].size, history[-1].distance) == (10, 4, 0)
    assert history[0].distance > 0
    assert optimizer.step() == history[-1].objective == head.summary.objective
    assert len(history) == optimizer.max_steps


def test_a_large_matrix_gets_its_gradient_described_only_at_the_end(blobs, monkeypatch):
    X, y = blobs(120, 30)
    *_, last = whole = finish(ProximalDistance(SparseVDA(30, 3, 14), X, y)).history
    monkeypatch.setattr("torchvda.optim.search.search._DESCRIBED_CELLS", 120 * 30 - 1)
    history = finish(ProximalDistance(SparseVDA(30, 3, 14), X, y)).history
    assert [step.objective for step in history] == [step.objective for step in whole]
    assert [math.isnan(step.rho) for step in history] == [True, True, False]
    assert history[-1] == last


@pytest.mark.parametrize("change", ["labels", "k", "ridge"])
def test_the_state_of_another_fit_is_refused(blobs, change):
    X, y = blobs()
    state = finish(ProximalDistance(SparseVDA(12, 3, 4), X, y)).state_dict()
    head = SparseVDA(12, 3, 5 if change == "k" else 4, ridge=1 if change == "ridge" else "auto")
    other = ProximalDistance(head, X, y.roll(1) if change == "labels" else y)
    with pytest.raises(InputError, match="other data or settings"):
        other.load_state_dict(state)
