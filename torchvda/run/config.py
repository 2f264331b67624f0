"""The settings of a run, with the keys of ``conf/``. They are checked before torch is loaded.

What the head, the solver and the data check by themselves, such as epsilon, is not repeated here.
"""

from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Literal

from torchvda.core.errors import InputError
from torchvda.run import rules
from torchvda.run.rules import Group, at_least, key, one_of

Grid = list[float | str] | None


def as_names(value: Any) -> list[str]:
    """Return a list of names, which a config may give as one name or as numbers."""
    return [] if value is None else [*map(str, value if isinstance(value, list) else [value])]


@dataclass(frozen=True)
class FeaturesConfig(Group):
    """What the models that choose features share. Features are named as in the data."""

    prefix: ClassVar[str] = "model."
    name: str
    feature_scale: str = key("linear", rules.SCALE)
    keep: Any = field(default_factory=list)
    groups: dict[str, list[Any]] | None = key(None, rules.GROUPS)
    k_per_group: int | dict[str, int] | None = key(None, rules.GROUP_LIMITS)

    def head_settings(self) -> dict[str, Any]:
        """Return the arguments for ``make_head``. A name such as 12 is no index here."""
        groups = {group: list(map(str, of)) for group, of in (self.groups or {}).items()}
        settings = {name: value for name, value in asdict(self).items() if name != "name"}
        return settings | {"keep": as_names(self.keep), "groups": groups}


@dataclass(frozen=True)
class LinearConfig(FeaturesConfig):
    """``model=linear``."""

    name: str = "linear"
    per_class: bool = key(False, rules.FLAG)
    max_features: int | None = key(None, at_least(1))
    nonnegative: bool = key(False, rules.FLAG)


@dataclass(frozen=True)
class NonlinearConfig(FeaturesConfig):
    """``model=nonlinear``."""

    name: str = "nonlinear"
    max_centers: int | None = None


@dataclass(frozen=True)
class KernelConfig(Group):
    """``model=kernel``."""

    prefix: ClassVar[str] = "model."
    name: str = "kernel"
    feature_scale: str = key("linear", rules.SCALE)
    kernel: str = "rbf"
    bandwidth: float | str = "median"
    degree: int = 3
    max_candidates: int = 2000

    def head_settings(self) -> dict[str, Any]:
        """Return the arguments for ``make_head``."""
        return {name: value for name, value in asdict(self).items() if name != "name"}


@dataclass(frozen=True)
class TunedConfig(Group):
    """``optimizer=tuned``: the fields of ``Annealing``."""

    prefix: ClassVar[str] = "optimizer."
    name: str = "tuned"
    rho_init: float = 0.25
    rho_factor: float = 2.0
    rho_max: float = 32.0
    updates: int = 2
    exchanges: bool = True


@dataclass(frozen=True)
class PaperConfig(Group):
    """``optimizer=paper_svd`` or ``paper_sd``: the fields of ``Algorithm1``."""

    prefix: ClassVar[str] = "optimizer."
    name: str = "paper_svd"
    update: str = "svd"
    rho_init: float = 1.0
    rho_factor: float = 1.2
    rho_max: float = 1e8
    max_outer: int = 100
    max_inner: int = 10_000
    nesterov_after: int = 100
    gradient_tol: float = 1e-3
    distance_tol: float = 1e-3
    progress_tol: float = 0.0


@dataclass(frozen=True)
class SelectionConfig(Group):
    """Cross validation and stability selection."""

    prefix: ClassVar[str] = "selection."
    folds: int | None = key(None, at_least(2))
    repeats: int | str = key(5, rules.REPEATS)
    sizes: list[int] | str | None = key(None, rules.SIZES)
    rule: str = key("min", one_of("min", "one_se"))
    criterion: str = key("error", one_of("error", "balanced"))
    epsilons: Grid = key(None, rules.GRID)
    ridges: Grid = key(None, rules.GRID)
    bandwidths: Grid = key(None, rules.GRID)
    validate: bool = key(False, rules.FLAG)
    outer_folds: int | None = key(None, rules.OUTER_FOLDS)
    permutations: int = key(0, at_least(0))
    memory_gb: float | None = key(None, rules.POSITIVE)
    jobs: int = key(1, at_least(1))
    job: int = key(0, at_least(0))
    subsamples: int = key(0, at_least(0))
    threshold: float = key(0.75, rules.MAJORITY)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.repeats, int) and self.jobs > self.repeats:
            raise InputError(
                f"selection.jobs={self.jobs} is more than selection.repeats={self.repeats}"
            )
        if self.job >= self.jobs:
            raise InputError(f"selection.job={self.job} must be below selection.jobs={self.jobs}")

    @property
    def memory_bytes(self) -> int | None:
        """What one batch of fits may use."""
        return None if self.memory_gb is None else max(int(self.memory_gb * 1e9), 1)


