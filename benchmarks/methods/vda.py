"""torchvda with its default settings. Converting X and moving it to the device is timed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

import torchvda
from benchmarks.methods.base import Fitted, Linear, Method, Ranker
from torchvda import Annealing, KernelVDA, SparseVDA, VDAClassifierCV, cross_validate, fit_path


class VDA(Method):
    """The public functions, called as a user would call them."""

    package = "torchvda"

    def head(self, k: int | None = None, kind: Any = SparseVDA, **settings: Any) -> Any:
        """Return an unfitted model for the loaded data."""
        return kind(self.X.shape[1], self.classes, k, device=self.device, **settings)

    def models(self, ks: Sequence[int]) -> list[Linear]:
        fitted = (self.head(k).fit(self.X, self.y).affine() for k in ks)
        return [Linear.of(w.numpy(force=True).T, b.numpy(force=True)) for w, b in fitted]

    def path(self, sizes: Sequence[int]) -> dict[str, float]:
        path = fit_path(self.head(), self.X, self.y)
        if torch.device(self.device).type != "cpu":
            torch.accelerator.synchronize()
        return {"models": len(path.sizes), "largest": max(path.sizes)}

    def cross_validate(self, folds: np.ndarray, sizes: Sequence[int]) -> dict[str, float]:
        return self._cross_validate(folds, None)

    def by_default(self) -> Fitted:
        chosen = VDAClassifierCV(device=self.device).fit(self.X, self.y)
        return Fitted(chosen.predict, len(chosen.support_))

    def fit_to(self, k: int) -> dict[str, float]:
        return {"reached": self.linear([k])[0].size}

    def cross_validate_to(self, folds: np.ndarray, k: int) -> dict[str, float]:
        return self._cross_validate(folds, range(1, self._possible(k) + 1))

    def linear(self, ks: Sequence[int], **schedule: Any) -> list[Fitted]:
        heads, algorithm = (self.head(self._possible(k)) for k in ks), Annealing(**schedule)
        return [_fitted(head.fit(self.X, self.y, algorithm=algorithm)) for head in heads]

    def rankers(self, ks: Sequence[int]) -> list[Ranker]:
        def ranker(k: int) -> Ranker:
            head = self.head(self._possible(k), feature_scale="auto").fit(self.X, self.y)
            return lambda X: head.predict_scores(X, None).diff().numpy(force=True)[:, 0]

        return [ranker(k) for k in ks]

    def nonlinear(self, ks: Sequence[int]) -> list[Fitted]:
        sizes = [self._possible(k) for k in ks]
        head = self.head(max(sizes), torchvda.NonlinearVDA)
        if len(sizes) == 1:
            return [_fitted(head.fit(self.X, self.y))]
        path = fit_path(head, self.X, self.y, sizes)
        return [_fitted(path.model(k)) for k in sizes]

    def kernel(self, ks: Sequence[int]) -> list[Fitted]:
        return [_fitted(self.head(k, KernelVDA).fit(self.X, self.y)) for k in ks]

    def per_class(self, ks: Sequence[int], **constraints: Any) -> list[Fitted]:
        heads = (self.head(k, per_class=True, **constraints).fit(self.X, self.y) for k in ks)
        return [_fitted(head, int(head.class_support.sum()) / self.classes) for head in heads]

    def _possible(self, k: int) -> int:
        return min(k, self.X.shape[1])

    def _cross_validate(self, folds: np.ndarray, sizes: Sequence[int] | None) -> dict[str, float]:
        pairs = [
            [(np.flatnonzero(row != fold), np.flatnonzero(row == fold)) for fold in np.unique(row)]
            for row in folds
        ]
        best = cross_validate(self.head(), self.X, self.y, pairs, sizes).best
        return {"validation_error": best.validation_error}


def _fitted(head: Any, size: float | None = None) -> Fitted:
    support = head.support.numpy(force=True)
    return Fitted(lambda X: head.predict(X).numpy(force=True), size or len(support), support)
