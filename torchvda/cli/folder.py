"""How the commands write a CSV file."""

from torchvda.run.folder import write_table

__all__ = ["write_table"]
