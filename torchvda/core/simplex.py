"""Classes as vertices of a regular simplex, and the dead zone's bounds."""

import math

import torch
from torch import Tensor


def simplex_vertices(num_classes: int, *, per_class: bool = False) -> Tensor:
    """Return one vertex a row, in float64 on the CPU.

    The vertices have length one and lie in ``c - 1`` dimensions, centred on the origin. With
    ``per_class`` they are the unit vectors of ``c`` dimensions, so each class owns a coordinate.
    """
    c = num_classes
    eye = torch.eye(c if per_class else c - 1, dtype=torch.float64, device="cpu")
    if per_class:
        return eye
    others = math.sqrt(c / (c - 1)) * eye - (1 + math.sqrt(c)) / (c - 1) ** 1.5
    return torch.cat([eye.new_full((1, c - 1), (c - 1) ** -0.5), others])


def circumradius(num_classes: int, *, per_class: bool = False) -> float:
    """Return the distance from the simplex's centre to a vertex.

    A dead zone this wide holds the centre, so a model with no features has zero loss.
    """
    return math.sqrt(1 - 1 / num_classes) if per_class else 1.0


def maximal_epsilon(num_classes: int, *, per_class: bool = False) -> float:
    """Return the widest dead zones that do not overlap: half the distance between vertices.

    For two classes those would reach the centre, so the three-class proportion is used.
    """
    c = max(num_classes, 3)
    return 0.5 * math.sqrt(2 * c / (c - 1)) * circumradius(num_classes, per_class=per_class)
