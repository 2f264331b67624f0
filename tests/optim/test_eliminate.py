import pytest
import torch

from torchvda import SparseVDA
from torchvda.core.design.wrap import as_design
from torchvda.optim.nonlinear.eliminate import eliminate
from torchvda.optim.nonlinear.ridge import KernelRidge
from torchvda.optim.nonlinear.sample import RowSample


@pytest.mark.parametrize(("standing_out", "unweighted"), [(64, [80, 75]), (63, [])])
def test_rounds_above_50_features_are_unweighted_if_four_in_five_stand_out(
    blobs, monkeypatch, standing_out, unweighted
):
    X, y = blobs(90, 80)
    head = SparseVDA(80, 3, dtype=torch.float64)
    problems, _ = head.make_problems(as_design(X), y, X.new_ones(1, 90))
    fit, is_even = KernelRidge.fit, {}

    def watched(sample, importance, **settings):
        is_even[len(importance)] = bool((importance == 1).all())
        return fit(sample, importance, **settings)

    monkeypatch.setattr(KernelRidge, "fit", watched)
    importance = torch.where(torch.arange(80) < standing_out, 1, 0.5).double()
    list(eliminate(problems, RowSample.of(problems, torch.arange(80)), importance, [30]))
    assert is_even == {count: count in unweighted for count in (80, 75, 50, 38)}
