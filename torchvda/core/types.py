"""Names for the loosely typed things that users pass in.

Each is checked and converted where it enters. They stand for ``Any`` because their members, such
as SciPy's matrices and pandas' frames, come from libraries that this package must not import.
"""

from typing import Any, TypeAlias

#: Features ``(n, p)``: a tensor, an array, a DataFrame, a sparse matrix, a memory map or a design.
Matrix: TypeAlias = Any
#: One class index a row: a tensor, an array or a list.
Labels: TypeAlias = Any
#: One number a row, or None for equal weights.
Weights: TypeAlias = Any
#: ``"balanced"``, one number a class, or None.
ClassWeights: TypeAlias = Any
