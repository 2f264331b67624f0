from dataclasses import make_dataclass, replace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

from torchvda import Algorithm1, Annealing, SparseVDA, cross_validate
from torchvda.core.design.wrap import as_design
from torchvda.optim.solve import SOLVER_VERSION
from torchvda.selection import cross_validation
from torchvda.selection import digest as module
from torchvda.selection.digest import digest
from torchvda.selection.store import save_replicate, split

X = np.arange(60.0).reshape(20, 3)


def test_the_container_and_the_chunks_do_not_matter(tmp_path, monkeypatch):
    np.save(tmp_path / "X.npy", X)
    expected = digest(X)
    monkeypatch.setattr(module, "_CHUNK_BYTES", 50)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert {digest(x) for x in (X, np.asfortranarray(X), torch.tensor(X), mapped)} == {expected}


def test_every_difference_shows():
    long = np.zeros(5000)
    moved = np.where(np.arange(5000) == 2500, 1.0, long)
    values = [X, X.reshape(3, 20), long, moved, [[1], 2], [1, [2]], {"a": 1}, {"a": "1"}, None]
    for sparse in (scipy.sparse.csr_array, lambda x: torch.tensor(x).to_sparse()):
        values += [sparse(X), sparse(X[::-1].copy())]
    assert len({digest(value) for value in values}) == len(values)


def test_a_function_is_known_by_name_not_by_address():
    kernels = [lambda a, b: a @ b.T for _ in range(2)]
    assert digest(kernels[0]) == digest(kernels[1]) != digest(np.dot)


def test_saved_studies_keep_their_names():
    values = [X, scipy.sparse.csr_array(X), [1, "a", None, 2.0], Algorithm1()]
    assert digest(*values) == "a445c37e748e9ae4"


Rows = make_dataclass("Rows", ["X"])
HOLDERS = {
    "frame": pd.DataFrame,
    "mixed frame": lambda x: pd.DataFrame(x).assign(flag=True),
    "series": lambda x: pd.Series(x.ravel()),
    "categories": lambda x: pd.Categorical(x.ravel().astype(str)),
    "objects": lambda x: x.astype(object),
    "dates": lambda x: x.astype(int).astype("datetime64[D]"),
    "design": lambda x: as_design(x),
    "sparse design": lambda x: as_design(scipy.sparse.csr_array(x)),
    "dataclass": Rows,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_data_is_known_by_all_of_its_values_whatever_holds_it(holder):
    values = np.arange(4000.0).reshape(100, 40)
    changed = values.copy()
    changed[50, 20] += 1
    first, same, other = (HOLDERS[holder](x.copy()) for x in (values, values, changed))
    assert digest(first) == digest(same) != digest(other)


def test_a_study_notices_a_changed_middle_column_of_a_frame(tmp_path):
    y = np.arange(80) % 2
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 41)))
    folds = [[(np.arange(40), np.arange(40, 80)), (np.arange(40, 80), np.arange(40))]]

    def error():
        result = cross_validate(SparseVDA(41, 2), frame, y, folds, [1], checkpoint=tmp_path)
        return result.best.validation_error

    assert error() > 0.2
    frame[20] += 20 * y
    assert error() == 0


def saved_study(folder, algorithm=None):
    y = np.arange(20) % 2
    folds = [[(np.arange(10), np.arange(10, 20))]] * 2
    head = SparseVDA(3, 2, dtype=torch.float64)
    return cross_validate(head, X, y, folds, [1], algorithm=algorithm, checkpoint=folder)


def test_a_study_goes_by_its_schedule_and_algorithm_1s_keeps_its_name(tmp_path):
    names = [saved_study(tmp_path, a).study for a in (None, Annealing(), Annealing(updates=9))]
    assert names[0] == names[1] != names[2]
    assert saved_study(tmp_path, Algorithm1(rho_factor=4)).study == "505bb0b46664ba66"


@pytest.mark.filterwarnings("error:An earlier release")
@pytest.mark.parametrize("earlier", ["release 0.3.0", "the version before"])
def test_the_replicates_of_an_earlier_solver_are_computed_again(earlier, tmp_path, monkeypatch):
    expected = saved_study(tmp_path / "fresh")
    name = "971b2ee90b36ac7d" if earlier == "release 0.3.0" else expected.study
    if earlier == "the version before":
        monkeypatch.setattr(cross_validation, "SOLVER_VERSION", SOLVER_VERSION + 1)
    first = split(expected)[0]
    save_replicate(replace(first, study=name, train_error=first.train_error + 9), tmp_path)
    with pytest.warns(UserWarning, match="An earlier release .* computed again"):
        np.testing.assert_array_equal(saved_study(tmp_path).train_error, expected.train_error)
    saved_study(tmp_path)
