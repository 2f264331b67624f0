"""Checks for what would make a test error look better than it is. Each returns notes."""

from torchvda.data.tables.leaks.copies import label_copies
from torchvda.data.tables.leaks.duplicates import duplicate_rows
from torchvda.data.tables.leaks.subjects import SAMPLE_IDS, repeated_subjects

__all__ = ["SAMPLE_IDS", "duplicate_rows", "label_copies", "repeated_subjects"]
