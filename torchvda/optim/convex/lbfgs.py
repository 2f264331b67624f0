"""Limited-memory BFGS for many small convex problems at once.

Started from the MM step ``H^-1 g``, it learns how much flatter the objective is than the
surrogate. Each problem's iterates are its own: neither they nor the moment that it stops depend
on the rest of the batch.
"""

from dataclasses import dataclass, fields
from typing import Protocol, Self

import torch
from torch import Tensor

_MEMORY = 8
#: A step this much shorter than proposed that still fails has met the limit of rounding.
_SHORTEST = 1e-4
#: How many times its estimated remaining decrease a problem is granted before it is given up.
_BENEFIT_OF_DOUBT = 2.0
#: Finished problems leave the batch once their evaluations would touch this many numbers.
_WORTH_NARROWING = 150_000
_PER_PROBLEM = "x value gradient W Y sy scale length slope bound target"


class Smooth(Protocol):
    """P convex functions of vectors, held as shape ``(P, 1, d)``."""

    @property
    def cost(self) -> int:
        """Roughly how many numbers the evaluation of one function touches."""

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values ``(P, 1, 1)`` and the gradients."""

    def precondition(self, gradient: Tensor) -> Tensor:
        """Apply an estimate of the inverse Hessian. Coordinates that it zeroes never move."""

    def take(self, functions: list[int], /) -> Self:
        """Return some of the functions."""


@dataclass(frozen=True)
class Stop:
    """When a problem is finished: once it expects less than ``relative * value + absolute``.

    Attributes:
        iterations: The most steps to try.
        relative: The relative tolerance.
        absolute: The absolute one, or one a problem.
        target: Values to beat. A problem that is unlikely to is given up.
    """

    iterations: int
    relative: float = 0.0
    absolute: Tensor | float = 0.0
    target: Tensor | None = None


@dataclass(frozen=True)
class Minimum:
    """Where each problem stopped, whether of its own accord, and its preconditioner's scale."""

    x: Tensor
    value: Tensor
    gradient: Tensor
    finished: Tensor
    scale: Tensor

    def take(self, index: Tensor) -> "Minimum":
        """Return some of the problems."""
        return Minimum(*(getattr(self, f.name).index_select(0, index) for f in fields(self)))

    def update(self, index: Tensor, newer: "Minimum") -> "Minimum":
        """Return a copy in which the problems at ``index`` are replaced."""
        pairs = ((getattr(self, f.name), getattr(newer, f.name)) for f in fields(self))
        return Minimum(*(old.index_copy(0, index, new) for old, new in pairs))


