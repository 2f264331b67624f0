"""Every way to fit takes ``algorithm``, and an ``Annealing`` is the default solver."""

import numpy as np
import pytest
import torch
from lightning import Trainer
from sklearn.base import clone

from torchvda import (
    Algorithm1,
    Annealing,
    InputError,
    NonlinearVDA,
    RefitHead,
    SparseClassifier,
    SparseVDA,
    VDAClassifier,
    VDAClassifierCV,
    cross_validate,
    fit_loader,
    fit_path,
    stability_selection,
)
from torchvda.data import make_folds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")

Y = torch.arange(60) % 3
X = torch.randn(60, 5, generator=torch.Generator().manual_seed(0)) + 3 * torch.eye(5)[Y]
FOLDS = make_folds(Y.numpy(), 2)
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
PAPER = Algorithm1(rho_factor=4)


def trainer(*callbacks):
    options = {"accelerator": "cpu", "max_epochs": -1, "enable_checkpointing": False}
    return Trainer(callbacks=list(callbacks), **options, **QUIET)


def refit(head, algorithm):
    module, callback = (
        SparseClassifier(head),
        RefitHead(head, [(X, Y)], lambda x: x, algorithm=algorithm),
    )
    callback.on_fit_start(running := trainer(), module)
    return running


ROUTES = {
    "fit_loader": lambda head, a: fit_loader(head, [(X, Y)], algorithm=a),
    "RefitHead": refit,
    "SparseClassifier": lambda head, a: trainer().fit(SparseClassifier(head, X, Y, algorithm=a)),
    "fit_path": lambda head, a: fit_path(head, X, Y, [2], algorithm=a),
    "cross_validate": lambda head, a: cross_validate(head, X, Y, FOLDS, [2], algorithm=a),
    "stability": lambda head, a: stability_selection(head, X, Y, subsamples=2, algorithm=a),
    "VDAClassifier": lambda _, a: VDAClassifier(2, algorithm=a).fit(X.numpy(), Y.numpy()),
    "nested": lambda _, a: VDAClassifierCV([2], cv=2, outer_folds=2, algorithm=a).fit(
        X.numpy(), Y.numpy()
    ),
}


@pytest.mark.parametrize("algorithm", [Annealing(rho_factor=3), PAPER], ids=["tuned", "paper"])
@pytest.mark.parametrize("route", ROUTES)
def test_every_fit_gets_the_algorithm(route, algorithm, monkeypatch):
    seen = set()
    monkeypatch.setattr(SparseVDA, "check_algorithm", lambda _, given: seen.add(given))
    ROUTES[route](SparseVDA(5, 3, 2), algorithm)
    assert seen == {algorithm}


@pytest.mark.parametrize("wrong", ["paper", Annealing])
@pytest.mark.parametrize("route", ROUTES)
def test_anything_else_is_refused(route, wrong):
    with pytest.raises(InputError, match=r"algorithm must be Annealing.*Algorithm1.*got"):
        ROUTES[route](NonlinearVDA(5, 3, 2), wrong)


def test_an_annealing_shares_batches_as_the_default_does():
    def reports(algorithm):
        done = []
        options = {"algorithm": algorithm, "progress": lambda count, _: done.append(count)}
        cross_validate(SparseVDA(5, 3), X, Y, FOLDS, [2], **options)
        return done

    assert reports(Annealing()) == reports(None) == [0, 2] != reports(PAPER)


def test_a_study_with_an_annealing_stops_as_the_default_does():
    y = np.arange(300) % 2
    wide = np.random.default_rng(0).normal(size=(300, 120)) + 9 * np.eye(120)[y]
    model = clone(VDAClassifierCV(cv=2, algorithm=Annealing()))
    assert model.get_params()["algorithm"] == Annealing()
    assert max(model.fit(wide, y).cv_result_.sizes) < 120


@pytest.mark.parametrize("algorithm", [Annealing(rho_factor=3), PAPER], ids=["tuned", "paper"])
def test_a_checkpoint_remembers_the_algorithm(algorithm, tmp_path, monkeypatch):
    (first := trainer()).fit(SparseClassifier(SparseVDA(5, 3, 2), X, Y, algorithm=algorithm))
    first.save_checkpoint(tmp_path / "a.ckpt")
    loaded = SparseClassifier.load_from_checkpoint(tmp_path / "a.ckpt", weights_only=True)
    seen = set()
    monkeypatch.setattr(SparseVDA, "check_algorithm", lambda _, given: seen.add(given))
    trainer().fit(loaded, [(X, Y)])
    assert seen == {algorithm}


def test_a_dict_without_a_name_is_algorithm_1s():
    assert SparseClassifier(algorithm={"rho_factor": 4}).hparams.algorithm == vars(PAPER)
    with pytest.raises(InputError, match="Algorithm1 has no setting 'updates'"):
        SparseClassifier(algorithm={"updates": 4})
