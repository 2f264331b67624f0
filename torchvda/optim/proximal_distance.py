"""The optimizer that users step."""

from collections.abc import Callable
from dataclasses import astuple, fields
from typing import TYPE_CHECKING, Any

import torch

from torchvda.core.design import as_design
from torchvda.core.errors import InputError
from torchvda.core.precision import solver_mode
from torchvda.core.weights import class_indices, row_weights
from torchvda.optim.algorithm1 import Algorithm1
from torchvda.optim.problems import Fits
from torchvda.optim.progress import Progress
from torchvda.optim.softmax import fit_readouts
from torchvda.optim.solve import make_solver, warn_unconverged

if TYPE_CHECKING:
    from torchvda.nn.base import VDAModule

_STATE_VERSION = 1


class ProximalDistance(torch.optim.Optimizer):
    """Fits a head with closed-form MM updates and projections. It uses no autograd.

    A step is one rung of the default solver's walk, or one value of rho in Algorithm 1. The head
    holds the current iterate after each, and the last one also fits the readout::

        optimizer = ProximalDistance(head, X, y)
        while not optimizer.converged:
            optimizer.step()

    Args:
        head: A ``SparseVDA`` or ``KernelVDA``. It gives the settings, the device and the dtype.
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
        head: "VDAModule",
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        class_weight: Any = None,
        algorithm: Algorithm1 | None = None,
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
            with solver_mode(self._fit.device):
                self._fit.solver.step()
                self.history.append(self._fit.solver.progress())
            self._fit.publish()
        return self.history[-1].objective

    def state_dict(self) -> dict[str, Any]:
        """Return the state of the fit, in tensors and plain values."""
        solver = self._fit.solver
        anchor = (
            None if solver.anchor is None else _copied(vars(solver.anchor), torch.device("cpu"))
        )
        own = {
            "version": _STATE_VERSION,
            "problem": self._fit.fingerprint(),
            "anchor": anchor,
            "counters": solver.counters(),
            "history": [astuple(entry) for entry in self.history],
        }
        # Kept apart from "state", whose tensors torch would cast to the parameters' dtype.
        return {**super().state_dict(), "fit": own}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Resume a fit of the same data with the same settings. This restores the head too."""
        own = state_dict.get("fit", {})
        if own.get("version") != _STATE_VERSION:
            raise InputError("this is not the state of a ProximalDistance, or is of a newer one")
        (text, numbers), (saved_text, saved_numbers) = self._fit.fingerprint(), own["problem"]
        if text != saved_text or not torch.allclose(numbers, saved_numbers.cpu(), 1e-5, 1e-7):
            raise InputError("the saved state belongs to a fit with other data or settings")
        super().load_state_dict({key: state_dict[key] for key in ("state", "param_groups")})
        solver = self._fit.solver
        for name in solver.counters():
            setattr(solver, name, own["counters"][name])
        self.history = [Progress(*entry) for entry in own["history"]]
        solver.anchor = None
        if own["anchor"] is not None:
            solver.anchor = Fits(**_copied(own["anchor"], self._fit.device))
            self._fit.publish()


def _copied(anchor: dict[str, Any], device: torch.device) -> dict[str, Any]:
    tensors = {f.name: anchor[f.name].to(device, copy=True) for f in fields(Fits)[1:]}
    return {"sizes": tuple(anchor["sizes"]), **tensors}


class Fitting:
    """A head's problem and its solver. Arguments are those of :class:`ProximalDistance`."""

    def __init__(
        self,
        head: "VDAModule",
        X: Any,
        y: Any,
        sample_weight: Any,
        class_weight: Any,
        algorithm: Algorithm1 | None,
        warm_start: bool,
    ) -> None:
        self.head, self.algorithm, self.device = head, algorithm, head.vertices.device
        with solver_mode(self.device):
            design = as_design(X, self.device)
            labels = class_indices(y, head.num_classes, self.device)
            weights = row_weights(labels, head.num_classes, sample_weight, class_weight, design)
            self.problems, self.basis = head._pose(design, labels, weights[None])
            size = head._size(self.problems)
            start = head._warm_start(self.problems, size) if warm_start else None
            self.solver = make_solver(self.problems, [size], algorithm, start)

    def run(self) -> None:
        """Solve to the end, without the cost of describing each step."""
        with solver_mode(self.device):
            while not self.solver.finished:
                self.solver.step()
        self.publish()

    def publish(self) -> None:
        """Put the current iterate into the head."""
        fits, readout = self.solver.anchor, None
        assert fits is not None
        if self.solver.finished:
            with solver_mode(self.device):
                readout = fit_readouts(self.problems, [fits])[0]
        self.head._adopt(self.problems.settled(), self.basis, fits, readout)
        if self.solver.finished and not fits.converged.all():
            warn_unconverged(fits.sizes)

    def fingerprint(self) -> tuple[str, torch.Tensor]:
        """Return the settings as text, and sums that tell this data from other data."""
        problems = self.problems
        sparsity = problems.sparsity
        shape = (problems.total_rows, problems.columns.width, str(problems.weights.dtype))
        units = None if sparsity.unit is None else sparsity.unit.tolist()
        limit = None if sparsity.limit is None else sparsity.limit.tolist()
        structure = (sparsity.kept.nonzero().flatten().tolist(), units, limit, sparsity.per_class)
        text = repr((shape, self.solver.sizes, self.algorithm, structure))
        with solver_mode(self.device):
            pull = problems.columns.against(problems.targets * problems.weights[:, None])
            sums = problems.design.reduce(pull).abs().mean((0, 2)).tolist()
        numbers = [*problems.epsilon, *problems.ridge, *problems.samples, *sums]
        return text, torch.tensor(numbers, dtype=torch.float64, device="cpu")
