"""adelie: the group lasso by block coordinate descent."""

from collections.abc import Sequence
from typing import Any

import adelie
import numpy as np

from benchmarks.methods.base import Linear, Method, last_within, least_mean_error


class Adelie(Method):
    """``grpnet`` on a column-major matrix, with its default path, screening and early exit.

    It gets float64, as its multinomial solver fails to converge in float32. Cross validation runs
    that path on each of the common folds, which ``cv_grpnet`` cannot be given.
    """

    package = "adelie"

    def load(self, X: np.ndarray, y: np.ndarray) -> None:
        super().load(np.asfortranarray(X), y)

    def models(self, ks: Sequence[int]) -> list[Linear]:
        def large_enough(state: Any) -> bool:
            return self._size(state.betas[-1]) > max(ks)

        state = self._solve(self.X, self.y, self.threads, exit_cond=large_enough)
        path = self._path(state)
        if len(path[-1].columns) < max(ks):
            # The default path ends once 90% of the deviance is explained.
            further = {"exit_cond": large_enough, "adev_tol": 0.999, "min_ratio": 1e-3}
            state = self._solve(self.X, self.y, self.threads, lmda_path_size=150, **further)
            path = self._path(state)
        return [last_within(path, k) for k in ks]

    def path(self, sizes: Sequence[int]) -> dict[str, float]:
        state = self._solve(self.X, self.y, self.threads)
        return {"models": len(state.lmdas), "largest": self._size(state.betas[-1])}

    def cross_validate(self, folds: np.ndarray, sizes: Sequence[int]) -> dict[str, float]:
        def score(held_out: np.ndarray) -> list[float]:
            state = self._solve(np.asfortranarray(self.X[~held_out]), self.y[~held_out], 1)
            X, y = self.X[held_out], self.y[held_out]
            return [model.error(X, y) for model in self._path(state)]

        return least_mean_error(self.over_folds(score, folds))

    @property
    def _outputs(self) -> int:
        return 1 if self.classes == 2 else self.classes

    def _solve(self, X: np.ndarray, y: np.ndarray, threads: int, **options: Any) -> Any:
        if self.classes == 2:
            glm = adelie.glm.binomial(y.astype(float))
        else:
            glm = adelie.glm.multinomial(np.eye(self.classes)[y])
        return adelie.grpnet(X, glm, n_threads=threads, progress_bar=False, **options)

    def _size(self, beta: Any) -> int:
        return len(np.unique(beta.nonzero()[1] // self._outputs))

    def _path(self, state: Any) -> list[Linear]:
        betas = state.betas.toarray().reshape(len(state.lmdas), -1, self._outputs)
        return [Linear.of(beta, bias) for beta, bias in zip(betas, state.intercepts, strict=True)]
