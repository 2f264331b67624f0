"""Repeated cross validation over sizes and settings: the paper's Algorithm 2."""

import itertools
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from torchvda.core.checks import is_whole
from torchvda.core.errors import ConvergenceWarning, InputError
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.nn.base import VDAModule
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.schedule import Annealing
from torchvda.optim.solve import SOLVER_VERSION, Algorithm, remedy, resolve_algorithm
from torchvda.selection.batch import bytes_per_problem
from torchvda.selection.budget import BatchRunner, batch_size
from torchvda.selection.digest import digest
from torchvda.selection.resampling import Paths, Resampler
from torchvda.selection.result import CRITERIA, RULES, CVResult, Setting
from torchvda.selection.sizes import resolve_sizes
from torchvda.selection.splits import check_folds, fewest_training_rows
from torchvda.selection.store import merge, read_replicate, replicate_file, save_replicate

Grid = Sequence[float | str] | None
#: How many of its masks a projection is known by.
_PROBES = 32


def cross_validate(
    head: VDAModule,
    X: Matrix,
    y: Labels,
    folds: Sequence[Sequence[tuple[Any, Any]]],
    sizes: Sequence[int] | str | None = None,
    sample_weight: Weights = None,
    *,
    class_weight: ClassWeights = None,
    test: tuple[Any, Any] | tuple[Any, Any, Any] | None = None,
    imputed: Matrix = None,
    epsilons: Grid = None,
    ridges: Grid = None,
    bandwidths: Grid = None,
    criterion: str = "error",
    rule: str = "min",
    algorithm: Algorithm = None,
    memory: int | None = None,
    replicates: Iterable[int] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> CVResult:
    """Fit a path on every fold of every replicate and score each size.

    The final model is ``head.with_k(best.k, **best.setting.changes()).fit(X, y)``, where
    ``best`` is the result's.

    Args:
        head: Any head. It gives the settings, device and dtype. It is
            not changed, and its k is ignored.
        X: The rows to cross-validate on, without the test rows.
        y: Their class indices.
        folds: For each replicate, its ``(training rows, validation rows)`` index pairs.
        sizes: The values of k: a list, ``"all"``, or by default the ladder.
        sample_weight: One weight a row, for fitting and for the errors.
        class_weight: ``"balanced"`` or one weight a class, for fitting only.
        test: ``(X, y)`` or ``(X, y, sample_weight)`` of rows that are only scored.
        imputed: A boolean matrix like X that marks the cells that were missing. Each fold then
            fills them with the means of its own training rows.
        epsilons: Values of epsilon to tune over.
        ridges: Values of the ridge to tune over.
        bandwidths: Kernel bandwidths to tune over.
        criterion: ``"error"``, or ``"balanced"`` for the mean of the classes' errors.
        rule: ``"min"``, or ``"one_se"`` for the smallest k within a standard error of it.
        algorithm: An ``Annealing`` for the default solver, or an ``Algorithm1``.
        memory: Bytes that one batch of fits may use.
        replicates: The replicates to compute, best a contiguous range; by default all.
        checkpoint: A folder where each finished replicate is saved and looked for first.
            Those of an earlier release's solver are computed again, with a warning.
        progress: Called with the paths finished and the paths in all.

    Example:
        >>> import torch
        >>> from torchvda import SparseVDA, cross_validate
        >>> from torchvda.data import make_folds
        >>> y = torch.arange(90) % 3
        >>> X = torch.randn(90, 20) + 9 * torch.eye(20)[7] * y[:, None]
        >>> folds = make_folds(y.numpy(), n_folds=3, repeats=2, seed=0)
        >>> cross_validate(SparseVDA(20, 3), X, y, folds, sizes=[0, 1, 5]).best.k
        1
    """
    for name, value, allowed in (("criterion", criterion, CRITERIA), ("rule", rule, RULES)):
        if value not in allowed:
            raise InputError(f"{name} must be {' or '.join(map(repr, allowed))}, got {value!r}")
    samples = Resampler.of(head, X, y, sample_weight, imputed)
    checked = check_folds(folds, samples.y, samples.weight)
    study = Paths(
        head=head,
        samples=samples,
        test=None if test is None else _test_samples(head, test),
        folds=checked,
        settings=_grid(head, epsilon=epsilons, ridge=ridges, bandwidth=bandwidths),
        sizes=resolve_sizes(head, sizes, fewest_training_rows(checked, samples.weight)),
        class_weight=class_weight,
        criterion=criterion,
        algorithm=resolve_algorithm(algorithm),
    )
    wanted = _wanted(replicates, len(checked))
    folder, name = None if checkpoint is None else Path(checkpoint), ""
    done: dict[int, CVResult] = {}
    if folder is not None:
        paper = algorithm if isinstance(algorithm, Algorithm1) else None
        choices = study.settings, study.sizes, class_weight, criterion, rule, paper
        name = digest(X, samples.y, samples.weight, test, checked, _identity(head), choices)
        name = name if samples.gaps is None else digest(name, imputed)
        *earlier, name = _names_by_solver(name, study.algorithm)
        folder.mkdir(parents=True, exist_ok=True)
        files = {r: replicate_file(folder, name, r) for r in wanted}
        done = {r: read_replicate(file) for r, file in files.items() if file.exists()}
        outdated = (replicate_file(folder, old, r) for old in earlier for r in files.keys() - done)
        if any(file.exists() for file in outdated):
            warnings.warn(
                "An earlier release saved replicates of this study with another solver. They are "
                "computed again, so that one solver makes the whole result.",
                stacklevel=2,
            )

    result_of = partial(
        CVResult,
        sizes=study.sizes,
        settings=study.settings,
        total_replicates=len(checked),
        criterion=criterion,
        rule=rule,
        readout=head.readout,
        num_features=len(samples.y) if head.unit == "samples" else head.in_features,
        test_error=None,
        study=name,
    )
    missing = [r for r in wanted if r not in done]
    for r, arrays in _compute(study, missing, len(done), memory, progress):
        done[r] = result_of(replicates=(r,), **arrays)
        if folder is not None:
            save_replicate(done[r], folder)
    result = merge(done.values())
    warn_unconverged_share(int((~result.converged).sum()), result.converged.size, algorithm)
    return result


def _compute(
    study: Paths,
    missing: list[int],
    saved: int,
    memory: int | None,
    progress: Callable[[int, int], object] | None,
) -> Iterable[tuple[int, dict[str, Any]]]:
    """Yield each missing replicate with its arrays, as soon as its block has been fitted.

    Rounding can depend on which problems share a batch. So the blocks are fixed by the study, and
    a block is fitted whole even if only some of its replicates are missing.
    """
    head, design, each = study.head, study.samples.design, study.per_replicate
    cost = bytes_per_problem(head, design.n_rows, study.sizes, design)
    # Algorithm 1 gains nothing from company, and takes long enough to report on each path.
    is_alone = isinstance(study.algorithm, Algorithm1)
    size = 1 if is_alone else batch_size(cost, design.device, memory)
    batches, total = BatchRunner(size), len(study.folds)
    span = batches.replicates_per_block(total, each)
    finished, paths = saved * each, (saved + len(missing)) * each
    report = progress or (lambda finished, paths: None)
    report(finished, paths)
    for block, group in itertools.groupby(missing, lambda r: r // span):
        members, first = list(group), block * span
        problems, parts = range(first * each, min(first + span, total) * each), []
        for batch, arrays in batches.run(study.evaluate, problems):
            parts.append(arrays)
            finished += sum(g // each in members for g in batch)
            if batch.stop < problems.stop:
                report(finished, paths)
        shape = -1, len(study.folds[0]), len(study.settings)
        joined = {
            name: np.concatenate([part[name] for part in parts]).reshape(*shape, *array.shape[1:])
            for name, array in parts[0].items()
        }
        for r in members:
            yield r, {name: array[r - first, None] for name, array in joined.items()}
        report(finished, paths)


def _names_by_solver(name: str, algorithm: Annealing | Algorithm1) -> list[str]:
    """Return a study's name under each version of its solver, with today's last.

    The first version had no settings and left no mark in the name. Algorithm 1 has no other.
    """
    if isinstance(algorithm, Algorithm1):
        return [name]
    return [name, *(digest(name, version, algorithm) for version in range(2, SOLVER_VERSION + 1))]


def _identity(head: VDAModule) -> dict[str, Any]:
    """Return what distinguishes one head's fits from another's."""
    settings = {**head.settings(), "k": None, "dtype": head.vertices.dtype}
    settings |= {"sketch": True} if head.is_sketch else {}
    if callable(settings.get("kernel")):
        # Functions of one name can differ, so the kernel is known by some of its values.
        probe = head.vertices.new_tensor(np.random.default_rng(0).random((3, head.in_features)))
        settings["kernel"] = [
            f"{x:.4g}" for x in settings["kernel"](probe, probe).flatten().tolist()
        ]
    if "projection" in settings:
        # Likewise, by what it keeps of some squared norms of all magnitudes.
        exponents = np.random.default_rng(0).uniform(-8, 2, (_PROBES, head.in_features))
        settings["projection"] = settings["projection"](head.vertices.new_tensor(10**exponents))
    return settings


def _test_samples(head: VDAModule, test: tuple[Any, ...]) -> Resampler:
    if not isinstance(test, tuple | list) or len(test) not in (2, 3):
        raise InputError("test must be (X, y) or (X, y, sample_weight)")
    try:
        return Resampler.of(head, *test)
    except InputError as error:
        raise InputError(f"in the test rows, {error}") from None


def _grid(head: VDAModule, **grids: Any) -> tuple[Setting, ...]:
    """Return every combination of the values, each checked as the head checks its own."""
    axes = []
    for name, values in grids.items():
        if values is None:
            axes.append([None])
            continue
        if name == "bandwidth" and getattr(head, "kernel", None) != "rbf":
            raise InputError("bandwidths can be tuned only for a model with the rbf kernel")
        listed = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
        if not listed:
            raise InputError(f"{name}s must hold at least one value")
        checked = [getattr(head.with_k(None, **{name: value}), name) for value in listed]
        axes.append(list(dict.fromkeys(checked)))
    return tuple(Setting(*values) for values in itertools.product(*axes))


def _wanted(replicates: Iterable[int] | None, total: int) -> list[int]:
    wanted = list(range(total) if replicates is None else replicates)
    if not wanted or not all(is_whole(r, 0) and r < total for r in wanted):
        raise InputError(f"replicates must be one or more of 0 to {total - 1}, got {wanted}")
    return sorted(set(map(int, wanted)))


def warn_unconverged_share(unconverged: int, fits: int, algorithm: Algorithm) -> None:
    """Say, once for all the fits of a resampling, how many ran out of iterations."""
    if unconverged:
        warnings.warn(
            f"{unconverged} of {fits} resampled fits did not converge; {remedy(algorithm)}",
            ConvergenceWarning,
            stacklevel=3,
        )
