"""The optimizer that users step."""

import warnings
from collections.abc import Callable
from dataclasses import astuple, fields
from typing import Any

import torch

from torchvda.core.errors import InputError
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.nn.base import VDAModule
from torchvda.nn.fitting import Fitting
from torchvda.optim.search.search import Search
from torchvda.optim.solution import Fits
from torchvda.optim.solve import Algorithm
from torchvda.optim.step import Progress

_STATE_VERSION = 3


class ProximalDistance(torch.optim.Optimizer):
    """Fits a head with closed-form updates. It uses no autograd.

    Both of its forms build on majorization-minimization (MM): the loss is replaced by a quadratic
    function, whose minimum is known, and this is repeated.

    - **By default** it searches for the features, and has no distance penalty. A step grows the
      model to the next of 10, 20, 50, 100, ... features. The last step prunes a somewhat larger
      model to k features, exchanges some, and fits those exactly. That fit is the limit of the
      paper's penalized problem as rho grows.
    - **With** ``algorithm=Algorithm1()`` it is the paper's proximal distance iteration. It starts
      from the fit on all features. A step minimizes the loss plus ``rho / 2`` times the squared
      distance from the models with k features, and then raises rho.

    A ``NonlinearVDA`` chooses its features when the optimizer is made, and has one step. So has a
    ``per_class`` head with the softmax readout. Where that readout's loss ranks a shared set, the
    first step does that, for all sizes up to 20.

    The head holds the current iterate after each step, and the last one also fits the readout.

    Example:
        >>> from torchvda import ProximalDistance, SparseVDA
        >>> y = torch.arange(60) % 3
        >>> X = torch.randn(60, 5) + 9 * torch.eye(5)[4] * y[:, None]
        >>> head = SparseVDA(in_features=5, num_classes=3, k=1)
        >>> optimizer = ProximalDistance(head, X, y)
        >>> while not optimizer.converged:
        ...     objective = optimizer.step()
        >>> head.support
        tensor([4])

    Args:
        head: Any head. It gives the settings, the device and the dtype.
        X: Features, shape ``(n, p)``: dense, sparse, memory-mapped or sharded.
        y: Class indices, shape ``(n,)``.
        sample_weight: One weight a row; a whole number equals repeating the row.
        class_weight: ``"balanced"`` or one weight a class.
        algorithm: Settings of the paper's Algorithm 1, to use it instead of the default solver.
        warm_start: Start from the head's features and coefficients, if it has been fitted.

    Attributes:
        history: One ``Progress`` for each step so far.
    """

    def __init__(
        self,
        head: VDAModule,
        X: Matrix,
        y: Labels,
        sample_weight: Weights = None,
        *,
        class_weight: ClassWeights = None,
        algorithm: Algorithm = None,
        warm_start: bool = False,
    ) -> None:
        self._fit = Fitting(head, X, y, sample_weight, class_weight, algorithm, warm_start)
        self.history: list[Progress] = []
        super().__init__(head.parameters(), {})

    @property
    def converged(self) -> bool:
        """Whether the fit has ended. ``head.summary.converged`` says if it met its tolerances."""
        return self._fit.solver.finished

    @property
    def max_steps(self) -> int:
        """The most steps that the fit takes; the default solver takes exactly these."""
        return self._fit.solver.max_steps

    def step(self, closure: Callable[[], Any] | None = None) -> float:  # type: ignore[override]
        """Take a step, unless the fit has ended, and return the objective.

        Args:
            closure: Called first, as training loops expect. Its result is not used.
        """
        if closure is not None:
            closure()
        if not self.converged:
            self.history.append(self._fit.step())
            self._fit.publish()
        return self.history[-1].objective

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the fit, in tensors and plain values."""
        solver = self._fit.solver
        iterate = solver.iterate and _copied(vars(solver.iterate), torch.device("cpu"))
        own = {
            "version": _STATE_VERSION,
            "problem": self._fit.fingerprint(),
            "anchor": iterate,
            "counters": solver.counters(),
            "history": [astuple(entry) for entry in self.history],
        }
        # Kept apart from "state", whose tensors torch would cast to the parameters' dtype.
        return {**super().state_dict(), "fit": own}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Resume a fit of the same data with the same settings. This restores the head too."""
        own = state_dict.get("fit", {})
        if own.get("version") not in range(1, _STATE_VERSION + 1):
            raise InputError("this is not the state of a ProximalDistance, or is of a newer one")
        (text, numbers), (saved_text, saved_numbers) = self._fit.fingerprint(), own["problem"]
        # The second number is the ridge, which earlier releases chose by another rule.
        renewed = own["version"] < _STATE_VERSION and self._fit.head.ridge == "auto"
        same = (
            torch.isclose(numbers, saved_numbers.cpu(), 1e-4, 1e-6) if text == saved_text else None
        )
        if same is None or not (same[0] and same[2:].all() and (same[1] or renewed)):
            raise InputError("the saved state belongs to a fit with other data or settings")
        super().load_state_dict({key: state_dict[key] for key in ("state", "param_groups")})
        if own["version"] == 1:
            own = self._upgraded(own)
        if not same[1] and own["anchor"] is not None:
            own = _afresh("whose automatic ridge was another")
        if isinstance(solver := self._fit.solver, Search) and not solver.follows(own["counters"]):
            own = _afresh("whose search took other steps")
        saved = own["anchor"]
        iterate = saved and Fits(**_copied(saved, self._fit.device))
        self._fit.solver.resume(iterate, own["counters"])
        self.history = [Progress(*entry) for entry in own["history"]]
        if iterate is not None:
            self._fit.publish()

    def _upgraded(self, own: dict[str, Any]) -> dict[str, Any]:
        """Return a state of format 1, whose default solver walked down from all features."""
        iterate, counters = own["anchor"], own["counters"]
        iterate = iterate and {**iterate, "index": iterate["index"][:, None]}
        if not isinstance(solver := self._fit.solver, Search):
            return {**own, "anchor": iterate}
        if counters["position"] == len(counters["plan"]):
            solver.resume(None, {"position": 0, "warm": False})
            finished = {"position": len(solver.plan), "warm": False}
            return {**own, "anchor": iterate, "counters": finished}
        return _afresh("whose search took other steps")


def _afresh(reason: str) -> dict[str, Any]:
    warnings.warn(
        f"the fit was saved by an earlier torchvda, {reason}; searching again from the start",
        stacklevel=4,
    )
    return {"anchor": None, "counters": {"position": 0, "warm": False}, "history": []}


def _copied(fits: dict[str, Any], device: torch.device) -> dict[str, Any]:
    tensors = {f.name: fits[f.name].to(device, copy=True) for f in fields(Fits)[1:]}
    return {"sizes": tuple(fits["sizes"]), **tensors}
