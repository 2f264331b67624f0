"""The data sets that have a name: the paper's real data and its simulations."""

from torchvda.data.named.catalogue import NAMED, load_named
from torchvda.data.named.simulations import SIMULATIONS, simulate

__all__ = ["NAMED", "SIMULATIONS", "load_named", "simulate"]
