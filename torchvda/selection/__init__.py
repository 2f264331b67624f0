"""Paths, repeated cross validation and stability selection."""
