"""The docstrings' examples run seeded, and in a scratch folder."""

import pytest
import torch


@pytest.fixture(autouse=True)
def _prepare_example(request):
    if isinstance(request.node, pytest.DoctestItem):
        torch.manual_seed(0)
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
