"""adelie: the group lasso by block coordinate descent."""

from collections.abc import Sequence
from typing import Any

import adelie
import numpy as np

from benchmarks.methods.base import Fitted, Linear, Method, last_within, least_mean_error
from benchmarks.methods.selector import Selector

#: The default path ends at 90% of the deviance, or at a hundredth of the first penalty. This one
#: has the same steps and goes on.
_LONG_PATH = {"adev_tol": 0.999, "min_ratio": 1e-4, "lmda_path_size": 199}


class Adelie(Method, Selector):
    """``grpnet`` on a column-major matrix, with its default path, screening and early exit.

    It gets float64, as its multinomial solver fails to converge in float32. Cross validation runs
    that path on each of the common folds, which ``cv_grpnet`` cannot be given.
    """

    package = "adelie"

    def load(self, X: np.ndarray, y: np.ndarray) -> None:
        super().load(np.asfortranarray(X), y)

    def models(self, ks: Sequence[int]) -> list[Linear]:
        path = self._path(self._solve(self.X, self.y, self.threads, max(ks) + 1, **_LONG_PATH))
        return [last_within(path, k) for k in ks]

    def select(self, ks: Sequence[int]) -> list[np.ndarray]:
        """Return the k largest rows of the first model that has k."""
        path = self._path(self._solve(self.X, self.y, self.threads, max(ks), **_LONG_PATH))
        models = (next((m for m in path if len(m.columns) >= k), path[-1]) for k in ks)
        return [
            model.columns[np.argsort(-np.linalg.norm(model.weight, axis=1), kind="stable")[:k]]
            for model, k in zip(models, ks, strict=True)
        ]

    def by_default(self) -> Fitted:
        glm, options = self._glm(self.y), {"n_threads": self.threads, "progress_bar": False}
        found = adelie.cv_grpnet(self.X, glm, seed=0, **options)
        return self._path(found.fit(self.X, glm, **options))[-1].fitted()

    def fit_to(self, k: int) -> dict[str, float]:
        return {"reached": self._size(self._solve(self.X, self.y, self.threads, k).betas[-1])}

    def path(self, sizes: Sequence[int]) -> dict[str, float]:
        state = self._solve(self.X, self.y, self.threads)
        return {"models": len(state.lmdas), "largest": self._size(state.betas[-1])}

    def cross_validate(self, folds: np.ndarray, sizes: Sequence[int]) -> dict[str, float]:
        return self.cross_validate_to(folds, None)

    def cross_validate_to(self, folds: np.ndarray, k: int | None) -> dict[str, float]:
        def score(held_out: np.ndarray) -> list[float]:
            state = self._solve(self._rows(~held_out), self.y[~held_out], 1, k)
            X, y = self._rows(held_out), self.y[held_out]
            return [model.error(X, y) for model in self._path(state)]

        return least_mean_error(self.over_folds(score, folds))

    @property
    def _outputs(self) -> int:
        return 1 if self.classes == 2 else self.classes

    def _rows(self, mask: np.ndarray) -> np.ndarray:
        """Copy rows once, straight into a column-major matrix."""
        return self.X.T.compress(mask, axis=1).T

    def _glm(self, y: np.ndarray) -> Any:
        if self.classes == 2:
            return adelie.glm.binomial(y.astype(float))
        return adelie.glm.multinomial(np.eye(self.classes)[y])

    def _solve(
        self, X: np.ndarray, y: np.ndarray, threads: int, k: int | None = None, **options: Any
    ) -> Any:
        """Follow the path to its end, or to the first model with k features."""
        if k is not None:
            # The active set is no smaller than the model, and its size costs nothing to read.
            options["exit_cond"] = lambda state: (
                state.active_set_size >= k and self._size(state.betas[-1]) >= k
            )
        return adelie.grpnet(X, self._glm(y), n_threads=threads, progress_bar=False, **options)

    def _size(self, beta: Any) -> int:
        # While the solver runs, a multinomial model has its intercepts in front.
        slopes = beta.nonzero()[1] - (beta.shape[1] - self.X.shape[1] * self._outputs)
        return len(np.unique(slopes[slopes >= 0] // self._outputs))

    def _path(self, state: Any) -> list[Linear]:
        """Make only the features dense that some model uses."""
        betas, outputs = state.betas, self._outputs
        used = np.union1d(betas.indices // outputs, [0])
        entries = (used[:, None] * outputs + np.arange(outputs)).ravel()
        weights = betas[:, entries].toarray().reshape(-1, len(used), outputs)
        models = (Linear.of(*pair) for pair in zip(weights, state.intercepts, strict=True))
        return [Linear(used[model.columns], model.weight, model.bias) for model in models]
