"""Floors under the solver's accuracy, and what its annealing and its exchanges gain."""

import numpy as np
import pytest

from benchmarks.simulations import Simulation
from torchvda import Annealing, ConvergenceWarning, SparseVDA, VDAClassifier
from torchvda.optim import readout
from torchvda.report.methods import methods


def recovered(classes, algorithm=None):
    """Return the mean share of the true features that are found among correlated ones."""
    shares = []
    for data, truth in map(Simulation(300, 200, classes, 0.9).draw, range(10)):
        head = SparseVDA(200, classes, 10).fit(data.X, data.y, algorithm=algorithm)
        shares.append(np.isin(truth, head.support).mean())
    return np.mean(shares)


@pytest.mark.parametrize(("classes", "floor"), [(3, 0.8), (6, 0.87)])
def test_the_true_features_are_found(classes, floor):
    assert recovered(classes) >= floor


def test_annealing_selects_better_than_one_projection():
    at_once = Annealing(rho_init=32, exchanges=False)
    assert recovered(6, Annealing(exchanges=False)) > recovered(6, at_once) + 0.01


@pytest.mark.parametrize(("k", "most"), [(5, 0.32), (10, 0.14), (20, 0.075)])
def test_errors_on_optdigits(benchmark_rows, k, most):
    X, y = benchmark_rows("optdigits", 5620)
    head = SparseVDA(64, 10, k).fit(X[:3823], y[:3823])
    assert (head.predict(X[3823:]) != y[3823:]).double().mean() <= most


def test_a_readout_that_is_stopped_at_its_bound_has_not_converged(blobs, monkeypatch):
    monkeypatch.setattr(readout, "_MOST_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        head = SparseVDA(12, 3, 4).fit(*blobs())
    assert not head.summary.converged


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        ({"k": 10}, "Exchanges were then tried, and judged by the readout's log loss", "pruned"),
        ({"k": 60}, "model of 69 was pruned to 60 by the readout's log loss", "Exchanges"),
        ({"k": 50}, "annealing of the dead-zone loss, over 8 values of rho", "log loss"),
        ({"k": 10, "readout": "vertex"}, "judged by the dead-zone loss", "log loss"),
        ({"k": 2, "per_class": True}, "annealing of the readout's log loss", "dead-zone"),
        ({"k": 10, "algorithm": Annealing(exchanges=False)}, "annealing", "log loss"),
        ({"k": None}, "70 of 70", "chosen"),
    ],
)
def test_the_methods_paragraph_says_what_ran(blobs, settings, said, unsaid):
    X, y = blobs(150, 70, 6, informative=30)
    model = VDAClassifier(**settings).fit(X.numpy(), y.numpy(), sample_weight=np.full(150, 50))
    assert said in methods(model._record) and unsaid not in methods(model._record)
