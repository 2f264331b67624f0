import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.mark.filterwarnings("ignore::UserWarning:lightning")
def test_the_digits_network_beats_a_linear_model():
    # With all 64 pixels, a linear classifier gets about 5% of these test rows wrong.
    main = runpy.run_path(str(EXAMPLES / "digits_network.py"))["main"]
    assert main(epochs=3, k=16) < 0.04
