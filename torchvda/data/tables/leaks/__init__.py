"""Checks for what would make a test error look better than it is. Each returns notes."""

from torchvda.data.tables.leaks.copies import label_copies
from torchvda.data.tables.leaks.repeats import duplicate_rows, repeated_subjects

__all__ = ["duplicate_rows", "label_copies", "repeated_subjects"]
