"""A pretend CUDA or MPS device, under the real Lightning Trainer.

Tensors stay on the CPU. Their storages carry a tag, they report the device, and torch's rules on
mixing devices are enforced on the tags. This finds faults of placement. It cannot find numerical
ones, and knows only a few of the kernels that a device lacks.
"""

import functools

import torch
from lightning.pytorch.accelerators import CUDAAccelerator, MPSAccelerator
from torch import Tensor
from torch.overrides import TorchFunctionMode

TAKE_ANY_DEVICES = {"__set__", "_has_compatible_shallow_copy_type", "_parse_to", "device"}
MISSING_ON_MPS = {"to_sparse_csr", "linalg_svd", "linalg_svdvals", "linalg_eigh", "linalg_eigvalsh"}


class DeviceAssert(BaseException):
    """What an index out of range does on CUDA: no handler can recover from it."""


def tensors(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, tuple | list):
        return [tensor for item in value for tensor in tensors(item)]
    return [value] if isinstance(value, Tensor) else []


def storage(tensor):
    with torch._C.DisableTorchFunction():
        return tensor.untyped_storage() if tensor.layout == torch.strided else tensor


def on_gpu(tensor):
    return getattr(storage(tensor), "_gpu", False)


class PretendGPU(TorchFunctionMode):
    """The mode to enter. ``largest_transfer`` is the most bytes sent to the device at once."""

    def __init__(self, kind):
        super().__init__()
        self.kind, self.device = kind, torch.device(kind, 0)
        self.largest_transfer = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__":
            return self.attribute(function, args[0])
        if name in TAKE_ANY_DEVICES:
            return function(*args, **kwargs)
        if name == "copy_":
            if on_gpu(args[0]):
                self.count_transfer(args[1])
            return function(*args, **kwargs)
        if name == "__deepcopy__":
            result = function(*args, **kwargs)
            return self.mark(result) if on_gpu(args[0]) else result
        if name == "cpu":
            return self.move(args[0], False)
        if name == "to":
            return self.to(*args, **kwargs)
        if name in ("numpy", "__array__") and on_gpu(args[0]):
            raise TypeError(f"a tensor on {self.device} cannot become a NumPy array")
        if kwargs.get("device") is not None:
            return self.make(function, args, kwargs)
        if not any(map(on_gpu, tensors((args, kwargs)))):
            return function(*args, **kwargs)
        return self.compute(function, args, kwargs)

    def attribute(self, getter, tensor):
        name = getattr(getter.__self__, "__name__", "")
        if name == "device" and on_gpu(tensor):
            return self.device
        if name in ("is_cpu", f"is_{self.kind}"):
            return on_gpu(tensor) != (name == "is_cpu")
        # The backward pass runs outside of this mode.
        return self.mark(getter(tensor)) if name == "grad" and on_gpu(tensor) else getter(tensor)

    def mark(self, result):
        for tensor in tensors(result):
            if self.kind == "mps" and tensor.dtype == torch.float64:
                raise TypeError("MPS has no float64")
            if self.kind == "mps" and tensor.layout != torch.strided:
                raise NotImplementedError("MPS has no sparse tensors")
            storage(tensor)._gpu = True
        return result

    def count_transfer(self, tensor):
        if isinstance(tensor, Tensor) and tensor.layout == torch.strided and not on_gpu(tensor):
            self.largest_transfer = max(self.largest_transfer, tensor.nbytes)

    def move(self, tensor, gpu, dtype=None, copy=False):
        moved = tensor.to(dtype or tensor.dtype, copy=copy or gpu != on_gpu(tensor))
        if gpu:
            self.count_transfer(tensor)
        return self.mark(moved) if gpu else moved

    def to(self, tensor, *targets, device=None, dtype=None, copy=False, **_):
        gpu = on_gpu(tensor)
        for target in (*targets, device):
            if isinstance(target, Tensor):
                gpu, dtype = on_gpu(target), target.dtype
            elif isinstance(target, torch.dtype):
                dtype = target
            elif isinstance(target, str | torch.device):
                gpu = torch.device(target).type == self.kind
        return self.move(tensor, gpu, dtype, copy)

    def make(self, function, args, kwargs):
        if torch.device(kwargs["device"]).type != self.kind:
            result = function(*args, **kwargs)
            return result.clone() if isinstance(result, Tensor) and on_gpu(result) else result
        result = function(*args, **{**kwargs, "device": "cpu"})
        if function.__name__ in ("tensor", "as_tensor", "asarray"):
            self.count_transfer(result)
        return self.mark(result if on_gpu(result) else result.clone())

    def compute(self, function, args, kwargs):
        name = function.__name__
        if name in ("__getitem__", "__setitem__"):
            if not on_gpu(args[0]):
                if any(on_gpu(index) and index.ndim for index in tensors(args[1])):
                    raise RuntimeError(f"a CPU tensor is indexed by one on {self.device}")
                return function(*args, **kwargs)
        elif name in ("expand_as", "view_as"):
            if not on_gpu(args[0]):
                return function(*args, **kwargs)
        elif name != "new_tensor" and any(
            t.ndim and not on_gpu(t) for t in tensors((args, kwargs))
        ):
            raise RuntimeError(f"{name} mixes tensors on {self.device} and on the CPU")
        if self.kind == "mps" and name in MISSING_ON_MPS:
            raise NotImplementedError(f"MPS has no {name}")
        try:
            return self.mark(function(*args, **kwargs))
        except IndexError as error:
            if name == "embedding":
                raise DeviceAssert(name) from error
            raise


def install(kind, patch):
    """Make torch and Lightning see one "cuda" or "mps" device, until ``patch`` is undone."""

    def answer(owner, **answers):
        for name, value in answers.items():
            function = functools.partial(lambda value, *_, **__: value, value)
            function.__wrapped__ = function
            patch.setattr(owner, name, function)

    accelerator = MPSAccelerator if kind == "mps" else CUDAAccelerator
    answer(accelerator, is_available=True, parse_devices=[0])
    answer(getattr(torch, kind), is_available=True)
    if kind == "mps":
        answer(torch.backends.mps, is_available=True)
    else:
        answer(accelerator, setup_device=None, setup=None, teardown=None)
        answer(torch.cuda, device_count=1, current_device=0, is_bf16_supported=True)
        answer(torch.cuda, mem_get_info=(2**33, 2**33), memory_reserved=0, memory_allocated=0)
        answer(torch.cuda, get_rng_state_all=[], set_rng_state_all=None)
    return PretendGPU(kind)
