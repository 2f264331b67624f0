import torch

from torchvda.optim.convex.metric import inverses_by_size


def test_padding_that_repeats_a_column_does_not_spoil_the_inverses():
    columns = torch.tensor([[2.0, 1, 0, 2, 2], [0, 1, 1, 0, 0], [0, 0, 3, 0, 0]]).double()
    metric, sizes = columns.T @ columns, (3, 2, 1)
    active = torch.arange(5) < torch.tensor(sizes)[:, None]
    inverses = inverses_by_size(metric[None, None, None], active[None, :, None])[0, :, 0]
    for k, inverse in zip(sizes, inverses, strict=True):
        expected = torch.block_diag(metric[:k, :k].inverse(), torch.zeros(5 - k, 5 - k))
        torch.testing.assert_close(inverse, expected)
