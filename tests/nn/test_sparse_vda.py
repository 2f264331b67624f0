import subprocess
import sys

import numpy as np
import pytest
import torch

from torchvda import InputError, SparseVDA


def head64(p, c, k=None, **settings):
    return SparseVDA(p, c, k, dtype=torch.float64, **settings)


@pytest.mark.parametrize("c", [2, 5])
@pytest.mark.parametrize("shape", [(200, 10), (40, 1000)])
def test_float32_and_float64_agree_and_repeat(blobs, shape, c):
    X, y = blobs(*shape, c)
    single, again = (SparseVDA(shape[1], c, 3).fit(X.float(), y) for _ in range(2))
    double = head64(shape[1], c, 3).fit(X, y)
    assert torch.equal(single.coef, again.coef)
    assert torch.equal(single.support, double.support)
    assert single.summary.objective == pytest.approx(double.summary.objective, rel=1e-4)
    assert (single.predict(X) == y).float().mean() > 1.5 / c


def test_the_summary_states_the_objective_of_the_coefficients(blobs):
    X, y = blobs()
    head = head64(12, 3, 4).fit(X, y)
    summary, fit = head.summary, (X - X.mean(0)) / X.std(0) @ head.coef + head.intercept
    risk = ((head.vertices[y] - fit).norm(dim=1) - summary.epsilon).relu().square().mean() / 2
    assert summary.risk == pytest.approx(risk.item())
    assert summary.objective == pytest.approx(risk + summary.ridge / 2 * head.coef.square().sum())
    assert torch.equal(head.predict(X, "vertex"), torch.cdist(fit, head.vertices).argmin(1))


@pytest.mark.parametrize("readout", ["softmax", "vertex"])
def test_scores_probabilities_and_the_affine_map_agree(blobs, readout):
    X, y = blobs()
    head = head64(12, 3, 4, readout=readout).fit(X, y)
    weight, bias = head.affine()
    torch.testing.assert_close(head(X), X @ weight.T + bias)
    torch.testing.assert_close(head.predict_proba(X), head(X).softmax(1))
    assert torch.equal(head.predict(X.view(4, 30, 12)).flatten(), head.predict_proba(X).argmax(1))
    assert torch.equal(head.predict(X), head.predict(X, readout))


