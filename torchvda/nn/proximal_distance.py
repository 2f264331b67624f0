"""The optimizer that users step."""

import warnings
from collections.abc import Callable
from dataclasses import astuple, fields
from typing import Any

import torch

from torchvda.core.errors import InputError
from torchvda.core.precision import solver_mode
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.nn.base import VDAModule
from torchvda.nn.fitting import Fitting
from torchvda.optim.search.stepper import Stepper
from torchvda.optim.solution import Fits
from torchvda.optim.solve import Algorithm
from torchvda.optim.step import Progress

_STATE_VERSION = 4
#: Before that, the default solver grew a model through these sizes, one a step.
_EARLIER_SIZES = (0, 10, 20, 50, 100, 200, 500, 1000, 2000)


class ProximalDistance(torch.optim.Optimizer):
    """Fits a head with closed-form updates. It uses no autograd.

    It is a proximal distance algorithm. A step works at one value of the penalty rho, which is
    ``param_groups[0]["rho"]``. It lowers the objective plus ``rho / 2`` times the squared distance
    from the sparse models, by projections and majorization-minimization (MM) updates.

    - **By default** the first step also finds a small working set. While rho rises, the size of the
      projection falls to k. The last step also exchanges features, and fits them exactly.
    - **With** ``algorithm=Algorithm1()`` it is the paper's iteration on all features. The first
      step is the ridge fit that it starts from.

    A fit with no features to choose has one step. So has a ``NonlinearVDA``, which chooses them
    when the optimizer is made.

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
        algorithm: An ``Annealing``, with the default solver's schedule, or an ``Algorithm1``.
        warm_start: Keep the head's features, unless the new ones are clearly better. Algorithm 1
            starts from the head's coefficients.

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
        super().__init__(head.parameters(), {"rho": self._fit.solver.rho})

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
            self._publish()
        return self.history[-1].objective

    def _publish(self) -> None:
        self.param_groups[0]["rho"] = self.history[-1].rho
        self._fit.publish()

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the fit, in tensors and plain values."""
        solver = self._fit.solver
        with solver_mode(self._fit.device):
            iterate = solver.iterate
        own = {
            "version": _STATE_VERSION,
            "problem": self._fit.fingerprint(),
            "anchor": iterate and _copied(vars(iterate), torch.device("cpu")),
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
        has_same_ridge = self._check_problem(own)
        if own["version"] == 1 and (anchor := own["anchor"]) is not None:
            own = {**own, "anchor": {**anchor, "index": anchor["index"][:, None]}}
        if own["anchor"] is not None and not has_same_ridge:
            own = self._afresh("whose automatic ridge was another")
        elif own["version"] < _STATE_VERSION and isinstance(self._fit.solver, Stepper):
            own = self._upgraded(own, self._fit.solver)
        super().load_state_dict({key: state_dict[key] for key in ("state", "param_groups")})
        iterate = own["anchor"] and Fits(**_copied(own["anchor"], self._fit.device))
        with solver_mode(self._fit.device):
            self._fit.solver.resume(iterate, own["counters"])
        self.history = [Progress(*entry) for entry in own["history"]]
        self.param_groups[0]["rho"] = self._fit.solver.rho
        if self.history:
            self._publish()

    def _check_problem(self, own: dict[str, Any]) -> bool:
        """Refuse the state of another fit, and tell whether the ridge is the same too."""
        (text, numbers), (saved_text, saved_numbers) = self._fit.fingerprint(), own["problem"]
        if text == saved_text:
            epsilon, ridge, *data = torch.isclose(numbers, saved_numbers.cpu(), 1e-4, 1e-6).tolist()
            had_other_rule = own["version"] < 3 and self._fit.head.ridge == "auto"
            if epsilon and all(data) and (ridge or had_other_rule):
                return bool(ridge)
        raise InputError("the saved state belongs to a fit with other data or settings")

    def _upgraded(self, own: dict[str, Any], solver: Stepper) -> dict[str, Any]:
        """Return an earlier release's state: its model if that was finished, else a new start."""
        anchor, counters, (k,) = own["anchor"], own["counters"], solver.sizes
        if own["version"] == 1:
            finished = counters["position"] == len(counters["plan"])
        else:
            units = solver.problems.sparsity.units
            growing = counters["position"] == sum(units.n_kept + s < k for s in _EARLIER_SIZES)
            finished = anchor is not None and tuple(anchor["sizes"]) == (k,)
            finished = finished and bool(anchor["converged"].all())
            finished = finished and (counters["warm"] or k == units.count or not growing)
        if not finished:
            return self._afresh("whose search took other steps" if anchor else None)
        return {**own, "counters": {"position": solver.max_steps, "previous": None, "recipe": None}}

    def _afresh(self, reason: str | None) -> dict[str, Any]:
        if reason is not None:
            saved = f"the fit was saved by an earlier torchvda, {reason}"
            warnings.warn(f"{saved}; searching again from the start", stacklevel=4)
        counters = {"position": 0, "outer": 0, "previous": None, "recipe": None}
        return {"anchor": None, "counters": counters, "history": []}


def _copied(fits: dict[str, Any], device: torch.device) -> dict[str, Any]:
    tensors = {f.name: fits[f.name].to(device, copy=True) for f in fields(Fits)[1:]}
    return {"sizes": tuple(fits["sizes"]), **tensors}
