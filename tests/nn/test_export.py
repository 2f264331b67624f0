import io
import subprocess
import sys

import pytest
import torch
from torch import nn

from torchvda import InputError, KernelVDA, SparseVDA
from torchvda.nn.export import to_plain

Y = torch.arange(60) % 3
NOISE = torch.randn(60, 6, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
X = (NOISE + 2 * torch.eye(6)[Y + 2]) * torch.arange(1, 7) + 10


def fitted(k=2, **options):
    return SparseVDA(6, 3, k, dtype=torch.float64, **options).fit(X, Y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{}, {"readout": "vertex"}, {"per_class": True}, {"k": 0}])
def test_the_plain_head_gives_the_same_scores_from_the_chosen_features(options):
    head = fitted(**options)
    plain = to_plain(head)
    assert type(plain.linear) is nn.Linear and plain.linear.in_features == len(head.support)
    assert plain.index.tolist() == head.support.tolist()
    torch.testing.assert_close(plain(X.view(6, 10, 6)), head(X).view(6, 10, 3))
    torch.testing.assert_close(plain.float()(X.float()), head(X).float(), rtol=1e-4, atol=1e-4)


def test_a_whole_model_is_copied_and_exports():
    model = nn.Sequential(nn.LeakyReLU(), fitted())
    plain = to_plain(model)
    assert isinstance(model[1], SparseVDA) and plain[0] is not model[0]
    torch.testing.assert_close(torch.export.export(plain, (X,)).module()(X), model(X))


def test_it_is_served_without_torchvda():
    model, file = nn.Sequential(nn.Identity(), fitted()), io.BytesIO()
    torch.save((to_plain(model), X, model(X)), file)
    code = (
        "import io, sys, torch\n"
        "sys.modules['torchvda'] = None\n"
        "model, X, scores = torch.load(io.BytesIO(sys.stdin.buffer.read()), weights_only=False)\n"
        "print(torch.allclose(model(X), scores))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], input=file.getvalue()) == b"True\n"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (SparseVDA(6, 3), "not been fitted"),
        (KernelVDA(6, 3), "not linear"),
        (nn.ReLU(), "holds no SparseVDA"),
    ],
)
def test_what_cannot_be_converted_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        to_plain(model)
