"""The tables, in Markdown."""

import re
import shutil
import statistics
from collections.abc import Sequence
from pathlib import Path

from reproduction.paper import ROWS, Row, tolerance
from reproduction.studies import Record, saved

#: If chance allows a gap of more points than this, a smaller gap is no sign of agreement.
_TELLING = 5.0


def _markdown(header: str, lines: Sequence[Sequence[str]]) -> str:
    rows = [header.split("|"), ["---"] * len(header.split("|")), *lines]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _error(record: Record | None) -> str:
    if record is None:
        return "–"
    median, low, high = (100 * record["test_error"][key] for key in ("median", "low", "high"))
    return f"{median:.2f} ({low:.1f}–{high:.1f})"


def _details(record: Record | None) -> str:
    if record is None:
        return "–"
    sparsity = 100 * (1 - record["k"]["median"] / record["largest"])
    train, validation = (
        100 * record[f"{part}_error"]["median"] for part in ("train", "validation")
    )
    return f"{sparsity:.1f} / {train:.1f} / {validation:.1f}"


def verdict(excess: float, allowed: float) -> str:
    """Judge by how many points our error exceeds the paper's, given what chance allows."""
    if abs(excess) > allowed:
        return "worse" if excess > 0 else "better"
    return "within" if allowed <= _TELLING else "too few test rows to tell"


def _verdict(row: Row, record: Record | None) -> str:
    if record is None:
        return "–"
    excess = 100 * record["test_error"]["median"] - row.test
    allowed = tolerance(row, record["test_rows"])
    return f"{verdict(excess, allowed)} (±{allowed:.1f})"


def _other_splits(folder: Path, row: Row) -> list[float]:
    errors: list[float] = []
    while record := saved(folder, row, "paper", len(errors) + 1):
        errors.append(100 * record["test_error"]["median"])
    return errors


def tables(folder: Path) -> dict[str, str]:
    """Return each table of the page by name."""
    lines: dict[str, list[list[str]]] = {row.table: [] for row in ROWS}
    details, splits, slow = [], [], []
    for row in ROWS:
        paper, ours = saved(folder, row, "paper"), saved(folder, row, "defaults")
        own = f"{row.test:.2f}"
        count = " / ".join(dict.fromkeys(str(r["repeats"]) for r in (paper, ours) if r)) or "–"
        lines[row.table].append(
            [row.dataset, count, own, _error(paper), _verdict(row, paper), _error(ours)]
        )
        theirs = f"{row.sparsity:.1f} / {row.train:.1f} / {row.validation:.1f}"
        details.append([row.name, theirs, _details(paper), _details(ours)])
        if errors := _other_splits(folder, row):
            spread = (f"{pick(errors):.1f}" for pick in (statistics.median, min, max))
            splits.append([row.name, own, str(len(errors)), *spread])
        if record := saved(folder, row, "algorithm1"):
            slow.append([row.name, own, _error(paper), _error(record), str(record["repeats"])])
    header = "Data|Replicates|Paper|Paper's settings|Against the paper|Defaults"
    return {
        **{name: _markdown(header, rows) for name, rows in lines.items()},
        "splits": _markdown("Row|Paper|Further splits|Median|Lowest|Highest", splits),
        "algorithm1": _markdown("Row|Paper|Default solver|Algorithm 1|Its replicates", slow),
        "details": _markdown("Row|Paper|Paper's settings|Defaults", details),
    }


def publish(page: Path, text: dict[str, str], figures: Sequence[Path]) -> None:
    """Replace the page's marked tables, and put the figures beside it."""
    marked = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    content = marked.sub(lambda m: f"{m[1]}{text[m[2]]}\n{m[3]}", page.read_text("utf-8"))
    page.write_text(content, "utf-8")
    for figure in figures:
        shutil.copy(figure, page.with_name(f"{page.stem}-{figure.name}"))
