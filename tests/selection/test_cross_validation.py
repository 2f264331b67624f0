import warnings
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import torch
from sklearn.metrics import accuracy_score, balanced_accuracy_score
from sklearn.model_selection import StratifiedKFold

from torchvda import Algorithm1, KernelVDA, SparseVDA, cross_validate, fit_path
from torchvda.core.errors import ConvergenceWarning, InputError
from torchvda.selection import resampling as study
from torchvda.selection.result import Setting
from torchvda.selection.store import load_replicates

ARRAYS = ("train_error", "validation_error", "test_error", "converged", "packed_supports")


def draw(n, p=8, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    X = rng.normal(size=(n, p))
    X[:, :3] += 1.8 * np.eye(3)[y]
    return X * rng.uniform(0.5, 20, p) + 5, y


def folds_of(y, repeats, count=3):
    return [
        list(StratifiedKFold(count, shuffle=True, random_state=r).split(y, y))
        for r in range(repeats)
    ]


def linear(p=8, dtype=torch.float64, **settings):
    return SparseVDA(p, 3, dtype=dtype, **settings)


def assert_same(a, b):
    assert (a.sizes, a.settings, a.replicates) == (b.sizes, b.settings, b.replicates)
    for name in ARRAYS:
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


_X, _y = draw(150)
X, y, TEST = _X[:100], _y[:100], (_X[100:], _y[100:])
FOLDS = folds_of(y, 5)


@pytest.mark.parametrize(
    ("head", "p", "sizes"),
    [
        (linear(), 8, [8, 3, 1, 0]),
        (linear(readout="vertex", keep=[7], groups=[0, 1, 2, 3, 3, 4, 4, 5]), 8, [4, 2]),
        (linear(per_class=True), 8, [2]),
        (linear(300), 300, [100, 4]),
        (KernelVDA(8, 3, dtype=torch.float64), 8, [12, 4]),
    ],
    ids=["tall", "groups", "per_class", "wide", "kernel"],
)
def test_batches_equal_fits_on_each_fold_alone(head, p, sizes):
    data, labels = draw(150, p)
    X, y, test = data[:100], labels[:100], (data[100:], labels[100:])
    folds = folds_of(y, 1)
    result = cross_validate(head, X, y, folds, sizes, test=test)
    for s, k in enumerate(sizes):
        kept = np.zeros(result.num_features)
        for f, (train, held) in enumerate(folds[0]):
            alone = head.with_k(k).fit(X[train], y[train])
            support = alone.support.numpy()
            kept[train[support] if isinstance(head, KernelVDA) else support] += 1 / 3
            subsets = (X[train], y[train]), (X[held], y[held]), test
            for name, (rows, truth) in zip(ARRAYS, subsets, strict=False):
                expected = 1 - accuracy_score(truth, alone.predict(rows))
                assert getattr(result, name)[0, f, 0, s] == pytest.approx(expected)
        np.testing.assert_allclose(result.frequencies(k), kept)


@pytest.mark.parametrize(
    ("criterion", "score"), [("error", accuracy_score), ("balanced", balanced_accuracy_score)]
)
def test_weights_and_grids_equal_separate_fits(criterion, score):
    weight = np.random.default_rng(1).integers(0, 4, len(y)).astype(float)
    grids = {"epsilons": [0.2, "max"], "ridges": [1e-3, 3]}
    options = {"class_weight": "balanced", "criterion": criterion, **grids}
    result = cross_validate(linear(), X, y, FOLDS[:2], [2], weight, **options)
    assert len(result.settings) == 4 and result.settings[1] == Setting(0.2, 3.0)
    train, held = FOLDS[1][2]
    for t, setting in enumerate(result.settings):
        alone = linear().with_k(2, **setting.changes())
        alone.fit(X[train], y[train], weight[train], class_weight="balanced")
        expected = 1 - score(y[held], alone.predict(X[held]), sample_weight=weight[held])
        assert result.validation_error[1, 2, t, 0] == pytest.approx(expected)


def test_tuning_finds_the_bandwidth_that_a_checkerboard_needs():
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (240, 2))
    labels = (np.floor(points + 0.5).sum(1) % 2).astype(int)
    widths = ["20*median", "0.2*median"]
    result = cross_validate(
        KernelVDA(2, 2), points, labels, folds_of(labels, 1), [20], bandwidths=widths
    )
    assert result.best.setting == Setting(bandwidth="0.2*median")
    assert result.best.validation_error < 0.25


