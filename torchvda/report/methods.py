"""The methods paragraph, which can go into a paper."""

import platform
from collections.abc import Iterator

import numpy as np
import torch

from torchvda._version import __version__
from torchvda.core.notes import Concern
from torchvda.core.wording import counted
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.report.content import READOUT_NAMES, listed, percent
from torchvda.study.record import Record

_NAMED = 12
_LOSSES = {"dead zone": "the dead-zone loss", "log": "the readout's log loss"}
_EFFECTIVE = "by Korn and Graubard's effective sample size and widened by one worst-case group"


def methods(record: Record) -> str:
    """Return what was done, with the versions that did it."""
    versions = (
        f"The analysis used torchvda {__version__} with PyTorch {torch.__version__}, NumPy "
        f"{np.__version__} and Python {platform.python_version()}."
    )
    return " ".join(
        [
            *_model(record),
            *_constraints(record),
            *_inputs(record),
            *_choice(record),
            *_errors(record),
            versions,
        ]
    )


def _model(record: Record) -> Iterator[str]:
    linear = record.description.affine is not None
    kind = "kernel" if record.kernel else "linear" if linear else "nonlinear"
    yield (
        f"A {kind} classifier of {len(record.classes):,} classes was fitted to "
        f"{record.train_rows:,} samples by sparse vertex discriminant analysis (Landeros, Wu and "
        f"Lange), on standardized features, with epsilon {record.summary.epsilon:.3g}, ridge "
        f"penalty {record.summary.ridge:.3g} and the {READOUT_NAMES[record.head.readout]} readout."
    )
    own = "" if record.class_features is None else f", at most {record.k:,} for each class"
    kept = len(record.named(record.support))
    yield f"It uses {kept:,} of {len(record.candidates):,} {record.unit}{own}."
    yield from _selection(record)
    if record.kernel:
        kernel = record.head.settings()["kernel"]
        names = {
            "rbf": f"Gaussian, with bandwidth {record.description.bandwidth:.3g}",
            "poly": f"a polynomial of degree {record.head.settings()['degree']}",
        }
        yield f"The kernel was {names.get(kernel, 'a function given by the user')}."


def _selection(record: Record) -> Iterator[str]:
    """Say how the features were chosen, from the fit's own record of it."""
    recipe = record.summary.recipe
    # The records of earlier releases have no recipe.
    if isinstance(record.plan.algorithm, Algorithm1):
        yield f"The {record.unit} were chosen by Algorithm 1 of that paper."
    elif recipe is not None:
        yield (
            f"The {record.unit} were chosen by proximal distance annealing of "
            f"{_LOSSES[recipe.loss]}, over {counted(recipe.steps, 'value')} of rho."
        )
        if recipe.last_loss is None:
            return
        loss = _LOSSES[recipe.last_loss]
        if recipe.exchanges:
            yield f"Exchanges were then tried, and judged by {loss}."
        if recipe.size > record.k:
            yield f"That model of {recipe.size:,} was pruned to {record.k:,} by {loss}."


def _constraints(record: Record) -> Iterator[str]:
    settings = record.head.settings()
    if keep := record.named(np.array(settings.get("keep") or [], dtype=np.int64)):
        yield f"The model was made to keep {listed(keep, _NAMED)}."
    groups = settings.get("groups")
    if groups is not None and len(set(groups)) < len(record.candidates):
        yield f"Features were chosen in {len(set(groups)):,} given groups."
    if settings.get("k_per_group") is not None:
        yield "The number of features from a group was limited."
    if budget := settings.get("max_features"):
        yield f"All classes together were limited to {counted(budget, 'feature')}."
    if settings.get("projection") is not None:
        yield "The features had to meet a constraint that the user gave as a projection."
    if settings.get("nonnegative"):
        yield "No feature was allowed a negative weight in a class's score."
    weights = record.plan.class_weight
    if isinstance(weights, str):
        yield "Class weights gave every class the same total weight in the fits."
    elif weights is not None:
        pairs = [f"{label}: {float(w):g}" for label, w in zip(record.classes, weights, strict=True)]
        yield f"The fits used class weights ({listed(pairs, _NAMED)})."
    if record.decision is not None and record.decision.threshold is not None:
        yield (
            f"{record.classes[record.decision.positive]!r} was called from a probability of "
            f"{record.decision.threshold:.4g}, which was set on out-of-fold scores for a "
            f"sensitivity of {percent(record.plan.sensitivity)}."
        )
    if record.weighted:
        yield "The samples had weights, which the fits and the errors used."


def _inputs(record: Record) -> Iterator[str]:
    if text := list(record.encoder.categories):
        yield f"Categories ({listed(text, _NAMED)}) were one-hot coded, as one feature each."
    if record.imputed:
        resampled = record.validation is not None or record.nested is not None
        yield f"Missing values were replaced by training means{', within each fold' * resampled}."
    # What else was done to the table has been put into words where it was done.
    yield from (
        note.partition(". ")[0].rstrip(".") + "." for note in record.notes if _changed(note)
    )


def _changed(note: str) -> bool:
    return getattr(note, "concern", None) in (Concern.LEFT_OUT, Concern.REPLACED)


def _choice(record: Record) -> Iterator[str]:
    if (validation := record.validation) is None:
        return
    scheme = record.scheme
    error = "balanced error" if validation.criterion == "balanced" else "error"
    tuned = ["size"] * record.compares_sizes + list(validation.settings[0].changes())
    if not tuned:
        yield f"The model was validated by {scheme}."
        return
    rule = f"the least mean validation {error}"
    if record.plan.final_rule == "one_se":
        rule = f"the smallest model within one standard error of {rule}"
    verb = "were" if len(tuned) > 1 else "was"
    if record.compares_sizes:
        sizes = validation.sizes
        tuned[0] += f" (among {len(sizes)} from {sizes[-1]:,} to {sizes[0]:,})"
    yield f"The {' and '.join(tuned)} {verb} chosen by {scheme}, taking {rule}."


def _errors(record: Record) -> Iterator[str]:
    if (test := record.test) is not None:
        low, high = test.interval
        adjusted = ["weights"] * (test.weight is not None) + ["groups"] * (test.groups is not None)
        kind = f", adjusted for {' and '.join(adjusted)} {_EFFECTIVE}" if adjusted else ""
        how = f" ({record.split})" if record.split not in ("", "no test rows") else ""
        tested = counted(len(test.y), "test sample")
        yield (
            f"On {tested}{how} the error was {percent(test.error)} (95% "
            f"Clopper-Pearson interval {percent(low)} to {percent(high)}{kind}), against "
            f"{percent(test.baseline)} for always naming the largest class."
        )
    if (nested := record.nested) is not None:
        yield (
            f"Repeating the whole procedure within {len(nested.sizes)} outer folds of the "
            f"training samples gave a nested error of {percent(nested.error)}."
        )
    if (control := record.permutation) is not None:
        yield (
            f"A test with {counted(len(control.errors), 'permutation')} of the labels, shuffled "
            f"{control.shuffled}, gave p = {control.p_value:.2g} for the least {control.measure}."
        )
        yield from control.remarks
    if (stability := record.stability) is not None:
        yield f"Stability was measured on {stability.subsamples} random halves of the samples."
