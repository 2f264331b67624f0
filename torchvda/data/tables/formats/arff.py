"""Weka's ARFF files."""

import io
import re
from pathlib import Path

import numpy as np
from scipy.io.arff import loadarff

from torchvda.core.errors import InputError
from torchvda.core.memory import require_memory
from torchvda.data.tables.cells.strings import cell_text
from torchvda.data.tables.cells.table import Table
from torchvda.data.tables.formats.decoding import find_encoding, read_lines
from torchvda.data.tables.formats.objects import frame_source
from torchvda.data.tables.formats.source import Request, Source

_UNSUPPORTED = {
    "sparse rows": re.compile(r"^\{", re.MULTILINE),
    "a string or relational attribute": re.compile(
        r"^@attribute\s.*\s(string|relational)$", re.MULTILINE | re.IGNORECASE
    ),
}
_WEIGHT = re.compile(r",[ \t]*\{ *([-+.\deE]+) *\}$", re.MULTILINE)
#: SciPy holds each cell as a Python object until the last is read.
_BYTES_A_CHARACTER = 16


def open_arff(path: Path, request: Request) -> Source:
    """Read a dense ARFF file. Nominal attributes are categories, and the last is the target."""
    encoding, notes = find_encoding(path, request)
    content = "\n".join(line.strip() for line in read_lines(path, encoding)) + "\n"
    require_memory(path.name, _BYTES_A_CHARACTER * len(content))
    for what, pattern in _UNSUPPORTED.items():
        if pattern.search(content):
            raise InputError(f"{path.name} is ARFF with {what}, which is not read; save it as CSV")
    # A row's weight follows it in braces, and SciPy would drop it.
    rows = re.split(r"(?im)^@data.*$", content)[-1].splitlines()
    weights = [_WEIGHT.search(row) for row in rows if row and not row.startswith("%")]
    content = _WEIGHT.sub("", content)
    # SciPy takes only ASCII, and only one way of spacing the fields throughout a file.
    content = re.sub(r"""('[^'\n]*'|"[^"\n]*")|[ \t]*,[ \t]*""", lambda m: m[1] or ",", content)
    data, meta = loadarff(io.StringIO(content.encode("ascii", "xmlcharrefreplace").decode()))
    if not len(data):
        raise InputError(f"{path.name} has no rows below its header")
    columns = [data[name] for name in meta.names()]
    nominal = [place for place, kind in enumerate(meta.types()) if kind == "nominal"]
    for place in nominal:
        values, codes = np.unique(columns[place], return_inverse=True)
        texts = ["" if value == b"?" else _restored(value.decode()) for value in values]
        columns[place] = np.array(texts, dtype=object)[codes]

    source = frame_source(
        path.name, dict(zip(map(_restored, meta.names()), columns, strict=True)), request
    )
    if any(weights):
        column = [weight[1] if weight else "1" for weight in weights]
        source.metadata, source.weight = Table.of_text({"{weight}": column}, path.name), "{weight}"
    source.numeric, source.notes = (), notes
    source.categorical = [source.header[place] for place in nominal]
    source.target = source.header[-1] if len(columns) - 1 in nominal else None
    return source


def _restored(text: str) -> str:
    """Undo the escapes, and drop the quotes that SciPy leaves on."""
    text = re.sub(r"&#(\d+);", lambda escape: chr(int(escape[1])), text)
    return cell_text(re.sub(r"""^(['"])(.*)\1$""", r"\2", text))
