"""Reading the user's own files. Every format becomes a stream of ``Table`` chunks."""

from torchvda.data.tables.load import load_file
from torchvda.data.tables.rows import Rows
from torchvda.data.tables.source import Reading

__all__ = ["Reading", "Rows", "load_file"]