class Iterate:
    """The state of the iteration. No method of it reads a value on the host.

    The inverse Hessian estimate is ``(I - W'Y) scale H0 (I - Y'W) + W' diag(sy) W``. The rows of
    Y are changes of gradient, and those of W the steps, each made conjugate to the later ones.
    This equals the two-loop recursion in a fixed, small number of products.
    """

    def __init__(
        self, function: Smooth, start: Tensor | Minimum, stop: Stop, scale: Tensor | None
    ) -> None:
        self.target = stop.target
        self.relative = stop.relative
        if isinstance(start, Minimum):
            self.x, self.value, self.gradient = start.x, start.value, start.gradient
        else:
            self.x = start
            self.value, self.gradient = function(start)
        P, _, d = self.x.shape
        self.W, self.Y = self.x.new_zeros(2, P, _MEMORY, d)
        self.sy = self.x.new_zeros(P, 1, _MEMORY)
        #: The share of the proposed step to take; zero once a problem has finished.
        self.length = torch.ones_like(self.value)
        self.scale = self.length if scale is None else scale
        #: The derivative along the whole proposed step: minus twice the expected decrease.
        self.slope = self.length
        self.bound = self.length * (-2 * stop.absolute)

    def inverse_hessian_times(self, function: Smooth, vector: Tensor) -> Tensor:
        """Apply the estimate of the inverse Hessian."""
        along_steps = torch.bmm(vector, self.W.mT)
        rest = torch.baddbmm(vector, along_steps, self.Y, alpha=-1)
        scaled = function.precondition(rest) * self.scale
        correction = torch.baddbmm(along_steps * self.sy, scaled, self.Y.mT, alpha=-1)
        return torch.baddbmm(scaled, correction, self.W)

    def direction(self, function: Smooth) -> Tensor:
        """Return the next step, which is zero for problems that have finished."""
        step = -self.inverse_hessian_times(function, self.gradient)
        self.slope = _dot(self.gradient, step)
        going = torch.add(self.slope, self.value, alpha=2 * self.relative) < self.bound
        if self.target is not None:
            going &= torch.add(self.value, self.slope, alpha=_BENEFIT_OF_DOUBT / 2) < self.target
        self.length = torch.threshold(self.length, _SHORTEST, 0).mul_(going)
        return step.mul_(self.length)

    def advance(self, function: Smooth, step: Tensor, slot: int) -> None:
        """Try the step. Its curvature is remembered even where it is refused."""
        x = self.x + step
        value, gradient = function(x)
        sy = self._remember(function, step, gradient - self.gradient, slot)
        # By convexity, still going downhill proves a decrease that rounding may hide.
        final_slope = torch.addcmul(sy, self.slope, self.length)
        better = (value < self.value) | final_slope.signbit()
        self.x = torch.where(better, x, self.x)
        self.value = torch.where(better, value, self.value)
        self.gradient = torch.where(better, gradient, self.gradient)
        self.length = torch.where(better, self.length.sign(), self.length / 2)

    def _remember(self, function: Smooth, s: Tensor, y: Tensor, slot: int) -> Tensor:
        """Store a step and its change of gradient, and return their inner product."""
        sy = _dot(s, y)
        # A step that met no curvature leaves no trace.
        conjugate = s / torch.threshold(sy, 1e-30, torch.inf)
        self.W.addcmul_(torch.bmm(y, self.W.mT).mT, conjugate, value=-1)
        self.W.narrow(1, slot, 1).copy_(conjugate)
        self.Y.narrow(1, slot, 1).copy_(y)
        self.sy.narrow(2, slot, 1).copy_(sy)
        scale = (sy / _dot(y, function.precondition(y))).nan_to_num_(0, 0)
        self.scale = torch.where(scale > 0, scale, self.scale)
        return sy

    def narrow(self, index: Tensor) -> None:
        """Keep only some problems."""
        for name in _PER_PROBLEM.split():
            if (tensor := getattr(self, name)) is not None:
                setattr(self, name, tensor.index_select(0, index))

    def result(self) -> Minimum:
        """Return the best points so far."""
        return Minimum(self.x, self.value, self.gradient, ~self.length.view(-1).bool(), self.scale)


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(-1, keepdim=True)


def check_interval(device: torch.device) -> int:
    """Return how many iterations pass between looks at which problems have finished."""
    return 1 if device.type == "cpu" else 4


def minimize(
    function: Smooth, start: Tensor | Minimum, stop: Stop, scale: Tensor | None = None
) -> Minimum:
    """Minimize each function.

    Args:
        function: The batch of functions.
        start: Starting points, or where an earlier run on the same functions stopped.
        stop: When to stop.
        scale: How much the preconditioner is known to be off, from a similar problem.
    """
    state = Iterate(function, start, stop, scale)
    device = state.x.device
    interval = check_interval(device)
    # Once finished problems have left the batch: all results, and the places of those that stay.
    whole: Minimum | None = None
    places = list(range(len(state.x)))

    def merged() -> Minimum:
        part = state.result()
        return part if whole is None else whole.update(torch.tensor(places, device=device), part)

    for iteration in range(stop.iterations + 1):
        step = state.direction(function)
        if iteration == stop.iterations:
            break
        if iteration % interval == 0:
            going = [i for i, length in enumerate(state.length.view(-1).tolist()) if length]
            if not going:
                break
            idle = len(places) - len(going)
            if idle >= len(places) / 4 and idle * function.cost >= _WORTH_NARROWING:
                whole = merged()
                function = function.take(going)
                places = [places[i] for i in going]
                index = torch.tensor(going, device=device)
                step = step[index]
                state.narrow(index)
        state.advance(function, step, iteration % _MEMORY)
    return merged()