@pytest.mark.parametrize("head", [linear(), KernelVDA(8, 3)], ids=["linear", "kernel"])
def test_corrupted_test_rows_change_only_the_test_error(head):
    corrupted = TEST[0][::-1] * 1e4 + 1e6, np.zeros_like(TEST[1])
    clean, dirty = (
        cross_validate(head, X, y, FOLDS[:2], [6, 3, 1], test=test, ridges=[0.01, 1])
        for test in (TEST, corrupted)
    )
    assert_same(replace(clean, test_error=None), replace(dirty, test_error=None))
    assert replace(clean.best, test_error=0) == replace(dirty.best, test_error=0)
    assert not np.array_equal(clean.test_error, dirty.test_error)


@pytest.mark.parametrize("head", [linear(), KernelVDA(8, 3, dtype=torch.float64)])
def test_validation_rows_do_not_reach_the_fit(head):
    fold = FOLDS[0][0]
    corrupted = X.copy()
    corrupted[fold[1]] = corrupted[fold[1]][::-1] * 50
    clean, dirty = (cross_validate(head, x, y, [[fold]], [5, 2], test=TEST) for x in (X, corrupted))
    assert_same(replace(clean, validation_error=None), replace(dirty, validation_error=None))


def test_storage_and_scoring_in_blocks_do_not_matter(tmp_path, monkeypatch):
    np.save(tmp_path / "X.npy", X)
    dense = cross_validate(linear(), X, y, FOLDS[:1], [5, 2])
    monkeypatch.setattr(study, "_SCORED_AT_ONCE", 200)
    for stored in (X, np.load(tmp_path / "X.npy", mmap_mode="r"), scipy.sparse.csr_array(X)):
        result = cross_validate(linear(), stored, y, FOLDS[:1], [5, 2])
        np.testing.assert_allclose(result.validation_error, dense.validation_error)
        np.testing.assert_array_equal(result.packed_supports, dense.packed_supports)


def test_a_class_missing_from_a_fold_is_no_crash():
    labels = np.where(y == 2, 0, y)
    labels[0] = 2
    folds = [[(np.arange(50), np.arange(50, 100)), (np.arange(50, 100), np.arange(50))]]
    result = cross_validate(
        linear(), X, labels, folds, class_weight="balanced", criterion="balanced"
    )
    # The second fold has never seen class 2, which is a third of its balanced error.
    assert (result.validation_error[0, 1] >= 1 / 3).all()
    assert np.isfinite(result.validation_error).all()


def test_algorithm_1_warns_once_and_follows_its_own_path():
    hasty, head = Algorithm1(max_outer=2, max_inner=5), linear(readout="vertex")
    with pytest.warns(ConvergenceWarning) as caught:
        result = cross_validate(head, X, y, FOLDS[:1], [4, 2], algorithm=hasty)
    assert len(caught) == 1
    train, held = FOLDS[0][1]
    with warnings.catch_warnings(action="ignore"):
        alone = fit_path(head, X[train], y[train], [4, 2], algorithm=hasty).model(2)
    expected = 1 - accuracy_score(y[held], alone.predict(X[held]))
    assert result.validation_error[0, 1, 0, 1] == pytest.approx(expected)


@pytest.fixture
def batches(monkeypatch):
    """Records the problems of each batch, with room for two replicates in one."""
    seen, evaluate = [], study.Paths.evaluate
    monkeypatch.setattr("torchvda.selection.budget.HOST_BATCH", 7)
    monkeypatch.setattr(study.Paths, "evaluate", lambda s, g: seen.append(g) or evaluate(s, g))
    return seen


def run(**options):
    return cross_validate(linear(dtype=torch.float32), X, y, FOLDS, [5, 2], test=TEST, **options)


