"""SparseClassifier and VDADataModule under the user's own Trainer."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from scipy import sparse
from torch.utils.data import DataLoader, TensorDataset

from torchvda import (
    Algorithm1,
    ConvergenceWarning,
    InputError,
    KernelVDA,
    SparseClassifier,
    SparseVDA,
    VDADataModule,
)
from torchvda.data import load_dataset

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")

IRIS = load_dataset("iris")
X, Y = torch.tensor(IRIS.X_train).float(), torch.tensor(IRIS.y_train)
X_TEST = torch.tensor(IRIS.X_test).float()
PAPER = Algorithm1(rho_factor=3)


def trainer(*callbacks, **options):
    saves = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    defaults = {"accelerator": "cpu", "max_epochs": -1, "enable_checkpointing": saves, **quiet}
    return Trainer(callbacks=list(callbacks), **{**defaults, **options})


def fitted(module, data):
    trainer().fit(module, datamodule=data)
    return module


def error_on(module, **data):
    return trainer().test(module, verbose=False, **data)[0]["test_error"]


def test_the_four_calls_agree_with_a_plain_fit():
    data, module = VDADataModule("iris", fold=1), SparseClassifier(k=2)
    run = trainer()
    run.fit(module, datamodule=data)
    kept, held = IRIS.folds()[0][1]
    head = SparseVDA(4, 3, 2).fit(X[kept], Y[kept])
    assert torch.equal(module.head.support, head.support)

    (validated,) = run.validate(module, datamodule=data, verbose=False)
    assert validated["val_error"] == pytest.approx((head.predict(X[held]) != Y[held]).sum() / 40)
    (tested,) = run.test(module, datamodule=data, verbose=False)
    expected = (head.predict(X_TEST).numpy() != IRIS.y_test).mean()
    assert tested["test_error"] == tested["error"] == pytest.approx(expected)
    (scores,) = run.predict(module, datamodule=data)
    torch.testing.assert_close(scores.softmax(-1), head.predict_proba(X_TEST), atol=5e-3, rtol=0)


def test_a_plain_trainer_gets_no_warning(tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        run = Trainer(accelerator="cpu", max_epochs=-1, default_root_dir=tmp_path)
        run.fit(SparseClassifier(k=2), datamodule=VDADataModule("iris"))
    assert [str(warning.message) for warning in caught if "GPU" not in str(warning.message)] == []


def test_validation_without_a_fold_never_scores_the_test_rows():
    data = VDADataModule("iris")
    module = fitted(SparseClassifier(k=2), data)
    with pytest.warns(UserWarning, match="fold=0"):
        (measures,) = trainer().validate(module, datamodule=data, verbose=False)
    assert set(measures) == {"train_error", "train_balanced_accuracy"}
    assert module.scores.rows == 120


@pytest.mark.parametrize(
    "make",
    [
        lambda: SparseClassifier(k=2, keep=np.array([1]), class_weight=np.array([1, 2, 3])),
        lambda: SparseClassifier(k=6, model="kernel", kernel="poly", degree=2),
        lambda: SparseClassifier(SparseVDA(4, 3, 1, per_class=True, readout="vertex")),
        lambda: SparseClassifier(KernelVDA(4, 3, 5, dtype=torch.float64), algorithm=PAPER),
    ],
)
def test_a_checkpoint_alone_gives_the_module(make, tmp_path):
    module, saver, data = make(), ModelCheckpoint(tmp_path), VDADataModule("iris")
    trainer(saver).fit(module, datamodule=data)
    loaded = SparseClassifier.load_from_checkpoint(saver.best_model_path, weights_only=True)
    assert loaded.head.settings() == module.head.settings()
    assert loaded.schema.classes == list(IRIS.classes)
    assert torch.equal(loaded(X_TEST), module(X_TEST))
    assert error_on(loaded, datamodule=VDADataModule("iris")) == error_on(module, datamodule=data)
    assert fitted(loaded, data).head.summary == module.head.summary


def test_a_kernel_function_is_passed_again(tmp_path):
    def kernel(a, b):
        return (a @ b.T).tanh()

    module, saver = SparseClassifier(k=5, model="kernel", kernel=kernel), ModelCheckpoint(tmp_path)
    trainer(saver).fit(module, datamodule=VDADataModule("iris"))
    with pytest.raises(InputError, match="head=head"):
        SparseClassifier.load_from_checkpoint(saver.best_model_path)
    head = KernelVDA(4, 3, 5, kernel=kernel)
    loaded = SparseClassifier.load_from_checkpoint(saver.best_model_path, head=head)
    assert torch.equal(loaded(X), module(X))


def test_every_way_to_predict_takes_rows_in_their_own_units():
    module = fitted(SparseClassifier(k=2), VDADataModule("iris"))
    expected = SparseVDA(4, 3, 2).fit(X, Y).predict_proba(X_TEST)
    # This one standardizes by other rows, and lacks the first class.
    later = IRIS.y_train > 0
    labels = np.array(IRIS.classes)
    other = VDADataModule((IRIS.X_train[later] * 3, labels[IRIS.y_train[later]]))
    tested = {"X_test": IRIS.X_test, "y_test": labels[IRIS.y_test]}
    shifted = VDADataModule((IRIS.X_train * 3 + 1, labels[IRIS.y_train]), **tested)
    ways = [
        module(X_TEST),
        module.raw_head()(X_TEST.double()).float(),
        torch.cat(trainer().predict(module, DataLoader(X_TEST, batch_size=7))),
        trainer().predict(module, datamodule=shifted)[0],
    ]
    for scores in ways:
        torch.testing.assert_close(scores.softmax(-1), expected, atol=5e-3, rtol=0)
    trainer().test(module, other.train_dataloader(), verbose=False)
    assert module.scores.confusion.sum(1).tolist() == [0, 40, 40]


@pytest.mark.parametrize("standardized", [True, False])
def test_a_head_that_was_fitted_elsewhere_gets_the_rows_that_it_knows(standardized):
    data = VDADataModule("iris")
    data.setup()
    head = SparseVDA(4, 3, 2).fit(data.train.X if standardized else X, Y)
    assert error_on(SparseClassifier(head), datamodule=data) < 0.15


def test_other_data_is_refused():
    iris, zoo = VDADataModule("iris"), VDADataModule("zoo")
    with pytest.raises(InputError, match=r"16 features and 7 classes, but the data has 4"):
        fitted(SparseClassifier(SparseVDA(16, 7, 2)), iris)
    zoo.setup()
    with pytest.raises(InputError, match="the Trainer has other rows"):
        fitted(SparseClassifier(SparseVDA(16, 7, 2), *zoo.train), iris)
    module = fitted(SparseClassifier(k=2), iris)
    frame = pd.DataFrame(IRIS.X_train, columns=IRIS.feature_names).iloc[:, ::-1]
    others = {
        "16 features but the model has 4": zoo,
        "the column 'petal_width' where": VDADataModule((frame, Y), test_size=0.2),
        "the class 0, which": VDADataModule((X, Y), test_size=0.2),
    }
    for cause, data in others.items():
        with pytest.raises(InputError, match=cause):
            error_on(module, datamodule=data)


def test_the_first_releases_constructor():
    data = VDADataModule("iris")
    data.setup()
    alone, beside = (SparseClassifier(SparseVDA(4, 3, 2), *data.train) for _ in range(2))
    trainer().fit(alone)
    assert torch.equal(alone.head.coef, fitted(beside, data).head.coef)
    assert alone.head.summary.converged and alone.history[-1].size == 2
    assert trainer().test(alone, iter([data.test]), verbose=False)[0]["error"] < 0.15


def test_any_loader_can_train():
    module, loader = SparseClassifier(k=2), DataLoader(TensorDataset(X, Y), batch_size=32)
    run = trainer()
    run.fit(module, loader, loader)
    head = SparseVDA(4, 3, 2).fit(X, Y)
    torch.testing.assert_close(module.head.coef, head.coef)
    assert run.callback_metrics["val_error"] == (head.predict(X) != Y).float().mean()


@pytest.mark.parametrize("form", ["sparse", "mapped"])
def test_large_forms_with_a_fold(form, tmp_path):
    np.save(tmp_path / "X.npy", IRIS.X_train)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    data = VDADataModule((sparse.coo_array(mapped) if form == "sparse" else mapped, Y), fold=0)
    module = fitted(SparseClassifier(k=2), data)
    expected = fitted(SparseClassifier(k=2), VDADataModule((X, Y), fold=0))
    assert module.head.summary.objective == pytest.approx(expected.head.summary.objective, 1e-3)
    assert module.scores.confusion.tolist() == expected.scores.confusion.tolist()


def test_a_files_names_can_be_used_and_a_text_column_counts_once(tmp_path):
    frame = pd.DataFrame(IRIS.X_train, columns=list("abcd"))
    frame = frame.assign(site=np.resize(["n", "e", "s"], 120), kind=np.array(list("xyz"))[Y])
    frame.to_csv(tmp_path / "flowers.csv", index=False)
    data = VDADataModule(tmp_path / "flowers.csv", target="kind")
    module = fitted(SparseClassifier(k=2, keep=["site"], class_weight={"y": 2}), data)
    assert len(module.head.support) == 4
    assert {data.features[column] for column in module.head.support} - {"c", "d"} == {"site"}


def test_the_users_logger_and_callbacks_see_each_step(tmp_path):
    class Count(Callback):
        steps = 0

        def on_train_batch_end(self, *_):
            self.steps += 1

    count, module = Count(), SparseClassifier(k=2, algorithm=PAPER)
    logger = CSVLogger(tmp_path)
    trainer(count, logger=logger).fit(module, datamodule=VDADataModule("iris", fold=0))
    rows = pd.read_csv(f"{logger.log_dir}/metrics.csv")
    assert count.steps == len(module.history) == rows["val_error"].count() > 2
    assert all(rows[measure].count() == count.steps for measure in vars(module.history[0]))
    np.testing.assert_allclose(
        rows["objective"].dropna(), [step.objective for step in module.history], rtol=1e-6
    )
    assert "k: 2" in (tmp_path / "lightning_logs/version_0/hparams.yaml").read_text()


@pytest.mark.parametrize(
    "options",
    [{"max_epochs": 1}, {"max_steps": 1}, {"max_epochs": 0}, {"stop": EarlyStopping}],
    ids=str,
)
def test_an_early_stop_is_said(options):
    options = dict(options)
    stop = [options.pop("stop")("val_error", stopping_threshold=2)] if "stop" in options else []
    with pytest.warns(ConvergenceWarning, match=r"stopped the fit early.*features at k=8"):
        trainer(*stop, **options).fit(
            SparseClassifier(k=8), datamodule=VDADataModule("zoo", fold=0)
        )


def test_an_unfinished_checkpoint_says_so_and_resumes(tmp_path):
    saver, data = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1), VDADataModule("zoo")
    whole, resumed = SparseClassifier(k=8), SparseClassifier(k=8)
    trainer(saver).fit(whole, datamodule=data)
    with pytest.warns(ConvergenceWarning, match="before the end of its fit"):
        SparseClassifier.load_from_checkpoint(tmp_path / "epoch=0.ckpt")
    trainer().fit(resumed, datamodule=data, ckpt_path=tmp_path / "epoch=0.ckpt")
    assert torch.equal(resumed.head.coef, whole.head.coef)
    from_file = error_on(SparseClassifier(), datamodule=data, ckpt_path=saver.best_model_path)
    assert from_file == error_on(whole, datamodule=data)


@pytest.mark.parametrize("other", [{"kernel": "poly"}, {"kernel": lambda a, b: a @ b.T}])
def test_a_state_dict_of_another_kernel_is_refused(other):
    saved = fitted(SparseClassifier(k=5, model="kernel"), VDADataModule("iris")).state_dict()
    with pytest.raises((InputError, RuntimeError), match="kernel"):
        SparseClassifier(KernelVDA(4, 3, 5, **other)).load_state_dict(saved)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: SparseClassifier(20), "write k=20"),
        (lambda: SparseClassifier(SparseVDA(4, 3), k=2), "brings its own settings"),
        (lambda: SparseClassifier(kk=2), "no setting 'kk'"),
        (lambda: SparseClassifier(model="tree"), "model must be"),
        (lambda: SparseClassifier(X=X), "together"),
        (lambda: SparseClassifier(k=2)(X), "has not been fitted"),
        (lambda: trainer().fit(SparseClassifier(k=2)), "no rows to fit"),
        (lambda: trainer().fit(SparseClassifier(k=2), DataLoader(X)), r"\(X, y\)"),
        (lambda: error_on(SparseClassifier(), datamodule=VDADataModule("iris")), "not been fitted"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
