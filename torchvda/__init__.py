"""Sparse vertex discriminant analysis in PyTorch.

Names are imported on first use, so that the module and the optimizer need only torch and NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchvda._compat import keep_old_paths
from torchvda._version import __version__ as __version__

if TYPE_CHECKING:
    from torchvda.core.design.sharded import ShardedDesign as ShardedDesign
    from torchvda.core.errors import ConvergenceWarning as ConvergenceWarning
    from torchvda.core.errors import InputError as InputError
    from torchvda.data.datamodule import VDADataModule as VDADataModule
    from torchvda.estimator import VDAClassifier as VDAClassifier
    from torchvda.estimator import VDAClassifierCV as VDAClassifierCV
    from torchvda.nn.criterion import VDALoss as VDALoss
    from torchvda.nn.export import to_plain as to_plain
    from torchvda.nn.kernel_vda import KernelVDA as KernelVDA
    from torchvda.nn.loader import fit_loader as fit_loader
    from torchvda.nn.nonlinear_vda import NonlinearVDA as NonlinearVDA
    from torchvda.nn.proximal_distance import ProximalDistance as ProximalDistance
    from torchvda.nn.sparse_vda import SparseVDA as SparseVDA
    from torchvda.optim.paper.algorithm1 import Algorithm1 as Algorithm1
    from torchvda.optim.schedule import Annealing as Annealing
    from torchvda.selection.cross_validation import cross_validate as cross_validate
    from torchvda.selection.path import fit_path as fit_path
    from torchvda.selection.stability import stability_selection as stability_selection
    from torchvda.serving.model import load as load
    from torchvda.serving.model import save as save
    from torchvda.training.module import SparseClassifier as SparseClassifier
    from torchvda.training.refit import RefitHead as RefitHead

_HOMES = {
    "Algorithm1": "optim.paper.algorithm1",
    "Annealing": "optim.schedule",
    "ConvergenceWarning": "core.errors",
    "InputError": "core.errors",
    "KernelVDA": "nn.kernel_vda",
    "NonlinearVDA": "nn.nonlinear_vda",
    "ProximalDistance": "nn.proximal_distance",
    "RefitHead": "training.refit",
    "ShardedDesign": "core.design.sharded",
    "SparseClassifier": "training.module",
    "SparseVDA": "nn.sparse_vda",
    "VDAClassifier": "estimator",
    "VDAClassifierCV": "estimator",
    "VDADataModule": "data.datamodule",
    "VDALoss": "nn.criterion",
    "cross_validate": "selection.cross_validation",
    "fit_loader": "nn.loader",
    "fit_path": "selection.path",
    "load": "serving.model",
    "save": "serving.model",
    "stability_selection": "selection.stability",
    "to_plain": "nn.export",
}

__all__ = list(_HOMES)

keep_old_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
