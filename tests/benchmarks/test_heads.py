"""The per-class suite: its concept scores, its rows and its peer."""

import sys

import numpy as np
import pytest

from benchmarks import head_tables, own_tables, tasks
from benchmarks.bench import Bench
from benchmarks.methods import adapter
from benchmarks.options import Options
from benchmarks.results import Results
from benchmarks.simulations import activations
from benchmarks.suites import heads
from torchvda import InputError

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark runs on Linux")


@pytest.fixture
def concepts(tmp_path):
    """A file of 60 concepts and 25 classes, each with eight training rows and four test rows."""
    rng, y = np.random.default_rng(0), np.arange(300) % 25
    embeddings = (rng.normal(size=(25, 40))[y] + rng.normal(size=(300, 40))).astype("f2")
    arrays = {"embeddings": embeddings, "concepts": rng.normal(size=(60, 40)).astype("f2")}
    np.savez(file := tmp_path / "concepts.npz", **arrays, y=y, fold=np.arange(300) // 200 - 1)
    return file


class InProcess:
    """Stands for a method's worker. glm-saga is not run, and its requests are kept."""

    def __init__(self, method, peer_requests):
        self.method, self.peer_requests = method, peer_requests

    def ask(self, task, **request):
        if self.method == "glm_saga":
            self.peer_requests.append(request)
            return {"status": "over", "limit": request["limit"]}
        facts = tasks.per_class(adapter(self.method)(1, "cpu"), **request | {"limit": 0})
        return {"status": "ok", "version": "1", **facts}


def run(folder, monkeypatch, *arguments):
    bench, requests = Bench(Options.parse(arguments), Results(folder), folder), []
    monkeypatch.setattr(bench, "worker", lambda method, once: InProcess(method, requests))
    heads.per_class(bench)
    return bench.results, requests


def test_a_part_has_the_first_classes_concepts_and_rows(concepts):
    arrays = np.load(concepts)
    scores = arrays["embeddings"].astype(float) @ arrays["concepts"].astype(float).T
    whole, part = heads.concept_scores(concepts), heads.concept_scores(concepts, (6, 7, 3))
    assert (whole.X.shape, whole.X_test.shape) == ((200, 60), (100, 60))
    assert (part.y.tolist(), part.y_test.tolist()) == ([0, 0, 1, 1, 2, 2], [0, 1, 2] * 4)
    train = scores[[0, 25, 1, 26, 2, 27], :7]
    expected = (scores[200, :7] - train.mean(0)) / train.std(0)
    np.testing.assert_allclose(part.X_test[0], expected, atol=1e-4)


def test_a_file_without_concepts_is_refused(tmp_path):
    np.savez(file := tmp_path / "other.npz", X=np.eye(3), y=np.arange(3))
    with pytest.raises(InputError, match="must hold embeddings, concepts"):
        heads.concept_scores(file)


def test_all_concepts_get_four_heads_and_their_part_gets_the_peer(tmp_path, monkeypatch, concepts):
    arguments = f"concepts={concepts}", "datasets=concepts,concepts-part", "accuracy_limit=7"
    results, requests = run(tmp_path, monkeypatch, *arguments)
    # The peer ran out of time, and so has no row.
    assert [(row[0], row[1], row[2], row[6]) for row in head_tables.per_class(results)[1:]] == [
        ("concepts", "200 × 60, 25", "torchvda", "5.0"),
        ("concepts", "200 × 60, 25", "torchvda, k = 2", "2.0"),
        ("concepts", "200 × 60, 25", "torchvda, non-negative", "5.0"),
        ("concepts", "200 × 60, 25", "torchvda, 50 features in all", "5.0"),
        ("concepts-part", "160 × 60, 20", "torchvda", "5.0"),
    ]
    asked = [(request["k"], request["limit"], "refit" in request) for request in requests]
    assert asked == [(5, 7, False), (5, 7, True)]
    assert [row[0] for row in own_tables.setup(results)[1:]] == ["torchvda"]


def test_without_concepts_it_says_so_and_the_peer_gets_only_the_small_simulation(
    tmp_path, monkeypatch, capsys
):
    results, _ = run(tmp_path, monkeypatch, "methods=glm_saga", "shrink=10")
    assert capsys.readouterr().out.count("is skipped, as it needs the file of concepts=FILE") == 2
    assert list(results.of("per-class")) == ["30-classes"]


@pytest.mark.parametrize("name", ["torchvda", "glm_saga"])
def test_per_class_heads_are_measured_at_the_size_asked_for(tmp_path, name):
    pytest.importorskip(name, reason="`make benchmark` installs it")
    np.savez(file := tmp_path / "data.npz", **vars(activations(160, 400, 3)))
    method = adapter(name)(1, "cpu")
    facts = tasks.per_class(method, file, 2, 0)
    assert 2 <= facts["features"] < 3 and facts["error"] < 0.45 and "seconds" in facts
    if name == "glm_saga":
        refitted = tasks.per_class(method, file, 2, 0, refit=True)
        assert refitted["features"] == 2 and refitted["error"] != facts["error"]
    else:
        assert tasks.per_class(method, file, 2, 0, max_features=1)["features"] == 1
