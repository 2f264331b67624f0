from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of benchmark data and reference answers beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the benchmark data in ../shared")
    return SHARED
