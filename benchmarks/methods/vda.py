"""torchvda with its default settings. Converting X and moving it to the device is timed."""

from collections.abc import Sequence

import numpy as np
import torch

from benchmarks.methods.base import Linear, Method
from torchvda import SparseVDA, cross_validate, fit_path


class VDA(Method):
    """The public functions, called as a user would call them."""

    package = "torchvda"

    def head(self, k: int | None = None) -> SparseVDA:
        """Return an unfitted model for the loaded data."""
        return SparseVDA(self.X.shape[1], self.classes, k, device=self.device)

    def models(self, ks: Sequence[int]) -> list[Linear]:
        fitted = (self.head(k).fit(self.X, self.y).affine() for k in ks)
        return [Linear.of(w.numpy(force=True).T, b.numpy(force=True)) for w, b in fitted]

    def path(self, sizes: Sequence[int]) -> dict[str, float]:
        path = fit_path(self.head(), self.X, self.y)
        if torch.device(self.device).type != "cpu":
            torch.accelerator.synchronize()
        return {"models": len(path.sizes), "largest": max(path.sizes)}

    def cross_validate(self, folds: np.ndarray, sizes: Sequence[int]) -> dict[str, float]:
        pairs = [
            [(np.flatnonzero(row != fold), np.flatnonzero(row == fold)) for fold in np.unique(row)]
            for row in folds
        ]
        best = cross_validate(self.head(), self.X, self.y, pairs).best
        return {"validation_error": best.validation_error}
