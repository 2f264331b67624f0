"""Write the results as Markdown tables and a plot, and keep a page of the manual up to date."""

import re
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import broad_tables, head_tables, job_tables, own_tables, tables
from benchmarks.figure import save_figure
from benchmarks.results import Results
from benchmarks.suites import broad, parts
from torchvda.core.errors import InputError

_FIGURE = "benchmarks.png"
_STOPPED = "`>` marks a peer that was stopped then, and `≥` a ratio that rests on one."
_TIMES = f"Median seconds. {_STOPPED}"
_ERRORS = (
    "Test error in percent; the lowest of a row is bold. In brackets, the mean number of features "
    "used where it is not k. A refit is a logistic regression on the lasso's features."
)
_THREE_SIZES = "Test error in percent at k = 10 / 20 / 50; the lowest at each size is bold."
#: Each table's maker, and the note that says how to read it.
TABLES: dict[str, tuple[Callable[[Results], tables.Table], str]] = {
    "setup": (own_tables.setup, ""),
    "jobs": (
        job_tables.jobs,
        "The peak is of private memory: all of a command's, and what a peer adds to its rows.",
    ),
    "broad-default": (
        job_tables.defaults,
        f"{_TIMES} In brackets, the test error and the number of features.",
    ),
    "atlas": (
        job_tables.atlas,
        "The peak is of private memory, for a fit beside X.",
    ),
    "neighbours": (job_tables.neighbours, ""),
    "counts": (
        partial(broad_tables.errors, suite="counts", columns=broad_tables.COUNTS),
        "Test AUC in percent at k = 5 / 10 / 20; the highest at each size is bold.",
    ),
    "broad-fit": (
        partial(broad_tables.times, suite="broad-fit", methods=broad.FIT_METHODS, peer="adelie"),
        f"{_TIMES} In brackets, the number of features reached.",
    ),
    "broad-cv": (
        partial(broad_tables.times, suite="broad-cv", methods=broad.CV_METHODS, peer="adelie"),
        f"{_TIMES} In brackets, the least validation error.",
    ),
    "broad-errors": (
        partial(broad_tables.errors, suite="broad-errors", columns=broad_tables.LINEAR),
        _THREE_SIZES,
    ),
    "parts": (
        parts.table,
        "Mean test error in percent, and its change, with the standard error over the sets.",
    ),
    "nonlinear-errors": (
        partial(broad_tables.errors, suite="nonlinear", columns=broad_tables.NONLINEAR),
        _THREE_SIZES,
    ),
    "lassonet-errors": (broad_tables.errors_beside_lassonet, _THREE_SIZES),
    "nonlinear-times": (
        partial(
            broad_tables.times, suite="nonlinear", methods=broad.NONLINEAR_METHODS, peer="forest"
        ),
        f"CPU seconds for all three sizes. {_STOPPED}",
    ),
    "official": (own_tables.official, "Test accuracy in percent at k = 50."),
    "per-class": (head_tables.per_class, "The peak is above the imports, with X."),
    "kernel": (head_tables.kernel, f"{_TIMES} After a test error, the samples kept."),
    "shapes": (own_tables.shapes, "Nanoseconds for each entry of X, and the fit's median time."),
    "fit": (partial(tables.single_fit, suite="fit"), ""),
    "path": (
        partial(tables.times, suite="path"),
        f"{_TIMES} In brackets, the number of models on the path and the largest.",
    ),
    "cv": (
        partial(tables.times, suite="cv"),
        f"{_TIMES} † Not attempted, as one path already takes this long. "
        "In brackets, the least validation error along the path.",
    ),
    "memory": (
        partial(tables.single_fit, suite="memory"),
        "Resident memory above the imports, in a process's first fit. It includes X, in float64.",
    ),
    "tall-errors": (partial(tables.errors, wide=False), _ERRORS),
    "wide-errors": (partial(tables.errors, wide=True), _ERRORS),
    "recovery": (
        tables.recovery,
        "Percent of the true features found; the highest of a row is bold. In brackets, the test "
        "error in percent, for a lasso the better of plain and refitted.",
    ),
    "products": (own_tables.products, ""),
    "study": (own_tables.study, ""),
    "startup": (own_tables.startup, ""),
    "scale": (own_tables.scale, ""),
    "distributed": (own_tables.distributed, ""),
    "failures": (own_tables.failures, ""),
}
_MARKED = re.compile(r"(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def publish(results: Results, page: Path | None) -> str:
    """Write ``tables.md`` and the plot beside the results, and return what to print.

    Args:
        results: The measurements.
        page: A Markdown file. What stands between ``<!-- table: NAME -->`` and ``<!-- end -->``
            is replaced by that table, if it has been measured, and the plot is put beside it.
    """
    if not results.all():
        raise InputError(
            f"{results.file} has no results: the chosen suites and data sets have no case in common"
        )
    made = {name: _markdown(make(results), note) for name, (make, note) in TABLES.items()}
    text = "\n".join(f"## {name}\n\n{table}" for name, table in made.items() if table)
    folder = results.file.parent
    (folder / "tables.md").write_text(text, encoding="utf-8")
    drawn = any(results.of(suite) for suite in ("path", "cv", "accuracy"))
    if drawn:
        save_figure(results, folder / _FIGURE)
    if page is not None:

        def updated(match: re.Match[str]) -> str:
            if match[2] not in made:
                raise InputError(f"{page} marks the table {match[2]!r}; known: {', '.join(made)}")
            return f"{match[1]}\n{made[match[2]]}\n{match[3]}" if made[match[2]] else match[0]

        page.write_text(_MARKED.sub(updated, page.read_text(encoding="utf-8")), encoding="utf-8")
        if drawn and page.parent.resolve() != folder.resolve():
            shutil.copyfile(folder / _FIGURE, page.parent / _FIGURE)
    return f"\n{text}\nSaved in {folder}"


def _markdown(table: tables.Table, note: str) -> str:
    if len(table) < 2:
        return ""
    lines = [f"| {' | '.join(row)} |" for row in table]
    lines.insert(1, "|" + "---|" * len(table[0]))
    return "\n".join(lines) + (f"\n\n{note}\n" if note else "\n")
