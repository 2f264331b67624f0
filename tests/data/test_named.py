import functools
import http.server
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch

from torchvda import InputError, KernelVDA, SparseVDA, cross_validate
from torchvda.data import load_dataset
from torchvda.data.named import download, sources


def rows(X):
    return X[np.lexsort(X.T)]


@pytest.mark.parametrize("name", ["optdigits", "vowel", "splice", "letter"])
def test_shipped_data_equals_the_benchmark_copy(benchmark_rows, name):
    data, (X, y) = load_dataset(name, test_size=0), benchmark_rows(name, None)
    np.testing.assert_allclose(rows(data.X_train), rows(X.numpy()), atol=1e-12)
    assert np.bincount(data.y_train).tolist() == y.bincount().tolist()


def test_the_shipped_sets_are_small_and_credited():
    assert sum(len(file.read_bytes()) for file in sources._SHIPPED.iterdir()) < 2_000_000
    shapes = {"iris": (120, 4), "lymphography": (105, 18), "zoo": (91, 16), "bcw": (546, 9)}
    for name, shape in {**shapes, "optdigits": (3823, 64), "vowel": (528, 10)}.items():
        data = load_dataset(name)
        assert data.X_train.shape == shape
        assert data.credit


def test_the_papers_split_shuffles_and_says_so():
    original, paper = load_dataset("vowel"), load_dataset("vowel", split="paper")
    assert original.ids_train.tolist() == list(range(1, 529))
    assert paper.ids_train.max() > 528
    assert "original" in original.split
    assert "shuffled" in paper.split


@pytest.mark.parametrize("name", ["clouds", "circles", "waveform", "10clouds"])
def test_simulations_follow_their_seed(name):
    first, again, other = (load_dataset(name, seed=seed).X_train for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_circles_has_a_bayes_error_of_a_fifth():
    data = load_dataset("circles", n_train=20_000)
    ring = np.ceil((data.X_train**2).sum(1)) - 1
    assert (ring != data.y_train).mean() == pytest.approx(0.2, abs=0.01)


def test_the_ten_causal_features_are_found():
    data = load_dataset("10clouds", n_train=1000, d=3, sigma=1)
    head = SparseVDA(50, 10, 10).fit(data.X_train, data.y_train)
    assert head.support.tolist() == np.flatnonzero(data.true_coef.any(1)).tolist()


@pytest.mark.parametrize(
    ("name", "head", "limit"),
    [("waveform", KernelVDA(21, 3), 0.19), ("splice", SparseVDA(180, 3), 0.055)],
)
def test_error_with_k_chosen_by_default(name, head, limit):
    data = load_dataset(name)
    best = cross_validate(head, data.X_train, data.y_train, data.folds(repeats=5)).best
    model = head.with_k(best.k).fit(data.X_train, data.y_train)
    assert (model.predict(data.X_test) != torch.tensor(data.y_test)).double().mean() <= limit


@pytest.fixture
def served(shared, tmp_path, monkeypatch):
    """Point every download at a loopback server with the published files; return its requests."""
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

    handler = functools.partial(Handler, directory=shared / "data" / "upstream")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        for name, source in sources.EXTERNAL.items():
            url = f"http://127.0.0.1:{server.server_port}/{source.remote.file}"
            local = replace(source, remote=replace(source.remote, url=url))
            monkeypatch.setitem(sources.EXTERNAL, name, local)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.delenv("TORCHVDA_DATA", raising=False)
        monkeypatch.setattr(download, "cache_folder", lambda: tmp_path)
        yield requests
        server.shutdown()


@pytest.mark.parametrize("name", ["leukemia", "prostate", "colon", "srbct", "lymphoma", "brain"])
def test_a_microarray_is_downloaded_once(served, shared, name):
    expected = load_dataset(name, test_size=0, folder=shared / "data")
    assert served == []
    for _ in range(2):
        data = load_dataset(name, test_size=0)
        np.testing.assert_allclose(data.X_train, expected.X_train, atol=1e-12)
        np.testing.assert_array_equal(data.y_train, expected.y_train)
    assert len(served) == 1


def test_a_wrong_or_absent_download_says_what_to_put_where(served, tmp_path, monkeypatch):
    colon = sources.EXTERNAL["colon"]
    tampered = replace(colon, remote=replace(colon.remote, sha256="0" * 64))
    monkeypatch.setitem(sources.EXTERNAL, "colon", tampered)
    with pytest.raises(InputError, match=r"wrong SHA-256.*colon\.rda.*TORCHVDA_DATA"):
        load_dataset("colon")
    with pytest.raises(InputError, match=r"404.*UCI HAR Dataset\.zip"):
        load_dataset("har")
    assert list(tmp_path.iterdir()) == []