@dataclass(frozen=True)
class TrainerConfig(Group):
    """Where the run computes."""

    prefix: ClassVar[str] = "trainer."
    accelerator: str = key("cpu", one_of("cpu", "cuda", "gpu", "mps", "auto"))
    devices: int = key(1, at_least(1))
    num_nodes: int = key(1, at_least(1))
    dtype: str = key("float32", one_of("float32", "float64"))
    threads: int | None = key(None, at_least(1))
    checkpoint_seconds: float = key(60, rules.NUMBER)
    timeout_seconds: float = key(600, rules.POSITIVE)
    start_method: Literal["spawn", "fork"] = key("spawn", one_of("spawn", "fork"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.accelerator == "mps" and self.dtype == "float64":
            raise InputError("Apple's GPU (MPS) has no float64; use trainer.dtype=float32")


@dataclass(frozen=True, kw_only=True)
class RunConfig(Group):
    """Everything that a run is asked for; docs/commands.md describes each key.

    ``dataset`` holds the arguments of ``load_dataset``, and ``logger`` those of the Lightning
    logger that its ``_target_`` names.

    Example:
        >>> RunConfig(dataset={"name": "iris"}, k=[1, 2]).cross_validates
        True
    """

    k: int | list[int] | str = key("auto", rules.K)
    epsilon: float | str = "auto"
    ridge: float | str = "auto"
    readout: str = key("softmax", one_of("softmax", "vertex"))
    class_weight: str | dict[Any, float] | None = key(None, rules.CLASS_WEIGHT)
    pos_label: Any = None
    sensitivity: float | None = key(None, rules.SHARE)
    compare: Any = field(default_factory=list)
    skip_absent: bool = key(False, rules.FLAG)
    path: bool | list[int] | str = key("auto", rules.PATH)
    seed: int = key(0, rules.SEED)
    report: bool = key(True, rules.FLAG)
    dataset: dict[str, Any]
    model: LinearConfig | NonlinearConfig | KernelConfig = field(default_factory=LinearConfig)
    optimizer: TunedConfig | PaperConfig = field(default_factory=TunedConfig)
    selection: SelectionConfig = field(default_factory=SelectionConfig)
    trainer: TrainerConfig = field(default_factory=TrainerConfig)
    logger: dict[str, Any] = field(default_factory=lambda: {"_target_": None})

    def __post_init__(self) -> None:
        super().__post_init__()
        selection, kernel = self.selection, self.model.name == "kernel"
        if selection.jobs > 1 and not self.cross_validates:
            raise InputError("selection.jobs splits a cross validation: add k=auto")
        if selection.bandwidths and not kernel:
            raise InputError("selection.bandwidths applies to model=kernel only")
        if self.compare and kernel:
            raise InputError("compare applies to features, not to model=kernel")
        if selection.subsamples and kernel:
            raise InputError("selection.subsamples applies to features, not to model=kernel")
        if self.trainer.devices * self.trainer.num_nodes == 1:
            return
        if self.model.name != "linear":
            raise InputError(
                f"model={self.model.name} cannot be fitted on sharded rows; use one device"
            )
        resamples = selection.subsamples, selection.outer_folds, self.sensitivity, self.compare
        if self.cross_validates or any(resamples):
            raise InputError(
                "sharded rows serve one fit and no cross validation: give k a number, or split "
                "the cross validation across jobs with selection.jobs"
            )

    @property
    def cross_validates(self) -> bool:
        """Whether the run has anything to choose, or is asked for a validation error."""
        selection = self.selection
        tunes = selection.epsilons or selection.ridges or selection.bandwidths
        asked = selection.validate or selection.permutations > 0
        return self.k in ("auto", "compact") or isinstance(self.k, list) or bool(tunes) or asked

    def to_dict(self) -> dict[str, Any]:
        """Return plain values, as ``config.yaml`` holds them."""
        return asdict(self)
