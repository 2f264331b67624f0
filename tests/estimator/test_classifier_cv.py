import inspect

import numpy as np
import pytest
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV, GroupKFold, RepeatedStratifiedKFold
from sklearn.utils.estimator_checks import parametrize_with_checks

from torchvda import VDAClassifier, VDAClassifierCV
from torchvda.core.errors import InputError
from torchvda.data import make_folds

X, y = load_wine(return_X_y=True)


@parametrize_with_checks([VDAClassifierCV()])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


def test_it_has_the_classifiers_settings_and_defaults():
    plain, tuned = (inspect.signature(kind).parameters for kind in (VDAClassifier, VDAClassifierCV))
    assert all(tuned[name].default == plain[name].default for name in plain if name != "k")


def test_it_agrees_with_a_grid_search_and_refits_on_all_rows():
    splitter = RepeatedStratifiedKFold(n_splits=2, n_repeats=2, random_state=0)
    own = [fold for replicate in make_folds(y, 2, 2, seed=0) for fold in replicate]
    for cv, folds in ((splitter, {"cv": splitter}), (own, {"cv": 2, "n_repeats": 2})):
        search = GridSearchCV(VDAClassifier(), {"k": [1, 4], "ridge": [0.01, 30.0]}, cv=cv)
        search.fit(X, y)
        model = VDAClassifierCV([1, 4], ridges=[0.01, 30], **folds).fit(X, y)
        assert model.cv_result_.validation_error.shape == (2, 2, 2, 2)
        assert model.best_params_ == search.best_params_ and model.k_ == 4
        assert model.best_score_ == pytest.approx(search.best_score_)
        np.testing.assert_allclose(model.coef_, search.best_estimator_.coef_)


@pytest.mark.parametrize("cv", [3, GroupKFold(3)])
def test_groups_stay_together(cv):
    # Each row comes four times with a random label, which only a leak could predict.
    rng = np.random.default_rng(0)
    groups = np.arange(120) // 4
    noise, labels = rng.normal(size=(30, 40))[groups], (np.arange(30) % 2)[groups]
    assert VDAClassifierCV([40], cv=cv).fit(noise, labels, groups=groups).best_score_ < 0.75
    assert VDAClassifierCV([40], cv=3).fit(noise, labels).best_score_ > 0.9


def test_a_rare_class_is_named():
    labels = np.array(["a", "b", "c", "seldom"])[np.where(np.arange(len(y)) < 2, 3, y)]
    with pytest.warns(UserWarning, match="'seldom' has 2 training rows") as caught:
        model = VDAClassifierCV([3]).fit(X, labels)
    assert len(caught) == 1 and model.score(X, labels) > 0.85


def test_three_rows_a_class_are_enough():
    rows = np.concatenate([np.flatnonzero(y == label)[:3] for label in range(3)])
    with pytest.warns(UserWarning, match="some folds cannot validate"):
        assert VDAClassifierCV().fit(X[rows], y[rows]).score(X[rows], y[rows]) == 1


@pytest.mark.parametrize("random_state", [0, None, np.random.RandomState(0)])
def test_repeats_of_grouped_folds_differ(random_state):
    # No two groups are alike, so there are no ties for a shuffle to break.
    groups = np.repeat(np.arange(16), np.arange(3, 19))
    rows = np.random.default_rng(0).permutation(len(y))[: len(groups)]
    model = VDAClassifierCV([1], cv=3, n_repeats=10, random_state=random_state)
    errors = model.fit(X[rows], y[rows], groups=groups).cv_result_.validation_error
    assert len({tuple(np.sort(replicate.ravel())) for replicate in errors}) >= 8


def test_the_default_sizes_keep_something_and_fit_a_kernels_folds():
    assert VDAClassifierCV(cv=2).fit(X, y).cv_result_.sizes == tuple(range(13, 0, -1))
    model = VDAClassifierCV(cv=2, kernel="rbf", bandwidths=[2, "median"]).fit(X[::6], y[::6])
    assert model.cv_result_.sizes == tuple(range(15, 0, -1)) and "bandwidth" in model.best_params_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cv": 1}, "cv must be"),
        ({"n_repeats": 0}, "n_repeats must be"),
        ({"cv": GroupKFold(), "n_repeats": 2}, "needs a number of folds"),
        ({"cv": []}, "one or more replicates"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        VDAClassifierCV(**settings).fit(X, y)
