"""Imputation inside the folds, the two sizes, and the two controls."""

import numpy as np
import pytest
import torch
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

from torchvda import InputError, SparseVDA, VDAClassifier, VDAClassifierCV, cross_validate
from torchvda.core.design.wrap import as_design
from torchvda.data import make_folds
from torchvda.selection.imputer import Imputer
from torchvda.selection.permutation import PermutationResult


@pytest.fixture
def holes(blobs):
    """Rows with NaN, the same with a wild number in each gap, and their labels."""
    X, y = (part.numpy() for part in blobs(n=90))
    X[np.random.default_rng(0).random(X.shape) < 0.2] = np.nan
    return X, np.nan_to_num(X, nan=50), y


@pytest.mark.parametrize("mapped", [False, True])
def test_each_fold_fills_its_gaps_as_a_pipeline_would(holes, mapped, tmp_path):
    X, wild, y = holes
    if mapped:
        np.save(tmp_path / "X.npy", wild)
        wild = np.load(tmp_path / "X.npy", mmap_mode="r")
    folds, head = make_folds(y, 3), SparseVDA(12, 3, dtype=torch.float64)
    result = cross_validate(head, wild, y, folds, [3], imputed=np.isnan(X), ridges=[0.01, 1])
    for setting, ridge in enumerate([0.01, 1]):
        pipeline = make_pipeline(SimpleImputer(), VDAClassifier(3, ridge=ridge))
        errors = [1 - pipeline.fit(X[a], y[a]).score(X[b], y[b]) for a, b in folds[0]]
        np.testing.assert_allclose(result.validation_error[0, :, setting, 0], errors)


def test_a_column_that_is_constant_in_a_fold_stays_so():
    X, missing = np.array([[0.1], [0.1], [0.1], [0.4], [1.0]]), np.arange(5)[:, None] == 3
    filled = Imputer.of(as_design(X), missing).filled([np.array([1.0, 1, 1, 1, 0])])
    assert filled.read(slice(0, 5)).ravel().tolist() == [0.1, 0.1, 0.1, 0.1, 1.0]
    with pytest.raises(InputError, match="shape of X"):
        Imputer.of(as_design(X), missing[:3])


def test_both_sizes_are_reported_whatever_the_rule():
    rng, y = np.random.default_rng(1), np.arange(120) % 3
    X = rng.normal(size=(120, 12)) + 0.6 * rng.normal(size=(3, 12))[y]
    least, one_se = (
        cross_validate(SparseVDA(12, 3), X, y, make_folds(y, 4), rule=r) for r in ("min", "one_se")
    )
    assert least.best == one_se.least and one_se.best == least.compact
    errors = least.validation_error[0, :, 0]
    limit = errors.mean(0).min() + errors[:, least.sizes.index(least.best.k)].std(ddof=1) / 2
    assert least.compact.k == np.array(least.sizes)[errors.mean(0) <= limit].min() < least.best.k


def test_the_nested_error_is_that_of_cross_validating_the_estimator(blobs):
    X, y = (part.numpy() for part in blobs(n=90))
    nested = VDAClassifierCV([1, 3, 8], cv=3, outer_folds=3).fit(X, y)
    predicted = cross_val_predict(VDAClassifierCV([1, 3, 8], cv=3), X, y, cv=make_folds(y, 3)[0])
    assert nested.nested_error_ == pytest.approx((predicted != y).mean())


def test_on_pure_noise_the_nested_error_is_near_chance_and_no_permutation_test_is_passed():
    X, y = np.random.default_rng(0).normal(size=(120, 2000)).astype("f4"), np.arange(120) % 2
    model = VDAClassifierCV([1, 2, 5, 10], cv=3, outer_folds=4, permutations=19).fit(X, y)
    assert 0.4 <= model.nested_error_ <= 0.62
    assert model.p_value_ > 0.05


def test_a_signal_passes_the_permutation_test(blobs):
    X, y = (part.numpy() for part in blobs())
    assert VDAClassifierCV([3], cv=3, permutations=9).fit(X, y).p_value_ == 0.1
    assert PermutationResult(0.3, (0.1 + 0.2, 0.5, 0.2)).p_value == 0.75
