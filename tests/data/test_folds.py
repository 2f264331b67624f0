import numpy as np
import pytest
import torch

from torchvda import SparseVDA
from torchvda.data import Dataset, VDADataModule, load_dataset, make_folds

Y = np.random.default_rng(0).permutation(np.repeat([0, 1, 2], [50, 31, 9]))


def test_folds_partition_the_rows_and_keep_the_class_shares():
    for replicate in make_folds(Y, 4, 3):
        assert sorted(np.concatenate([held for _, held in replicate])) == list(range(90))
        assert all(sorted([*train, *held]) == list(range(90)) for train, held in replicate)
        counts = np.array([np.bincount(Y[held]) for _, held in replicate])
        assert np.ptp(counts, axis=0).max() == 1


def test_a_replicate_depends_on_its_seed_and_number_alone():
    few, many = make_folds(Y, 3, 2), make_folds(Y, 3, 5)
    assert np.array_equal(few[1][0][1], many[1][0][1])
    assert not np.array_equal(few[0][0][1], few[1][0][1])


def test_groups_stay_together_and_own_folds_are_followed():
    groups = np.arange(90) // 3
    for train, held in make_folds(Y, 3, groups=groups)[0]:
        assert not set(groups[train]) & set(groups[held])
    own = make_folds(Y, fold_ids=np.arange(90) % 2)[0]
    assert [held.tolist() for _, held in own] == [list(range(0, 90, 2)), list(range(1, 90, 2))]


def test_a_rare_class_is_named():
    with pytest.warns(UserWarning, match="'normal'"):
        assert len(load_dataset("lymphography").folds()[0]) == 3


def test_the_datamodule_standardizes_by_training_rows_and_can_undo_it():
    X = np.random.default_rng(0).normal(size=(90, 3)) + Y[:, None] + [0, 1e9, 0]
    parts = {"X_train": X[:60], "y_train": Y[:60], "X_test": X[60:] + 5, "y_test": Y[60:]}
    module = VDADataModule(Dataset(name="", classes="abc", feature_names="xyz", **parts))
    module.setup()
    expected = (parts["X_test"] - X[:60].mean(0)) / X[:60].std(0, ddof=1)
    np.testing.assert_allclose(module.test.X, expected, atol=1e-5)

    head = SparseVDA(3, 3, 2).fit(*module.train)
    before = head.predict_proba(module.test.X).double()
    after = module.restore(head).predict_proba(parts["X_test"])
    torch.testing.assert_close(after, before, atol=1e-4, rtol=0)
