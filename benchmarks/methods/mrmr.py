"""mRMR: minimum redundancy and maximum relevance, in NumPy."""

from collections.abc import Sequence

import numpy as np

from benchmarks.methods.selector import Selector

#: Without a floor, a useless feature wins when it happens to be uncorrelated with those chosen.
_LEAST_CORRELATION = 1e-3
#: Stands in for the variance within the classes of a feature that has none.
_TINY = 1e-12


class MRMR(Selector):
    """Add the feature with the largest F statistic over its summed absolute correlation.

    The sum is over the features chosen so far. The columns arrive z-scored, so a step costs one
    product of X with a vector.
    """

    package = "numpy"

    def version(self) -> str:
        return f"NumPy {super().version()}"

    def select(self, ks: Sequence[int]) -> list[np.ndarray]:
        relevance = self._relevance()
        redundancy = np.zeros_like(relevance)
        chosen = [int(relevance.argmax())]
        while len(chosen) < min(max(ks), len(relevance)):
            correlation = np.abs(self.X[:, chosen[-1]] @ self.X) / len(self.y)
            redundancy += np.maximum(correlation, _LEAST_CORRELATION)
            score = relevance / redundancy
            score[chosen] = -np.inf
            chosen.append(int(score.argmax()))
        return [np.array(chosen[:k]) for k in ks]

    def fit_to(self, k: int) -> dict[str, float]:
        return {"reached": len(self.select([k])[0])}

    def _small_fit(self) -> None:
        self.linear([2])

    def _relevance(self) -> np.ndarray:
        """Return the F statistics, but for a common factor: variance between over within."""
        members = (self.y == np.unique(self.y)[:, None]).astype(float)
        counts = members.sum(axis=1, keepdims=True)
        between = ((members @ self.X) ** 2 / counts).sum(axis=0) / len(self.y)
        return between / np.maximum(1 - between, _TINY)
