"""The design matrix: how the solver reads X, wherever and however it is stored."""
