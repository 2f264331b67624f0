"""One adapter a library. Those that run in the peers' environment must not import torch."""

import importlib

from benchmarks.methods.base import Library

OURS = "torchvda"
#: Shown for reference, and so given less time than the three specialized peers.
REFERENCE = "sklearn"
LASSOS = ("adelie", "glmnet", "sklearn")
#: The methods that fit whole paths of linear models.
METHODS = (OURS, "adelie", "glmnet", "abess", "sklearn")
#: The others run beside torchvda.
IN_PEERS_ENVIRONMENT = ("adelie", "abess", "sklearn", "nsforest")
ADAPTERS = {
    OURS: ("vda", "VDA"),
    "adelie": ("adelie", "Adelie"),
    "glmnet": ("glmnet", "Glmnet"),
    "abess": ("abess", "Abess"),
    "sklearn": ("sklearn", "L1Logistic"),
    "mrmr": ("mrmr", "MRMR"),
    "forest": ("sklearn", "Forest"),
    "random": ("selector", "Random"),
    "svc": ("sklearn", "SupportVectors"),
    "lassonet": ("lassonet", "LassoNet"),
    "nsforest": ("nsforest", "NSForest"),
    "glm_saga": ("glm_saga", "GlmSaga"),
}


def adapter(name: str) -> type[Library]:
    """Import a method's library and return its adapter."""
    module, attribute = ADAPTERS[name]
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
