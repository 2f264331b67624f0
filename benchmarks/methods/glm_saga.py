"""glm-saga: the elastic net by SAGA, the usual way to make a network's last layer sparse."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from glm_saga.elasticnet import maximum_reg_loader, train_saga
from torch.nn.functional import cross_entropy, linear

from benchmarks.methods.base import Fitted, Library

_STEP, _EPOCHS, _L1_SHARE = 0.1, 2000, 0.99
#: A step builds arrays of rows × classes × features. So large batches can be far slower.
_BATCH = 16
#: Its default path, as shares of the penalty at which all weights are zero.
_PENALTIES = np.logspace(0, -3, 100)[1:]


class _Batches:
    """Shuffled batches without a DataLoader's cost for each row."""

    def __init__(self, X: np.ndarray, y: np.ndarray) -> None:
        self.X, self.y = torch.as_tensor(X).float(), torch.as_tensor(y)

    def __iter__(self) -> Iterator[tuple[torch.Tensor, ...]]:
        for rows in torch.randperm(len(self.y)).split(_BATCH):
            yield self.X[rows], self.y[rows], rows


def _refit(layer: torch.nn.Linear, X: torch.Tensor, y: torch.Tensor) -> None:
    """Fit the non-zero weights again, with the penalty of ``LogisticRegression(C=1)``."""
    used = layer.weight != 0
    optimizer = torch.optim.LBFGS(layer.parameters(), max_iter=500, line_search_fn="strong_wolfe")

    def closure() -> torch.Tensor:
        optimizer.zero_grad()
        weight = layer.weight * used
        loss = cross_entropy(linear(X, weight, layer.bias), y) + weight.square().sum() / (
            2 * len(y)
        )
        loss.backward()
        return loss

    layer.requires_grad_(True)
    optimizer.step(closure)
    layer.requires_grad_(False)


class GlmSaga(Library):
    """Its path from sparse to dense, until the classes have k features on average.

    ``glm_saga()`` cannot stop at a size, so this calls its solver for each penalty as it does.
    """

    package = "glm_saga"

    def per_class(self, ks: Sequence[int], refit: bool = False) -> list[Fitted]:
        """Return the first model with k features a class.

        It is cut to its largest weights, so that it has no more than k a class on average.
        """
        (k,) = ks
        torch.manual_seed(0)
        batches = _Batches(self.X, self.y)
        layer = torch.nn.Linear(self.X.shape[1], self.classes).requires_grad_(False)
        layer.weight.zero_()
        layer.bias.zero_()
        shape = {"n_ex": len(self.y), "n_classes": self.classes}
        largest = maximum_reg_loader([(batches.X, batches.y)], group=False) / _L1_SHARE
        state = None
        for penalty in largest * _PENALTIES:
            settings = (_STEP, _EPOCHS, penalty, _L1_SHARE)
            state = train_saga(layer, batches, *settings, group=False, state=state, **shape)
            if int(layer.weight.count_nonzero()) >= k * self.classes:
                break
        smallest = layer.weight.abs().flatten().topk(k * self.classes).values[-1]
        layer.weight.masked_fill_(layer.weight.abs() < smallest, 0)
        if refit:
            _refit(layer, batches.X, batches.y)
        size = int(layer.weight.count_nonzero()) / self.classes

        def predict(X: np.ndarray) -> np.ndarray:
            return layer(torch.as_tensor(X).float()).argmax(dim=1).numpy()

        return [Fitted(predict, size)]
