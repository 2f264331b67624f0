"""The pretend device refuses what a real one does, or the tests beside this would prove nothing."""

import pytest
import torch

from tests.gpu.pretend import DeviceAssert


def test_it_enforces_placement(gpu):
    here, there = torch.ones(3), torch.ones(3, device=gpu.kind)
    assert (there + 1).device == gpu.device and there.cpu().is_cpu
    for fault in (lambda: here + there, lambda: here[there.long()], there.numpy):
        with pytest.raises((RuntimeError, TypeError)):
            fault()
    with pytest.raises(DeviceAssert):
        torch.nn.functional.embedding(5 * there.long(), there[:, None])


def test_it_counts_transfers(gpu):
    torch.ones(100).to(gpu.kind).sum().cpu()
    assert gpu.largest_transfer == 400


@pytest.mark.parametrize("gpu", ["mps"], indirect=True)
def test_mps_lacks_float64_and_sparse_rows(gpu):
    there = torch.eye(3, device="mps")
    for fault in (there.double, there.to_sparse_csr, lambda: torch.linalg.eigh(there)):
        with pytest.raises((NotImplementedError, TypeError)):
            fault()
