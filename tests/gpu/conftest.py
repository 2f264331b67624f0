import pytest

from tests.cli.conftest import run_at, table, train  # noqa: F401
from tests.gpu.pretend import install


@pytest.fixture(params=["cuda", "mps"])
def gpu(request, monkeypatch):
    """A pretend device of each kind, for the length of a test."""
    # These look for real devices when they are first imported.
    import torch._dynamo  # noqa: F401

    with install(request.param, monkeypatch) as mode:
        yield mode
