"""The mathematics: simplex, loss, projections, kernels and the design matrix."""
