"""The ``logger`` group: any Lightning logger, by its ``_target_``."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING

from hydra.errors import InstantiationException
from hydra.utils import get_class, instantiate

from torchvda.core.errors import InputError
from torchvda.run.config import RunConfig

if TYPE_CHECKING:
    from lightning.pytorch.loggers import Logger


def make_logger(config: RunConfig, folder: Path) -> "Logger | None":
    """Return the config's logger. Unless it is given a ``save_dir``, it writes into the run."""
    from lightning.pytorch.loggers import Logger

    settings = dict(config.logger)
    if (target := settings["_target_"]) is None:
        return None
    try:
        kind = get_class(str(target))
    except (ImportError, ValueError) as error:
        raise InputError(f"logger._target_={target} is not a class that can be imported") from error
    if not issubclass(kind, Logger):
        raise InputError(f"logger._target_={target} is not a logger of lightning.pytorch")
    if "save_dir" in inspect.signature(kind).parameters and settings.get("save_dir") is None:
        settings["save_dir"] = str(folder)
    try:
        logger: Logger = instantiate(settings, _convert_="all", _recursive_=False)
    except InstantiationException as error:
        cause = error.__cause__ or error
        if isinstance(cause, ImportError) and kind.__name__ == "TensorBoardLogger":
            cause = ImportError("it needs torchvda's 'tensorboard' extra, which is not installed")
        raise InputError(f"cannot make the logger {kind.__name__}: {cause}") from error
    return logger
