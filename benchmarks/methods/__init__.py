"""One adapter a library. The peers' adapters run in the peers' environment, without torch."""

import importlib

from benchmarks.methods.base import Method

OURS = "torchvda"
#: Shown for reference, and so given less time than the three specialized peers.
REFERENCE = "sklearn"
LASSOS = ("adelie", "glmnet", "sklearn")
_ADAPTERS = {
    OURS: ("vda", "VDA"),
    "adelie": ("adelie", "Adelie"),
    "glmnet": ("glmnet", "Glmnet"),
    "abess": ("abess", "Abess"),
    "sklearn": ("sklearn", "L1Logistic"),
}
METHODS = tuple(_ADAPTERS)


def adapter(name: str) -> type[Method]:
    """Import a method's library and return its adapter."""
    module, attribute = _ADAPTERS[name]
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
