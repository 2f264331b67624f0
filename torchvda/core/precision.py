"""Where and how exactly the solver computes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from torch import Tensor


def precise_device(device: torch.device) -> torch.device:
    """Return the device for float64 work: the same one, or the CPU for MPS, which has none."""
    return torch.device("cpu") if device.type == "mps" else device


def precise(tensor: Tensor) -> Tensor:
    """Return the tensor in float64, as sums of squares and factorizations need it."""
    return (tensor.cpu() if tensor.is_mps else tensor).double()


def like(tensor: Tensor, other: Tensor) -> Tensor:
    """Undo :func:`precise`: return the tensor in the dtype and on the device of another."""
    return tensor.to(other.dtype).to(other) if other.is_mps else tensor.to(other)


def full_precision(X: Tensor) -> torch.autocast:
    """Switch autocast off. Distances are differences of large products, which it would ruin."""
    return torch.autocast("cpu" if X.is_meta else X.device.type, enabled=False)


def block_elements(device: torch.device) -> int:
    """Return how many numbers a temporary should hold: the cache on a CPU, more on a GPU."""
    return 400_000 if device.type == "cpu" else 64_000_000


@contextmanager
def solver_mode(device: torch.device) -> Iterator[None]:
    """Switch off autograd, autocast and TF32.

    Inference mode makes small operations cheaper. Copy results out of it before they reach code
    that differentiates.
    """
    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode())
        if torch.amp.is_autocast_available(device.type):
            stack.enter_context(torch.autocast(device.type, enabled=False))
        _suspend_reduced_precision(device, stack)
        yield


def _suspend_reduced_precision(device: torch.device, stack: ExitStack) -> None:
    """Make float32 products exact until the stack closes."""
    backend = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    matmul = getattr(backend, "matmul", None)
    # From torch 2.9 on, each backend has a setting of its own, and to read the global one can fail.
    setting = getattr(matmul, "fp32_precision", None)
    if setting is None:
        if (before := torch.get_float32_matmul_precision()) != "highest":
            stack.callback(torch.set_float32_matmul_precision, before)
            torch.set_float32_matmul_precision("highest")
    elif setting not in ("none", "ieee"):
        stack.callback(setattr, matmul, "fp32_precision", setting)
        matmul.fp32_precision = "ieee"  # type: ignore[union-attr]
