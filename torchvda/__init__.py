"""Sparse vertex discriminant analysis in PyTorch.

Names are imported on first use, so that the module and the optimizer need only torch and NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torchvda.core.errors import ConvergenceWarning, InputError
    from torchvda.core.sharded import ShardedDesign
    from torchvda.estimator import VDAClassifier, VDAClassifierCV
    from torchvda.model import load
    from torchvda.nn.kernel_vda import KernelVDA
    from torchvda.nn.sparse_vda import SparseVDA
    from torchvda.optim.algorithm1 import Algorithm1
    from torchvda.optim.proximal_distance import ProximalDistance
    from torchvda.selection.cross_validation import cross_validate
    from torchvda.selection.path import fit_path
    from torchvda.selection.stability import stability_selection

_HOMES = {
    "Algorithm1": "optim.algorithm1",
    "ConvergenceWarning": "core.errors",
    "InputError": "core.errors",
    "KernelVDA": "nn.kernel_vda",
    "ProximalDistance": "optim.proximal_distance",
    "ShardedDesign": "core.sharded",
    "SparseVDA": "nn.sparse_vda",
    "VDAClassifier": "estimator",
    "VDAClassifierCV": "estimator",
    "cross_validate": "selection.cross_validation",
    "fit_path": "selection.path",
    "load": "model",
    "stability_selection": "selection.stability",
}

__all__ = [
    "Algorithm1",
    "ConvergenceWarning",
    "InputError",
    "KernelVDA",
    "ProximalDistance",
    "ShardedDesign",
    "SparseVDA",
    "VDAClassifier",
    "VDAClassifierCV",
    "cross_validate",
    "fit_path",
    "load",
    "stability_selection",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
