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
_BENEFIT_OF_DOUBT = 3.0


class Smooth(Protocol):
    """P convex functions of vectors, held as shape ``(P, 1, d)``."""

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values ``(P, 1, 1)`` and the gradients."""

    def precondition(self, gradient: Tensor) -> Tensor:
        """Apply an estimate of the inverse Hessian. Coordinates that it zeroes never move."""

    def take(self, problems: list[int]) -> Self:
        """Return some of the functions."""


@dataclass(frozen=True)
class Minimum:
    """Where each problem stopped, and whether it stopped of its own accord."""

    x: Tensor
    value: Tensor
    gradient: Tensor
    finished: Tensor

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
        self, function: Smooth, x: Tensor, floor: Tensor | float, target: Tensor | None
    ) -> None:
        self.x, self.target = x, target
        self.value, self.gradient = function(x)
        self.bound = torch.full_like(self.value, -2) * floor
        self.W, self.Y = x.new_zeros(2, len(x), _MEMORY, x.shape[-1])
        self.sy = x.new_zeros(len(x), 1, _MEMORY)
        self.scale = torch.ones_like(self.value)
        #: The share of the proposed step to take; zero once a problem has finished.
        self.length = torch.ones_like(self.value)

    def direction(self, function: Smooth, tolerance: float) -> Tensor:
        """Return the next step, which is zero for problems that have finished."""
        a = torch.bmm(self.gradient, self.W.mT)
        r = function.precondition(torch.baddbmm(self.gradient, a, self.Y, alpha=-1)) * self.scale
        step = torch.baddbmm(
            r, torch.baddbmm(a * self.sy, r, self.Y.mT, alpha=-1), self.W, beta=-1, alpha=-1
        )
        # Twice the decrease that the quadratic model still expects, with a minus sign.
        slope = (self.gradient * step).sum(-1, keepdim=True)
        going = torch.add(slope, self.value, alpha=2 * tolerance) < self.bound
        if self.target is not None:
            going &= torch.add(self.value, slope, alpha=_BENEFIT_OF_DOUBT / 2) < self.target
        self.length = torch.threshold(self.length, _SHORTEST, 0).mul_(going)
        return step.mul_(self.length)

    def advance(self, function: Smooth, step: Tensor, slot: int) -> None:
        """Try the step. Its curvature is remembered even where it is refused."""
        x = self.x + step
        value, gradient = function(x)
        y = gradient - self.gradient
        sy = (step * y).sum(-1, keepdim=True)
        curved = sy > 1e-30
        w = step * torch.where(curved, sy.reciprocal(), 0)
        self.W.baddbmm_(torch.bmm(y, self.W.mT).mT, w, alpha=-1)
        self.W.narrow(1, slot, 1).copy_(w)
        self.Y.narrow(1, slot, 1).copy_(y)
        self.sy.narrow(2, slot, 1).copy_(sy)
        yy = (y * function.precondition(y)).sum(-1, keepdim=True)
        self.scale = torch.where(curved, sy / yy.clamp_min_(1e-30), self.scale)

        # By convexity, still going downhill proves a decrease that rounding may hide.
        better = (value < self.value) | ((gradient * step).sum(-1, keepdim=True) < 0)
        self.x = torch.where(better, x, self.x)
        self.value = torch.where(better, value, self.value)
        self.gradient = torch.where(better, gradient, self.gradient)
        self.length = torch.where(better, self.length.sign(), self.length * 0.5)

    def narrow(self, index: Tensor) -> None:
        """Keep only some problems."""
        for name, tensor in vars(self).items():
            if tensor is not None:
                setattr(self, name, tensor.index_select(0, index))

    def result(self) -> Minimum:
        """Return the best points so far."""
        return Minimum(self.x, self.value, self.gradient, self.length.view(-1) == 0)


def check_interval(device: torch.device) -> int:
    """Return how many iterations pass between looks at which problems have finished."""
    return 1 if device.type == "cpu" else 4


def minimize(
    function: Smooth,
    x: Tensor,
    tolerance: float,
    max_iterations: int,
    *,
    floor: Tensor | float = 0.0,
    target: Tensor | None = None,
    cost: int = 0,
) -> Minimum:
    """Minimize each function until its expected decrease is below ``tolerance * value + floor``.

    Args:
        function: The batch of functions.
        x: Starting points.
        tolerance: The relative tolerance.
        max_iterations: The most steps to try.
        floor: The absolute tolerance.
        target: Give a problem up once it is unlikely to get below this value.
        cost: Roughly how many numbers one problem's evaluation touches. It decides when
            removing the finished problems from the batch pays.
    """
    state = Iterate(function, x, floor, target)
    whole: Minimum | None = None
    index = torch.arange(len(x), device=x.device)
    interval = check_interval(x.device)
    for iteration in range(max_iterations + 1):
        step = state.direction(function, tolerance)
        if iteration == max_iterations:
            break
        if iteration % interval == 0:
            going = [i for i, length in enumerate(state.length.view(-1).tolist()) if length]
            idle = len(step) - len(going)
            if not going:
                break
            if idle * 5 >= len(step) and idle * cost >= 100_000:
                whole = state.result() if whole is None else whole.update(index, state.result())
                keep = index.new_tensor(going)
                function, index, step = function.take(going), index[keep], step[keep]
                state.narrow(keep)
        state.advance(function, step, iteration % _MEMORY)
    return state.result() if whole is None else whole.update(index, state.result())
