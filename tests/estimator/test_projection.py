"""A projection sees the columns of the user's X, and a saved model does not need it."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer

from torchvda import (
    InputError,
    SparseClassifier,
    SparseVDA,
    VDAClassifier,
    VDAClassifierCV,
    cross_validate,
    load,
    save,
    stability_selection,
    to_plain,
)
from torchvda.data import make_folds
from torchvda.data.batches import Rows
from torchvda.data.tables import from_arrays
from torchvda.study.folding import Folding
from torchvda.study.plan import Plan
from torchvda.study.procedure import Study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

Y = np.arange(90) % 3
X = np.random.default_rng(0).normal(size=(90, 4)) + 3 * np.eye(4)[Y]
FRAME = pd.DataFrame(
    {"id": [f"s{i}" for i in range(90)], "a": X[:, 0], "site": list("xxyyzz") * 15, "b": X[:, 1]}
)


def all_but(column):
    """Return a projection that takes four columns only, and that cannot be pickled."""
    allowed = torch.arange(4) != column
    return lambda norms: allowed.expand(*norms.shape[:-1], 4) & (norms >= 0)


def no_first(norms):
    return (torch.arange(4) > 0) & (norms >= 0)


@pytest.mark.parametrize("kind", [VDAClassifier, VDAClassifierCV])
def test_the_head_gets_the_function(kind):
    assert kind(projection=no_first).fit(X, Y).head_.projection is no_first


def test_a_text_column_has_one_norm_and_an_id_has_none():
    seen = []

    def spy(norms):
        seen.append(norms)
        return no_first(norms) & (torch.arange(4) != 1)

    head = VDAClassifier(2, projection=spy).fit(FRAME, Y).head_
    mask = head.projection(torch.tensor([[1.0, 2, 3, 4, 5]]))
    assert seen[-1].tolist() == [[0, 1, 9, 5]]
    assert mask.tolist() == [[False, True, True, True, True]]


@pytest.mark.parametrize("mask", [lambda n: torch.ones(*n.shape[:-1], 5) > 0, lambda n: None])
def test_a_wrong_mask_is_described_in_the_users_columns(mask):
    with pytest.raises(InputError, match=r"projection must return .*4,?\), with an entry"):
        VDAClassifier(2, projection=mask).fit(FRAME, Y).head_.projection(torch.ones(5))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"kernel": "rbf"}, "projection applies to linear models only; set kernel=None"),
        ({"nonlinear": True}, "projection applies to linear models only; set nonlinear=False"),
        ({"projection": [1, 0]}, "projection must be a function"),
    ],
)
def test_refusals(settings, cause):
    with pytest.raises(InputError, match=cause):
        VDAClassifier(2, **{"projection": no_first} | settings).fit(FRAME, Y)


def test_an_estimator_is_saved_copied_and_reported(tmp_path):
    model = VDAClassifier(2, projection=all_but(1)).fit(FRAME, Y)
    model.save(tmp_path / "model")
    model.report(tmp_path / "report.html")
    for twin in load(tmp_path / "model"), copy.deepcopy(model):
        np.testing.assert_allclose(twin.predict_proba(FRAME), model.predict_proba(FRAME))
    named = pickle.loads(pickle.dumps(VDAClassifier(2, projection=no_first).fit(FRAME, Y)))
    assert named.head_.projection(torch.ones(5)).all()


def test_a_head_is_stored_without_the_function(tmp_path):
    head = SparseVDA(4, 3, 2, projection=all_but(0), dtype=torch.float64).fit(X, Y)
    assert head.with_k(1).projection is copy.deepcopy(head).projection is head.projection
    torch.save(head.state_dict(), tmp_path / "state")
    bare, rows = SparseVDA(4, 3, 2, dtype=torch.float64), torch.tensor(X)
    bare.load_state_dict(torch.load(tmp_path / "state"))
    for twin in bare, pickle.loads(pickle.dumps(to_plain(head))):
        torch.testing.assert_close(twin(rows), head(rows))
    save(head, tmp_path / "model")
    np.testing.assert_allclose(load(tmp_path / "model").predict_proba(X), head.predict_proba(X))


@pytest.mark.parametrize("given", ["head", "projection"])
def test_a_checkpoint_predicts_without_the_function_and_asks_for_it_to_fit(given, tmp_path):
    def trainer():
        quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
        return Trainer(accelerator="cpu", max_epochs=-1, enable_checkpointing=False, **quiet)

    rows, path = [(torch.tensor(X).float(), torch.tensor(Y))], tmp_path / "a.ckpt"
    own = {given: SparseVDA(4, 3, 2, projection=all_but(0)) if given == "head" else all_but(0)}
    module = SparseClassifier(**own) if given == "head" else SparseClassifier(k=2, **own)
    (first := trainer()).fit(module, rows)
    first.save_checkpoint(path)
    loaded = SparseClassifier.load_from_checkpoint(path, weights_only=True)
    torch.testing.assert_close(loaded(rows[0][0]), module(rows[0][0]))
    with pytest.raises(InputError, match=rf"load_from_checkpoint\(path, {given}="):
        trainer().fit(loaded, rows)
    trainer().fit(again := SparseClassifier.load_from_checkpoint(path, **own), rows)
    assert again.head.k == 2 and again.head.projection is not None


def test_saved_replicates_tell_projections_of_one_name_apart(tmp_path):
    def study(column):
        head = SparseVDA(4, 3, projection=all_but(column))
        return cross_validate(head, X, Y, make_folds(Y, 2), [2], checkpoint=tmp_path).study

    assert study(0) == study(0) != study(1)


def test_a_given_panel_is_fitted_without_the_projection(monkeypatch):
    widths, check = set(), SparseVDA.check_algorithm

    def watched(head, algorithm):
        widths.add((head.in_features, head.projection is not None))
        check(head, algorithm)

    monkeypatch.setattr(SparseVDA, "check_algorithm", watched)
    data, head = from_arrays(X, Y), SparseVDA(4, 3, 2, projection=all_but(0))
    folding, plan = Folding(data, 2), Plan(compare=["x0", "x1"])
    Study(head, data, plan, folding.folds, folding, Rows(X, Y, None)).run()
    stability_selection(head, X, Y, subsamples=2)
    assert widths == {(4, True), (2, False)}
