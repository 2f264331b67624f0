"""The classifier for a given k."""

from typing import Any, Self

from torchvda.core.sparsity import Projection
from torchvda.core.types import ClassWeights, Labels, Matrix, Weights
from torchvda.estimator.results import FittedVDA
from torchvda.optim.solve import Algorithm
from torchvda.study.plan import Plan


class VDAClassifier(FittedVDA):
    """Sparse vertex discriminant analysis: a classifier that uses at most k features.

    It standardizes the features itself, and computes in float32 for float32 input and in float64
    for any other. It is also a feature selector. A DataFrame may have gaps, which get the training
    means, and text columns, each of which counts as one feature.

    Args:
        k: The most features to use; with ``feature_groups``, groups; with a kernel, training
            samples. By default, all.
        epsilon: The dead zone's radius: a number, ``"auto"``, ``"max"`` or ``"0.5*max"``.
        ridge: The penalty on standardized slopes, or ``"auto"``.
        feature_scale: ``"linear"``, ``"log"``, ``"log_ratio"`` or ``"auto"``.
        pos_label: The positive one of two classes; by default the second.
        sensitivity: The share of the positive rows that ``predict`` is to find. The threshold is
            set on out-of-fold scores.
        nonlinear: Fit a ``NonlinearVDA``: a kernel model on at most k features.
        kernel: For a model of k samples: ``"rbf"``, ``"poly"`` or a function of two tensors.
        readout: ``"softmax"``, or ``"vertex"`` for the nearest vertex.
        class_weight: ``"balanced"``, or a dict from labels to weights.
        keep: Features that are always kept: indices, names, patterns or ``"@file"``.
        feature_groups: One label a feature; features with the same label count as one.
        k_per_group: The most features to use of a group: one number, or one for each group in
            sorted order of their labels.
        per_class: Give each class its own k features.
        max_features: With ``per_class``, the most features of all classes together.
        nonnegative: With ``per_class``, let a class's score only rise with its features.
        projection: A constraint of your own on a linear model. The function takes a tensor
            ``(..., p)`` with the squared norm of the slopes of each column of X, and returns the
            mask ``(..., p)`` of those to keep. k still bounds their number.
        bandwidth: Of the RBF kernel: a number, ``"median"`` or ``"0.25*median"``.
        degree: Of the polynomial kernel.
        max_candidates: A kernel's samples are chosen among at most this many.
        algorithm: An ``Annealing`` for the default solver, or an ``Algorithm1``.
        device: Where to compute; by default the CPU.
        verbose: Show a progress bar.

    Attributes:
        classes_: The labels, sorted.
        support_: The indices of the kept features; with a kernel, of the kept training rows.
        columns_: The names of the model's columns. They are those of X, but that a text has one
            for each category. Their number is p in the shapes of the coefficients.
        coef_: ``decision_function(X)`` is ``X @ coef_.T + intercept_``. The shape is ``(c, p)``,
            or ``(1, p)`` for two classes. Linear models only. A column with an offset s enters
            as ``log(x + s)``.
        offsets_: Each column's s, or 0 if it is read as it is.
        feature_scale_: The scale that ``feature_scale`` stood for.
        threshold_: With ``sensitivity``, the least probability at which ``pos_label`` is called.
        intercept_: Shape ``(c,)``, or ``(1,)`` for two classes. Linear models only.
        vertex_coef_: The slopes of the q vertex coordinates on standardized features, shape
            ``(q, p)``; with a kernel, on its standardized columns, ``(q, k)``. A nonlinear model
            gives its mean gradients.
        vertex_intercept_: Shape ``(q,)``.
        vertices_: The classes' vertices, shape ``(c, q)``.
        objective_: The risk plus the ridge penalty.
        converged_: Whether the fit met its tolerance.
        epsilon_: The number that ``epsilon`` stood for.
        ridge_: The number that ``ridge`` stood for.
        bandwidth_: The number that ``bandwidth`` stood for. Kernel models only.
        head_: The fitted ``SparseVDA``, ``NonlinearVDA`` or ``KernelVDA``.

    Example:
        >>> from sklearn.datasets import load_wine
        >>> X, y = load_wine(return_X_y=True)
        >>> clf = VDAClassifier(k=3).fit(X, y)
        >>> clf.transform(X).shape, clf.score(X, y) > 0.9
        ((178, 3), True)
    """

    def __init__(
        self,
        k: int | None = None,
        *,
        epsilon: float | str = "auto",
        ridge: float | str = "auto",
        feature_scale: str = "linear",
        pos_label: Any = None,
        sensitivity: float | None = None,
        nonlinear: bool = False,
        kernel: Any = None,
        readout: str = "softmax",
        class_weight: ClassWeights = None,
        keep: Any = None,
        feature_groups: Any = None,
        k_per_group: Any = None,
        per_class: bool = False,
        max_features: int | None = None,
        nonnegative: bool = False,
        projection: Projection | None = None,
        bandwidth: float | str = "median",
        degree: int = 3,
        max_candidates: int = 2000,
        algorithm: Algorithm = None,
        device: Any = None,
        verbose: bool = False,
    ) -> None:
        self.k = k
        self.epsilon = epsilon
        self.ridge = ridge
        self.feature_scale = feature_scale
        self.pos_label = pos_label
        self.sensitivity = sensitivity
        self.nonlinear = nonlinear
        self.kernel = kernel
        self.readout = readout
        self.class_weight = class_weight
        self.keep = keep
        self.feature_groups = feature_groups
        self.k_per_group = k_per_group
        self.per_class = per_class
        self.max_features = max_features
        self.nonnegative = nonnegative
        self.projection = projection
        self.bandwidth = bandwidth
        self.degree = degree
        self.max_candidates = max_candidates
        self.algorithm = algorithm
        self.device = device
        self.verbose = verbose

    def fit(self, X: Matrix, y: Labels, sample_weight: Weights = None) -> Self:
        """Fit the model.

        Args:
            X: An array, DataFrame, AnnData, sparse matrix or memory map of shape ``(n, p)``.
            y: Labels.
            sample_weight: One weight a row; a whole number acts as that many copies.
        """
        self._study(X, y, sample_weight, None, self.k, Plan())
        return self
