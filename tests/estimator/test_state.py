"""A pickled estimator names its own class and no other of ours."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

from torchvda import Algorithm1, Annealing, InputError, VDAClassifier, VDAClassifierCV
from torchvda.estimator import state

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

Y = np.arange(60) % 2
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 3)) + Y[:, None], columns=[*"abc"])
FRAME = FRAME.assign(site=list("xxyyzz") * 10, id=[f"s{i}" for i in range(60)])


def keep_all(norms):
    return norms >= 0


def reopened(model):
    """Return the model after a pickle, and the classes of ours that this took."""
    named = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            named.update([name] if module.startswith("torchvda") else [])
            return super().find_class(module, name)

    return Reader(io.BytesIO(pickle.dumps(model))).load(), named


@pytest.mark.parametrize(
    "model",
    [
        VDAClassifier(2, algorithm=Annealing(), projection=keep_all),
        VDAClassifier(5, kernel="rbf", algorithm=Algorithm1(rho_factor=4)),
        VDAClassifier(2, nonlinear=True),
        VDAClassifierCV([1, 2], cv=2, outer_folds=2, permutations=2, sensitivity=0.8),
    ],
    ids=["linear", "kernel", "nonlinear", "study"],
)
def test_everything_comes_back_from_plain_values(model):
    assert repr(reopened(model)[0]) == repr(model)
    groups = {"groups": np.arange(60) // 15} if hasattr(model, "cv") else {}
    twin, named = reopened(model.fit(FRAME, Y, **groups))
    assert named == {type(model).__name__}, "add the others to the kinds in estimator/state.py"
    np.testing.assert_array_equal(twin.predict_proba(FRAME), model.predict_proba(FRAME))
    assert repr(twin._record) == repr(model._record) and twin.head_ is twin._record.head
    concerns = [[getattr(n, "concern", None) for n in m._record.notes] for m in (twin, model)]
    assert concerns[0] == concerns[1] != []


def test_a_dataclass_may_gain_and_lose_fields():
    saved = VDAClassifier(algorithm=Annealing(rho_factor=3)).__getstate__()
    content = saved["attributes"]["algorithm"]["content"]
    content["retired"] = content.pop("updates")
    assert state.from_state(saved)["algorithm"] == Annealing(rho_factor=3)


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(state, "FORMAT", 2)
        saved = pickle.dumps(VDAClassifier())
    with pytest.raises(InputError, match="format 2, which needs a newer torchvda"):
        pickle.loads(saved)