def test_split_jobs_use_the_batches_of_one_job_and_merge_to_its_result(tmp_path, batches):
    whole = run()
    assert batches == [range(6), range(6, 12), range(12, 15)]
    first = run(replicates=range(3), checkpoint=tmp_path / "a")
    assert first.replicates == (0, 1, 2) and not first.complete
    run(replicates=[4, 3], checkpoint=tmp_path / "b")
    assert set(batches[3:]) == set(batches[:3])
    merged = load_replicates(tmp_path / "b", tmp_path / "a")
    assert merged.complete and merged.summary() == whole.summary()
    assert_same(merged, whole)


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path, batches):
    def interrupt(finished, total):
        if finished:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path, progress=interrupt)
    reports = []
    resumed = run(checkpoint=tmp_path, progress=lambda *state: reports.append(state))
    assert reports == [(6, 15), (12, 15), (15, 15)]
    assert_same(run(checkpoint=tmp_path), resumed)
    assert batches == [range(6), range(6, 12), range(12, 15)]
    assert_same(resumed, run())
    assert len(list(tmp_path.iterdir())) == 5


def test_a_checkpoint_of_other_data_or_settings_is_not_reused(tmp_path):
    changed = X.copy()
    changed[17, 3] += 1
    variants = [(linear(), X), (linear(), changed), (linear(ridge=2), X)]
    variants += [(KernelVDA(8, 3, kernel=lambda a, b, d=d: (a @ b.T) ** d), X) for d in (1, 2)]
    results = [cross_validate(h, x, y, FOLDS[:1], [2], checkpoint=tmp_path) for h, x in variants]
    assert len({result.study for result in results}) == 5
    with pytest.raises(InputError, match="different data or settings"):
        load_replicates(tmp_path)
    assert_same(load_replicates(tmp_path, study=results[2].study), results[2])


def test_a_tight_memory_budget_fits_one_path_at_a_time(batches):
    together, alone = (cross_validate(linear(), X, y, FOLDS[:1], [3], memory=m) for m in (None, 1))
    assert [len(batch) for batch in batches] == [3, 1, 1, 1]
    np.testing.assert_allclose(alone.validation_error, together.validation_error)


def test_out_of_memory_is_retried_with_the_data_in_place(monkeypatch):
    expected = cross_validate(linear(), X, y, FOLDS[:2], [3])
    designs, fit_batch = [], study.fit_batch

    def cramped(head, design, y, weights, *args, **options):
        designs.append(design)
        if len(weights) > 2:
            raise torch.OutOfMemoryError
        return fit_batch(head, design, y, weights, *args, **options)

    monkeypatch.setattr(study, "fit_batch", cramped)
    result = cross_validate(linear(), X, y, FOLDS[:2], [3])
    np.testing.assert_allclose(result.validation_error, expected.validation_error)
    assert len(designs) > 2 and all(design is designs[0] for design in designs)


def test_no_tensor_lands_on_the_default_device():
    head, options = linear(), {"test": TEST, "class_weight": "balanced"}
    with torch.device("meta"):
        assert torch.zeros(1).is_meta
        result = cross_validate(head, X, y, FOLDS[:1], [3], **options)
    assert_same(result, cross_validate(head, X, y, FOLDS[:1], [3], **options))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_cuda_agrees_with_the_cpu():
    cpu, cuda = (cross_validate(linear(device=d), X, y, FOLDS, test=TEST) for d in ("cpu", "cuda"))
    np.testing.assert_allclose(cuda.validation_error, cpu.validation_error)
    np.testing.assert_array_equal(cuda.packed_supports, cpu.packed_supports)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": FOLDS[0]}, "for each replicate"),
        ({"folds": []}, "one or more replicates"),
        ({"folds": [FOLDS[0], FOLDS[1][:2]]}, "equally many"),
        ({"folds": [[(range(60), range(50, 100))]]}, "both train and validate"),
        ({"folds": [[(range(60), [100])]]}, "outside 0 to 99"),
        ({"folds": [[(range(60), [])]]}, "no validation rows"),
        ({"folds": [[(y == 0, y > 0)]]}, "only one class"),
        ({"y": y[:-1]}, "100 rows but y has 99"),
        ({"test": (TEST[0][:, :7], TEST[1])}, "in the test rows, X has 7 features"),
        ({"sizes": [9]}, "between 0 and 8"),
        ({"epsilons": [0.5, 1.0]}, "epsilon must be below"),
        ({"ridges": []}, "at least one value"),
        ({"bandwidths": [1.0]}, "rbf kernel"),
        ({"rule": "1se"}, "'min' or 'one_se'"),
        ({"criterion": "auc"}, "'error' or 'balanced'"),
        ({"replicates": [5]}, "0 to 4"),
        ({"memory": 0}, "positive number of bytes"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        cross_validate(linear(), **{"X": X, "y": y, "folds": FOLDS, **options})
