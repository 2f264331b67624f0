import sys

import anndata
import numpy as np
import pytest

from benchmarks import job_tables
from benchmarks.command import run_command
from benchmarks.results import Results
from benchmarks.simulations import write_atlas

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmark runs on Linux")


def took(seconds, **facts):
    return {"status": "ok", "seconds": [seconds], "bytes": 2e6, **facts}


def filled(folder, suite, records):
    for dataset, by_method in records.items():
        for method, facts in by_method.items():
            Results(folder).add({"suite": suite, "dataset": dataset, "method": method, **facts})
    return Results(folder)


@pytest.mark.slow
def test_a_command_on_simulated_cells_is_measured_by_stage(tmp_path):
    size = write_atlas(file := tmp_path / "cells.h5ad", 2100, 300, classes=3)
    X = anndata.read_h5ad(file).X
    assert (X.shape, size) == ((2100, 300), 8 * X.nnz + 4 * 2101)
    assert np.all((X.sum(1) >= 0.4 * 1650) & (X.sum(1) <= 1650))

    line = f"dataset=file dataset.path={file} dataset.target=type k=[2,4] report=false"
    reply = run_command(line.split(), tmp_path, 1)
    assert list(reply["stages"])[:4] == ["Starting", "Reading", "Cross-validating", "Fitting"]
    assert sum(reply["stages"].values()) == pytest.approx(reply["seconds"][0])
    assert reply["features"] in (2, 4) and reply["error"] < 0.3 and reply["bytes"] > size


def test_a_command_is_timed_against_the_first_and_a_stopped_peer_has_no_figures(tmp_path):
    stages = {"Starting": 3, "Measuring the model": 1, "Writing the results": 2}
    jobs = {
        "glmnet": {"status": "over", "limit": 60},
        "k=compact": took(6, stages=stages, features=9, error=0.05),
        "k=20": took(4, stages=stages, features=20, error=0.04),
    }
    _, _, compact, peer = job_tables.jobs(filled(tmp_path, "jobs", {"cells": jobs}))
    assert compact[2:] == ["6.00", "3.0 / 0.0 / 0.0 / 0.0 / 3.0", "1.5", "2.00", "9", "5.0"]
    assert peer[1:4] == ["`cv.glmnet`", "> 60.0 s", "-"]


def test_mean_errors_are_over_the_sets_that_the_peer_finished(tmp_path):
    records = {
        "a": {"torchvda": took(1, error=0.1, features=5), "glmnet": took(4, error=0.2, features=7)},
        "b": {"torchvda": took(1, error=0.5, features=5), "glmnet": {"status": "over", "limit": 9}},
    }
    *_, mean, _, errors = job_tables.defaults(filled(tmp_path, "broad-default", records))
    assert mean[-1] == "**≥ 6.00**"
    assert errors[1:4] == ["**10.0%**", "", "**20.0%**"]
