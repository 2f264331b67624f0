"""LassoNet: a neural network whose skip connections carry a group lasso penalty."""

import contextlib
import copy
from collections.abc import Sequence
from typing import Any

import torch
from lassonet import LassoNetClassifier

from benchmarks.methods.base import Fitted, Library

#: What its default search for the first penalty finds, which can take longer than the path. The
#: search doubles from 1e-6 and its stopping rule sets the result, more than the data does.
_FIRST_PENALTY = 6.5536


class _SparseEnough(Exception):
    """Ends the path, which has no other way to stop at a size."""


class LassoNet(Library):
    """Its default path from dense to sparse, stopped at the smallest size that is asked for.

    The model at k is the path's own network at the largest size within k.
    """

    package = "lassonet"

    def warm_up(self) -> None:
        """Import torch's optimizers, which happens at their first use."""
        torch.optim.Adam([torch.zeros(1, requires_grad=True)]).step()

    def nonlinear(self, ks: Sequence[int]) -> list[Fitted]:
        found: dict[int, Fitted] = {}

        def keep(estimator: Any, history: Any) -> None:
            size = int(history[-1].selected.sum())
            for k in ks:
                if size <= k and (k not in found or size > found[k].size):
                    found[k] = _snapshot(estimator.model, size)
            if size <= min(ks):
                raise _SparseEnough

        estimator = LassoNetClassifier(
            lambda_start=_FIRST_PENALTY, device="cpu", verbose=0, random_state=0, torch_seed=0
        )
        with contextlib.suppress(_SparseEnough):
            estimator.path(self.X, self.y, callback=keep)
        return [found[k] for k in ks]


def _snapshot(network: torch.nn.Module, size: int) -> Fitted:
    network = copy.deepcopy(network)
    return Fitted(lambda X: network(torch.as_tensor(X).float()).argmax(dim=1).numpy(), size)
