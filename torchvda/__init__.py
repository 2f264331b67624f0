"""Sparse vertex discriminant analysis in PyTorch."""
