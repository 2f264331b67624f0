"""The sparse text format of SVMlight and LIBSVM."""

import re
import tempfile
from pathlib import Path

from sklearn.datasets import load_svmlight_file

from torchvda.core.errors import InputError
from torchvda.core.memory import require_memory
from torchvda.core.wording import default_names
from torchvda.data.tables.formats.decoding import find_encoding, read_lines
from torchvda.data.tables.formats.source import Request, Source, check_width, matrix_source


def open_svmlight(path: Path, request: Request) -> Source:
    """Read a sparse matrix and its labels, y. The feature with index j is named ``xj``.

    Names follow the indices as written, so files that count from 0 or 1 cannot be confused.
    """
    encoding = find_encoding(path, request)[0]
    with tempfile.TemporaryFile() as plain:
        entries = 0
        for line in read_lines(path, encoding):
            entries += line.count(":")
            plain.write(line.encode())
        require_memory(path.name, 64 * entries)
        plain.seek(0)
        X, y = load_svmlight_file(plain, zero_based=True)
    # A feature that is zero in every row is not written at all.
    known = [int(name[1:]) for name in request.columns if re.fullmatch(r"x\d+", name)]
    width = max([X.shape[1], *(j + 1 for j in known)])
    check_width(path.name, width - 1)
    first, columns = int(X.indices.min(initial=1) > 0), len(request.columns)
    # The model's columns start at x0, and this file has no index 0.
    if first and 0 in known:
        if request.training and request.training.width:
            first = 0
        elif X.shape[1] <= columns:
            raise InputError(
                f"{path.name} has neither the index 0 nor {columns}, so it may count the model's "
                f"{columns} columns from 0 or from 1; add 0:0 or {columns}:0 to one of its lines"
            )
    X.resize(X.shape[0], width)
    if request.options.features_in_rows:
        return matrix_source(path.name, X[:, first:].T)
    source = matrix_source(path.name, X[:, first:], default_names(width)[first:], {"y": y})
    source.target = "y"
    return source
