"""Many fits on one X at once: folds, replicates, subsamples and grids of settings."""

from collections.abc import Sequence

from torch import Tensor

from torchvda.core.design.interface import Design
from torchvda.core.design.wrap import as_design
from torchvda.core.precision import precise, precise_device, solver_mode
from torchvda.core.types import Labels, Matrix
from torchvda.core.weights import class_indices
from torchvda.nn.base import VDAModule
from torchvda.nn.joint_fits import JointFits, JointSolve
from torchvda.nn.separate_fits import SeparateFits
from torchvda.optim.defaults import Hyperparameter
from torchvda.optim.search.finish import BATCH_ELEMENTS
from torchvda.optim.search.plan import make_plan
from torchvda.optim.solve import Algorithm

# A pickled path of an earlier release names these.
BatchFits = JointFits
Part = JointSolve


def bytes_per_problem(head: VDAModule, n_rows: int, sizes: Sequence[int], design: Design) -> int:
    """Estimate the memory that one more problem adds to a batch."""
    sparsity, c = head.sparsity(n_rows), head.num_classes
    p, supports = len(sparsity.units.kept), sparsity.supports(c)
    plan = make_plan(sparsity, n_rows, c, sizes)
    widths = [sparsity.units.most_columns(2 * s.working_set + 60) for s in plan if s.has_gram]
    pool, is_wide = max(widths, default=0), not all(stage.has_gram for stage in plan)
    held = head.held_numbers(design, p if is_wide else min(p, supports * pool))
    screening = 3 * p * (c + min(pool, 256))
    metrics = 8 * max(min(4 * supports * pool**2, BATCH_ELEMENTS), supports * pool**2)
    iterates = 24 * c * max(min(len(sizes), 32) * pool, p * is_wide)
    results = 2 * c * sum(min(p, 2 * k + 20) for k in sizes) + 4 * c * n_rows
    return (held + screening + metrics + iterates + results) * head.vertices.element_size()


def fit_batch(
    head: VDAModule,
    X: Matrix,
    y: Labels,
    weights: Tensor,
    sizes: Sequence[int],
    *,
    algorithm: Algorithm = None,
    readout: bool = True,
    only_scored: bool = False,
    **tuned: Sequence[Hyperparameter],
) -> JointFits | SeparateFits:
    """Fit a path for each row of weights. It never warns; see ``converged``.

    Each problem takes its standardization, its ``"auto"`` values and its kernel basis from its
    own rows of positive weight, and gets the model that a fit on those alone would.

    Args:
        head: Gives the settings, device and dtype; it is not changed.
        X: Features, shape ``(n, p)``.
        y: Class indices.
        weights: Shape ``(G, n)``.
        sizes: From :func:`resolve_sizes`.
        algorithm: Settings of Algorithm 1, which takes the problems one by one.
        readout: Whether to fit the softmax readouts.
        only_scored: Whether the models will not be handed out, and may be a little less exact.
        **tuned: One ``epsilon``, ``ridge`` or ``bandwidth`` a problem, instead of the head's.
    """
    head.check_algorithm(algorithm)
    device = head.vertices.device
    with solver_mode(device):
        design, labels = as_design(X, device), class_indices(y, head.num_classes, device)
        weights = precise(weights).to(precise_device(device))
        head.check_rows(design, labels)
        offsets = head.find_offsets(design, weights)
        design = head.on_scale(design, offsets)
    if offsets is not None:
        head = head.with_k(None)
        head.take_offsets(offsets)
    return head.fit_batch(
        design, labels, weights, tuple(sizes), algorithm, readout, only_scored, **tuned
    )
