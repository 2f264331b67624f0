import pytest
import torch

from torchvda import InputError, SparseVDA
from torchvda.nn.criterion import VDALoss


def test_values_by_hand():
    # The two vertices are +1 and -1.
    z, y = torch.tensor([[1.2], [-2.0], [1.0]]), torch.tensor([0, 0, 1])
    losses = torch.tensor([0.0, 2.5**2 / 2, 1.5**2 / 2])
    torch.testing.assert_close(VDALoss(2, 0.5, reduction="none")(z, y), losses)
    torch.testing.assert_close(VDALoss(2, 0.5, reduction="sum")(z, y), losses.sum())
    torch.testing.assert_close(VDALoss(2, 0.5)(z, y), losses.mean())
    weighted = VDALoss(2, 0.5)(z, y, torch.tensor([1, 0, 3]))
    torch.testing.assert_close(weighted, 3 * losses[2] / 4)
    assert VDALoss(2, 0.5)(z, y, torch.zeros(3)) == 0


@pytest.mark.parametrize("per_class", [False, True])
def test_it_is_the_risk_that_the_solver_reports(per_class):
    y = torch.arange(80) % 4
    X = torch.randn(80, 6, generator=torch.Generator().manual_seed(0)).double() + torch.eye(6)[y]
    options = {"per_class": per_class, "dtype": torch.float64}
    head = SparseVDA(6, 4, 3, epsilon="0.5*max", **options).fit(X, y)
    loss = VDALoss(4, "0.5*max", **options)(head.embed(X), y)
    assert float(loss) == pytest.approx(head.summary.risk, rel=1e-9)


@pytest.mark.parametrize("c", [2, 4])
def test_gradients_match_finite_differences_with_leading_dimensions(c):
    z = torch.randn(3, 4, c - 1, generator=torch.Generator().manual_seed(0)).double()
    y, criterion = torch.arange(12).view(3, 4) % c, VDALoss(c, 0.7, dtype=torch.float64)
    assert torch.autograd.gradcheck(lambda z: criterion(z, y), z.requires_grad_())


@pytest.mark.parametrize("dtype", [torch.float32, torch.float16, torch.bfloat16])
def test_the_gradient_at_a_vertex_is_zero_not_nan(dtype):
    z = torch.tensor([[1.0], [-1.0]], dtype=dtype, requires_grad=True)
    loss = VDALoss(2, 0.0)(z, torch.tensor([0, 1]))
    loss.backward()
    assert loss.dtype == torch.float32 and z.grad.tolist() == [[0], [0]]


def test_a_bad_label_makes_a_compiled_loss_nan():
    criterion = torch.compile(VDALoss(3, 0.5, reduction="none"), backend="eager", fullgraph=True)
    assert criterion(torch.zeros(3, 2), torch.tensor([-1, 2, 3])).isnan().tolist() == [1, 0, 1]
    torch.compiler.reset()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VDALoss(3, "auto"), "head.summary.epsilon"),
        (lambda: VDALoss(3, 1.0), "must be below 1"),
        (lambda: VDALoss(1, 0.5), "num_classes"),
        (lambda: VDALoss(3, 0.5, reduction="max"), "reduction"),
        (lambda: VDALoss(3, 0.5)(torch.zeros(1, 3), torch.tensor([0])), "not the class scores"),
        (lambda: VDALoss(3, 0.5)(torch.zeros(1, 2), torch.tensor([-1])), "from 0 to 2"),
        (lambda: VDALoss(3, 0.5)(torch.zeros(1, 2), torch.tensor([0.5])), "class indices"),
        (lambda: VDALoss(3, 0.5)(torch.zeros(1, 2), torch.tensor([0]), torch.ones(1, 1)), "weight"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
