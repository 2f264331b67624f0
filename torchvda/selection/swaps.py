"""What it costs to drop a feature or to swap it for another, in closed form.

The model is a ridge regression of the class indicators on standardized columns. With H the
panel's correlations plus the ridge, and G their covariances with the indicators, the slopes are
``B = H⁻¹ G`` and the panel *explains* ``trace(G' B)``. A cost is a share of that.
"""

import numpy as np

from torchvda.selection.correlations import Index, Values

#: Keeps H invertible when the fit had no ridge and two columns are the same.
_LEAST_RIDGE = 1e-4


class LeastSquares:
    """The regression on a panel of m columns, beside a pool of P others.

    Args:
        panel: The correlations within the panel, shape ``(m, m)``.
        target: Its covariances with the class indicators, shape ``(m, c)``.
        across: Its correlations with the pool, shape ``(m, P)``.
        pool_target: The pool's covariances with the class indicators, shape ``(P, c)``.
        ridge: The penalty.
    """

    def __init__(
        self, panel: Values, target: Values, across: Values, pool_target: Values, ridge: float
    ) -> None:
        self.ridge = max(ridge, _LEAST_RIDGE)
        self.inverse = np.linalg.inv(panel + self.ridge * np.eye(len(panel)))
        self.slopes = self.inverse @ target
        self.explained = max(float((target * self.slopes).sum()), np.finfo(float).tiny)
        self.across = across
        #: The slopes of each column of the pool on the panel.
        self.loadings = self.inverse @ across
        #: The pool's covariances with what the panel leaves unexplained.
        self.residual = pool_target - across.T @ self.slopes
        #: The variance of each column of the pool that the panel does not account for.
        self.variance = 1 + self.ridge - (across * self.loadings).sum(0)


class Dropped:
    """The regression without some columns of its panel.

    Attributes:
        cost: What is lost when the other columns are refitted.
    """

    def __init__(self, model: LeastSquares, places: Index) -> None:
        self._model = model
        self._places = places
        self._own = np.linalg.inv(model.inverse[places[:, None], places])
        self._freed = self._own @ model.slopes[places]
        self.cost = float((model.slopes[places] * self._freed).sum()) / model.explained

    def cost_with_each(self, pool: Index) -> Values:
        """Return the cost that is left when any one of these columns of the pool comes in."""
        model = self._model
        loadings = model.loadings[self._places[:, None], pool]
        residual = model.residual[pool] + loadings.T @ self._freed
        variance = model.variance[pool] + (loadings * (self._own @ loadings)).sum(0)
        return self.cost - (residual**2).sum(1) / variance / model.explained

    def cost_with_all(self, pool: Index, correlations: Values) -> float:
        """Return the cost that is left when these columns, with these correlations, all come in."""
        model = self._model
        loadings = model.loadings[self._places[:, None], pool]
        residual = model.residual[pool] + loadings.T @ self._freed
        variance = correlations + model.ridge * np.eye(len(pool))
        variance -= model.across[:, pool].T @ model.loadings[:, pool]
        variance += loadings.T @ self._own @ loadings
        gain = (residual * np.linalg.solve(variance, residual)).sum()
        return self.cost - float(gain) / model.explained
