"""Data sets, folds and the DataModule."""
