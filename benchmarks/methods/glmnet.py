"""glmnet: the grouped lasso, in an R process that stays up between calls."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.methods.base import Fitted, Linear, Method, least_mean_error


class Glmnet(Method):
    """Its default path, with each feature's coefficients grouped; ``glmnet.R`` has the calls."""

    package = "glmnet"

    def __init__(self, threads: int, device: str) -> None:
        super().__init__(threads, device)
        self._r = subprocess.Popen(
            ["Rscript", "--vanilla", str(Path(__file__).with_suffix(".R")), str(threads)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.pid, *self._version = self._ask(0).astype(int).tolist()

    def version(self) -> str:
        return ".".join(map(str, self._version))

    def load(self, X: np.ndarray, y: np.ndarray) -> None:
        super().load(X, y)
        self._ask(1, X.shape, X.ravel(order="F"), y)

    def models(self, ks: Sequence[int]) -> list[Linear]:
        blocks = self._ask(2, ks).reshape(len(ks), -1, self.X.shape[1] + 1)
        return [Linear.of(block[:, 1:].T, block[:, 0]) for block in blocks]

    def by_default(self) -> Fitted:
        block = self._ask(6).reshape(-1, self.X.shape[1] + 1)
        return Linear.of(block[:, 1:].T, block[:, 0]).fitted()

    def path(self, sizes: Sequence[int]) -> dict[str, float]:
        return dict(zip(("models", "largest"), self._ask(3).astype(int).tolist(), strict=True))

    def cross_validate(self, folds: np.ndarray, sizes: Sequence[int]) -> dict[str, float]:
        return self.cross_validate_to(folds, self.X.shape[1] + 2)

    def fit_to(self, k: int) -> dict[str, float]:
        return {"reached": int(self._ask(5, [k])[0])}

    def cross_validate_to(self, folds: np.ndarray, k: int) -> dict[str, float]:
        curves = self._ask(4, folds.ravel(), [k]).reshape(-1, 100)
        return least_mean_error(curves.tolist())

    def _ask(self, request: int, *arguments: Sequence[float] | np.ndarray) -> np.ndarray:
        """Send a request and wait for the answer. Both are vectors of doubles after a length."""
        assert self._r.stdin is not None and self._r.stdout is not None
        for vector in ([request, len(arguments)], *arguments):
            self._r.stdin.write(np.float64(len(vector)).tobytes())
            self._r.stdin.write(np.asarray(vector, dtype=float).tobytes())
        self._r.stdin.flush()
        if not (length := self._r.stdout.read(8)):
            raise RuntimeError("R stopped; is its glmnet package installed?")
        return np.frombuffer(self._r.stdout.read(8 * int(np.frombuffer(length)[0])))
