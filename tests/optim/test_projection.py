"""Constraints that the package does not know, given as projections."""

import itertools

import numpy as np
import pandas as pd
import pytest
import torch

import torchvda
from torchvda import Algorithm1, InputError, SparseVDA, VDAClassifierCV, fit_path


def cost_of(p):
    return 1.0 + torch.arange(p) % 5


def within_budget(norms):
    cost = cost_of(norms.shape[-1])
    order = (norms / cost).argsort(-1, descending=True)
    return torch.zeros_like(norms, dtype=torch.bool).scatter(-1, order, cost[order].cumsum(-1) <= 7)


def no_neighbours(norms):
    keep, places = torch.zeros_like(norms, dtype=torch.bool), torch.arange(norms.shape[-1])
    while norms.any():
        top, best = norms.max(-1, keepdim=True)
        keep |= (places == best) & (top > 0)
        norms = norms.masked_fill((places - best).abs() <= 1, 0)
    return keep


ALLOWED = {
    within_budget: lambda support: cost_of(500)[list(support)].sum() <= 7,
    no_neighbours: lambda support: (np.diff(support) > 1).all(),
}
each_projection = pytest.mark.parametrize("projection", ALLOWED)


@each_projection
@pytest.mark.parametrize("seed", range(3))
def test_it_comes_near_the_best_allowed_subset(blobs, scipy_optimum, projection, seed):
    X, y = blobs(150, 9, seed=seed, informative=7)
    settings = {"epsilon": 0.5, "ridge": 0.01, "readout": "vertex", "dtype": torch.float64}
    head = SparseVDA(9, 3, 3, projection=projection, **settings).fit(X, y)
    subsets = [s for size in (2, 3) for s in itertools.combinations(range(9), size)]
    masks = [np.isin(np.arange(9), s) for s in subsets if ALLOWED[projection](s)]
    best = min(scipy_optimum(X, y, head.vertices, 0.5, 0.01, mask) for mask in masks)
    assert ALLOWED[projection](head.support.tolist())
    assert head.summary.objective < 1.05 * best


@each_projection
@pytest.mark.parametrize(
    "settings", [{}, {"keep": [2]}, {"per_class": True}, {"groups": np.arange(150) // 2}], ids=list
)
def test_every_size_of_a_path_obeys_it(blobs, projection, settings):
    X, y = blobs(60, 150, informative=30)
    head = SparseVDA(150, 3, projection=projection, **settings)
    path = fit_path(head, X, y, [head.max_k, 70, 12, 3, 1])
    for k in path.sizes:
        for support in path.model(k).class_support:
            assert support.any() and ALLOWED[projection](support.nonzero()[:, 0].tolist())
    assert torch.equal(head.with_k(3).fit(X, y).support, path.model(3).support)


@each_projection
def test_algorithm_1_and_a_warm_refit_obey_it(blobs, projection):
    X, y = blobs(100, 12, informative=8)
    head = SparseVDA(12, 3, 6, projection=projection)
    assert ALLOWED[projection](head.fit(X, y, algorithm=Algorithm1()).support.tolist())
    head.load_state_dict(SparseVDA(12, 3, 6).fit(X, y).state_dict())
    assert not ALLOWED[projection](head.support.tolist())
    assert ALLOWED[projection](head.fit(X, y, warm_start=True).support.tolist())


def test_allowed_features_are_found_behind_many_better_ones():
    rng, y = np.random.default_rng(0), np.arange(300) % 2
    X = rng.normal(size=(300, 400)) + y[:, None] * np.r_[np.full(200, 2), np.zeros(197), 1, 1, 1]
    late = torch.arange(400) >= 200
    head = SparseVDA(400, 2, 3, projection=lambda norms: late.expand_as(norms)).fit(X, y)
    assert head.support.tolist() == [397, 398, 399]


def test_cross_validation_of_a_table_with_text_obeys_it_and_is_saved_without_it(blobs, tmp_path):
    X, y = blobs(150, 9, informative=8)
    frame = pd.DataFrame(X.numpy()).add_prefix("x").assign(text=np.array(["a", "b", "b"])[y])
    model = VDAClassifierCV(ks=[2, 5], cv=3, projection=within_budget).fit(frame, y.numpy())
    assert ALLOWED[within_budget](model.support_)
    model.save(file := tmp_path / "model.safetensors")
    assert (torchvda.load(file).predict(frame) == model.predict(frame)).all()


@pytest.mark.parametrize(
    ("projection", "message"),
    [
        (lambda norms: norms, "boolean tensor.*got a tensor of torch.float32"),
        (lambda norms: (norms > 0).numpy(), "boolean tensor.*got ndarray"),
        (lambda norms: None, "boolean tensor.*got NoneType"),
        (lambda norms: norms[..., :3] > 0, r"mask of that shape; got \(.*3\)"),
        (lambda norms: norms < 0, "features in keep"),
        ("budget", "must be a function"),
    ],
)
def test_a_wrong_projection_is_named(blobs, projection, message):
    with pytest.raises(InputError, match=message):
        SparseVDA(12, 3, 3, keep=[0], projection=projection).fit(*blobs())
