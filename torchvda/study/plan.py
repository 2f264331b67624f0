"""What a study is asked to do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from torchvda.core.types import ClassWeights
from torchvda.optim.solve import Algorithm, resolve_algorithm


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The settings of a study beyond those of its head. Most are those of ``cross_validate``.

    Attributes:
        validates: Whether to cross-validate.
        sizes: The sizes to validate: a list, ``"all"``, ``"largest"``, None for the ladder, or
            ``"auto"`` for as much of it as helps.
        rough: Whether cross validation may compute in float32, whatever the head's dtype.
        may_be_empty: Whether that ladder has the model with no features.
        compact: Whether to fit the compact model, whatever ``rule`` says.
        outer_folds: The number of folds of a nested cross validation, if there is to be one.
        permutations: The number of shuffles of the labels.
        subsamples: The number of halves of stability selection.
        threshold: The share of them that makes a feature stable.
        path: Other sizes to fit: as ``sizes``, True for the ladder, or ``"auto"`` for those that
            were validated.
        pos_label: The positive one of two classes.
        sensitivity: The share of its rows that the threshold is to call.
        compare: The features of another panel, to score beside one of ours of that size.
    """

    class_weight: ClassWeights = None
    algorithm: Algorithm = None
    validates: bool = False
    sizes: Any = None
    rough: bool = False
    may_be_empty: bool = True
    epsilons: Any = None
    ridges: Any = None
    bandwidths: Any = None
    criterion: str = "error"
    rule: str = "min"
    compact: bool = False
    outer_folds: int | None = None
    permutations: int = 0
    subsamples: int = 0
    threshold: float = 0.75
    path: Any = False
    pos_label: Any = None
    sensitivity: float | None = None
    compare: Sequence[str] = ()
    seed: int = 0
    memory: int | None = None

    def __post_init__(self) -> None:
        resolve_algorithm(self.algorithm)

    @property
    def final_rule(self) -> str:
        """The rule that chooses the model to fit."""
        return "one_se" if self.compact else self.rule

    @property
    def fit_options(self) -> dict[str, Any]:
        """The keyword arguments that every fit takes."""
        return {"class_weight": self.class_weight, "algorithm": self.algorithm}
