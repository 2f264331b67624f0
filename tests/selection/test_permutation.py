"""What the permutation test shuffles, keeps and records."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, ShuffleSplit

from torchvda.data import make_folds
from torchvda.selection.permutation import PermutationResult, matched_sizes, permutation_test

ROWS = np.arange(60)


def run(y, weight=None, groups=None, cv=None):
    """Return the result, and the labels, folds and overrides of each search."""
    calls = []

    def folds_of(y):
        return list(cv.split(y, y, groups)) if cv else make_folds(y, 3, groups=groups)[0]

    def search(cases, **overrides):
        calls.extend((y, folds, overrides) for y, folds in cases)
        least = SimpleNamespace(validation_error=0.5)
        result = SimpleNamespace(least=least, criterion=overrides.get("criterion", "error"))
        return [result] * len(cases)

    result = permutation_test(y, weight, groups, folds_of, search, 9, seed=7)
    # The true labels are searched first, and returned last.
    return result, *zip(*calls[1:], calls[0], strict=True)


@pytest.mark.parametrize(("weight", "groups"), [(None, None), (np.full(60, 3.0), ROWS)])
def test_plain_rows_get_plain_shuffles_and_the_users_own_search(weight, groups):
    result, labels, _, overrides = run(ROWS % 3, weight, groups)
    assert (result.shuffled, result.measure) == ("between rows", "validation error")
    assert not result.remarks and overrides[0] == {}
    if groups is None:
        assert (labels[4] == np.random.default_rng([7, 4]).permutation(ROWS % 3)).all()


def test_labels_are_shuffled_between_pure_groups_and_within_mixed_ones():
    groups = np.tile(np.arange(12), 6)
    y = np.where(groups < 10, groups % 2, np.arange(72) // 36)
    before, after = y.reshape(6, 12), run(y, groups=groups)[1][0].reshape(6, 12)
    assert (after[:, :10] == after[0, :10]).all() and after[0, :10].sum() == 5
    assert (after[:, :10] != before[:, :10]).any() and (after[:, 10:] != before[:, 10:]).any()
    assert after[:, 10:].sum(0).tolist() == [3, 3]


def test_groups_are_cut_to_the_other_classs_sizes_rank_by_rank():
    group = np.repeat(range(7), [1, 9, 5, 4, 2, 12, 20])
    y = np.where(group == 6, np.arange(len(group)) % 2, group >= 3)
    kept = matched_sizes(y, group, np.random.default_rng(0))
    assert np.bincount(group[kept]).tolist() == [1, 9, 4, 4, 1, 9, 20]


def test_every_search_has_the_same_rows_and_the_record_counts_them():
    groups = np.repeat(range(20), [4, 2] * 10)
    result, _, folds, _ = run(groups % 2, groups=groups)
    assert len({frozenset(np.concatenate(each[0])) for each in folds}) == 1
    assert result.shuffled == "between whole groups" and "40 of the 60 rows" in result.remarks[-1]


def test_weights_only_say_which_rows_count():
    result, labels, folds, overrides = run(ROWS % 2, weight=ROWS // 10)
    assert all(each[10:].sum() == 25 for each in labels) and np.concatenate(folds[0][0]).min() == 10
    assert overrides[0]["class_weight"] == "balanced"
    assert result.measure == "balanced validation error" and "weights" in result.remarks[-1]


@pytest.mark.parametrize(
    ("cv", "groups", "words"),
    [
        (KFold(3), None, "within folds"),
        (GroupKFold(3), ROWS // 2, "between whole groups of the same fold"),
    ],
)
def test_own_folds_keep_their_class_counts(cv, groups, words):
    y = np.random.default_rng(1).integers(2, size=30).repeat(2)
    result, labels, folds, _ = run(y, groups=groups, cv=cv)
    assert result.shuffled == words and (labels[0] != y).any()
    assert all(new[held].sum() == y[held].sum() for new in labels for _, held in folds[0])


@pytest.mark.parametrize("cv", [LeaveOneOut(), ShuffleSplit(50, test_size=0.3, random_state=0)])
def test_splits_that_set_every_row_apart_leave_the_shuffle_free(cv):
    result, labels, _, _ = run(ROWS % 2, cv=cv)
    assert result.shuffled == "between rows" and (labels[0] != ROWS % 2).mean() > 0.3


def test_a_fold_that_a_shuffle_leaves_with_one_class_is_skipped():
    groups = ROWS // 10
    y = np.isin(groups, [0, 1]).astype(int)
    _, labels, folds, _ = run(y, groups=groups, cv=GroupKFold(3))
    assert {len(each) for each in folds} == {2, 3}
    assert all(np.ptp(new[a]) for new, each in zip(labels, folds, strict=True) for a, _ in each)


def test_a_result_that_was_pickled_without_its_words_opens():
    old = object.__new__(PermutationResult)
    vars(old).update(observed=0.1, errors=(0.5,))
    result = pickle.loads(pickle.dumps(old))
    assert (result.p_value, result.shuffled, result.remarks) == (0.5, "", ())
