"""The tensors of heads from earlier releases, turned into today's."""

from collections.abc import Mapping, MutableMapping
from typing import Any

from torchvda.core.precision import like, precise


def upgrade_readout(
    tensors: MutableMapping[str, Any], prefix: str, parameters: Mapping[str, Any] | None = None
) -> None:
    """Turn a readout of format 1, which reads the vertex coordinates, into one on the features.

    Args:
        tensors: A state dict or a head's buffers. It is changed in place.
        prefix: What the head's names start with.
        parameters: Where ``coef`` and ``intercept`` are, if not among the tensors.
    """
    parameters = tensors if parameters is None else parameters
    if prefix + "softmax_weight" not in tensors or prefix + "coef" not in parameters:
        return
    old_weight = tensors.pop(prefix + "softmax_weight")
    old_bias = precise(tensors.pop(prefix + "softmax_bias"))
    coef, intercept = (
        precise(parameters[prefix + name].detach()) for name in ("coef", "intercept")
    )
    tensors[prefix + "readout_weight"] = like(precise(old_weight) @ coef.T, old_weight)
    tensors[prefix + "readout_bias"] = like(precise(old_weight) @ intercept + old_bias, old_weight)