def test_units_of_measurement_do_not_matter(blobs):
    X, y = blobs()
    moved = X * torch.logspace(-6, 6, 12) + 1e3
    expected = head64(12, 3, 4).fit(X, y).coef
    torch.testing.assert_close(head64(12, 3, 4).fit(moved, y).coef, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize("shape", [(60, 10), (40, 300), (20, 900)])
def test_a_whole_weight_equals_repeating_the_row(blobs, shape):
    X, y = blobs(*shape)
    w = torch.tensor(np.random.default_rng(0).integers(0, 4, len(y)))
    rows = torch.repeat_interleave(w)
    weighted = head64(shape[1], 3, 4).fit(X, y, w, class_weight="balanced")
    repeated = head64(shape[1], 3, 4).fit(X[rows], y[rows], class_weight="balanced")
    torch.testing.assert_close(weighted.state_dict(), repeated.state_dict(), atol=1e-6, rtol=1e-6)


def test_class_weights_are_sample_weights(blobs):
    X, y = blobs()
    factors = torch.tensor([1.0, 4.0, 0.5])
    by_class = head64(12, 3, 4).fit(X, y, class_weight=factors)
    assert torch.equal(by_class.coef, head64(12, 3, 4).fit(X, y, factors[y]).coef)


@pytest.mark.parametrize("shape", [(60, 10), (20, 500)])
@pytest.mark.parametrize("ridge", ["auto", 0])
def test_constant_and_repeated_columns_do_no_harm(blobs, shape, ridge):
    X, y = blobs(*shape)
    X[:, 1], X[:, 5], X[:, 7] = 0.1, 0, X[:, 0]
    for k in (None, shape[1] - 1, 3):
        head = SparseVDA(shape[1], 3, k, ridge=ridge).fit(X.float(), y)
        assert not head.selected[[1, 5]].any()
        assert len(head.support) == min(k or shape[1], shape[1] - 2)
        assert head(X.float()).isfinite().all()


def test_without_features_it_predicts_the_largest_class(blobs):
    X, y = blobs()
    y = torch.where(torch.arange(120) < 50, 2, y)
    for head in (SparseVDA(12, 3, 0).fit(X, y), SparseVDA(12, 3, 5).fit(X * 0, y)):
        assert len(head.support) == 0
        assert head.predict(X).unique().tolist() == [2]


def test_a_class_without_rows_is_never_predicted(blobs):
    X, y = blobs()
    with pytest.warns(UserWarning, match="class 3 has no training rows"):
        head = SparseVDA(12, 4, 4).fit(X, y)
    assert head.predict(X).max() == 2


def test_a_warm_start_swaps_in_a_feature_that_became_useful(blobs):
    X, y = blobs(200, 30)
    head = SparseVDA(30, 3, 4).fit(X, y)
    assert 29 not in head.support
    X[:, 29] = X[:, 29] * 0.1 + y
    before = head.summary.objective
    head.fit(X, y, warm_start=True)
    assert 29 in head.support
    assert head.summary.objective < before / 2


def test_only_the_support_is_read(blobs):
    X, y = blobs()
    head = head64(12, 3, 4).fit(X, y)
    holes = X.masked_fill(~head.selected, torch.nan)
    assert torch.equal(head(holes), head(X))
    assert torch.equal(head.predict(holes), head.predict(X))
    with pytest.raises(InputError, match="NaN"):
        head.predict(X * torch.nan)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"k": 13}, "between 0 and 12"),
        ({"k": -1}, "between 0 and 12"),
        ({"k": 2.5}, "whole number"),
        ({"epsilon": 1}, "zero loss"),
        ({"epsilon": "wide"}, "epsilon must be"),
        ({"ridge": -1}, "ridge must be"),
        ({"ridge": float("nan")}, "ridge must be"),
        ({"readout": "best"}, "readout must be"),
        ({"keep": [12]}, "keep must"),
        ({"k": 1, "keep": [0, 1]}, "always kept"),
        ({"groups": [0, 1]}, "groups must have shape"),
        ({"k_per_group": 1}, "needs groups"),
    ],
)
def test_bad_settings_name_their_cause(settings, message):
    with pytest.raises(InputError, match=message):
        SparseVDA(12, 3, **settings)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (X.index_fill(1, torch.tensor(3), torch.nan), y), r"NaN.*column 3"),
        (lambda X, y: (X.index_fill(0, torch.tensor(9), torch.inf), y), "infinity"),
        (lambda X, y: (X, y * 0), "one class"),
        (lambda X, y: (X, y[1:]), "120 rows but y has 119"),
        (lambda X, y: (X[:, 1:], y), "11 features"),
        (lambda X, y: (X[:, 0], y), "shape"),
        (lambda X, y: (X, y + 1), "from 0 to 2"),
        (lambda X, y: (X[:0], y[:0]), "no rows"),
        (lambda X, y: (X, y, -torch.ones(120)), "not negative"),
        (lambda X, y: (X, ["a"] * 120), "must hold numbers"),
    ],
)
def test_bad_data_names_its_cause_and_leaves_the_head_alone(blobs, spoil, message):
    X, y = blobs()
    head = SparseVDA(12, 3, 4).fit(X, y)
    before = head(X)
    with pytest.raises(InputError, match=message):
        head.fit(*spoil(X, y))
    assert torch.equal(head(X), before)


def test_an_unfitted_head_does_not_predict():
    with pytest.raises(InputError, match="not been fitted"):
        SparseVDA(2, 2).predict(torch.zeros(1, 2))


def test_the_module_and_optimizer_import_only_torch_and_numpy():
    code = (
        "import sys; from torchvda import ProximalDistance, SparseVDA; "
        "print({'lightning', 'hydra', 'pandas', 'sklearn', 'matplotlib', 'scipy'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
