import numpy as np
import pytest
from safetensors.numpy import save_file

from torchvda.core.errors import InputError
from torchvda.selection import store
from torchvda.selection.result import CVResult, Setting

ERRORS = np.array([[[[0.25, 0.5]]]])
RESULT = CVResult(
    sizes=(2, 1),
    settings=(Setting("max", 0.1),),
    replicates=(3,),
    total_replicates=4,
    criterion="balanced",
    rule="min",
    readout="softmax",
    num_features=2,
    train_error=ERRORS / 2,
    validation_error=ERRORS,
    test_error=None,
    converged=ERRORS > 0,
    packed_supports=np.array([[[[[192], [64]]]]], dtype=np.uint8),
    study="abc",
)


@pytest.fixture
def file(tmp_path):
    store.save_replicate(RESULT, tmp_path)
    return store.replicate_file(tmp_path, "abc", 3)


def test_a_replicate_comes_back_and_counts_once(file):
    loaded = store.load_replicates(file.parent, file.parent)
    assert repr(loaded) == repr(RESULT) and loaded.best == RESULT.best
    assert loaded.frequencies(1).tolist() == [0, 1]


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(file, monkeypatch):
    def full(descriptor):
        raise OSError("disk full")

    before = file.read_bytes()
    monkeypatch.setattr(store.os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        store.save_replicate(RESULT, file.parent)
    assert list(file.parent.iterdir()) == [file] and file.read_bytes() == before


@pytest.mark.parametrize("keep", [0, 7, 100, -1])
def test_a_truncated_file_is_named(file, keep):
    file.write_bytes(file.read_bytes()[:keep])
    with pytest.raises(InputError, match=f"{file.name} is damaged"):
        store.load_replicates(file.parent)


def test_a_foreign_file_is_refused(file):
    save_file({"weight": ERRORS}, file)
    with pytest.raises(InputError, match="not a replicate file"):
        store.load_replicates(file.parent)


def test_a_newer_format_is_refused(file, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "VERSION", 2)
        store.save_replicate(RESULT, file.parent)
    with pytest.raises(InputError, match="format 2, which needs a newer"):
        store.load_replicates(file.parent)


def test_an_empty_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="no saved replicates"):
        store.load_replicates(tmp_path)
