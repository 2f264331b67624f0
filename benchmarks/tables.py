"""The tables that compare the methods, as rows of Markdown cells under a header row."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from benchmarks.datasets import TALL, WIDE, WIDE_SIZES
from benchmarks.methods import METHODS, OURS
from benchmarks.ratios import against_fastest, geometric_mean, significant
from benchmarks.results import Record, Results, median_seconds
from benchmarks.simulations import SIMULATIONS

Table = list[list[str]]
ByMethod = Mapping[str, Record]
#: A column of the accuracy tables: its heading, and the method and measure that fill it.
ERROR_COLUMNS = [
    (OURS, OURS, "error"),
    ("abess", "abess", "error"),
    *(
        (method + suffix, method, measure)
        for method in ("glmnet", "adelie", "sklearn")
        for suffix, measure in (("", "error"), (" refit", "refit_error"))
    ),
]


def unfinished(record: Record | None) -> str | None:
    """Return the cell of a case that has no result, or None if it has one."""
    if record is None:
        return "-"
    if record["status"] in ("over", "skipped"):
        return f"> {significant(record['limit'])} s" + "†" * (record["status"] == "skipped")
    return "failed" if record["status"] == "failed" else None


def megabytes(count: float | None) -> str:
    """Return a number of bytes in units of a million."""
    return "-" if count is None else significant(count / 1e6)


def single_fit(results: Results, suite: str) -> Table:
    """One row a method, for the suites ``fit`` and ``memory``."""
    measure = ["Peak (MB)", "Peak / X"] if suite == "memory" else ["Runs", "Time / torchvda's"]
    rows = [["Data", "Method", "Seconds", *measure, "Test error (%)", "Features"]]
    for name, records in results.of(suite).items():
        for method, record in records.items():
            if cell := unfinished(record):
                rows.append([name, method, cell, "-", "-", "-", "-"])
                continue
            seconds, ours = median_seconds(record), records.get(OURS)
            if suite == "memory":
                peak = record["bytes"]
                cells = [megabytes(peak), "-" if peak is None else f"{peak / record['X']:.2f}"]
            elif ours is None or unfinished(ours):
                cells = [str(len(record["seconds"])), "-"]
            else:
                cells = [str(len(record["seconds"])), significant(seconds / median_seconds(ours))]
            quality = [f"{100 * record['error']:.1f}", str(record["features"])]
            rows.append([name, method, significant(seconds), *cells, *quality])
    return rows


def times(results: Results, suite: str) -> Table:
    """Median seconds for ``path`` or ``cv``, with the models on the path or the least error."""
    found = results.of(suite)
    rows = [["Data", *METHODS, "Fastest peer / torchvda"]]
    for group, names in (("tall", TALL), ("microarrays", WIDE)):
        ratios = []
        for name in (name for name in names if name in found):
            ratio = against_fastest(found[name])
            ratios += [ratio] if ratio else []
            rows.append(
                [name, *(time_cell(found[name].get(m)) for m in METHODS), str(ratio or "-")]
            )
        if len(ratios) > 1:
            label = f"**Geometric mean of {len(ratios)} {group}**"
            rows.append([label, *[""] * len(METHODS), f"**{geometric_mean(ratios)}**"])
    return rows


def errors(results: Results, wide: bool) -> Table:
    """Test error in percent, with the features used where they are not k; the best is bold."""
    found = results.of("accuracy")
    names = [name for name in (WIDE if wide else TALL) if name in found]
    rows = [["Data", "k", *(heading for heading, _, _ in ERROR_COLUMNS)]]
    cells = [(name, k) for name in names for k in (WIDE_SIZES if wide else TALL[name][1])]
    for name, k in cells:
        rows.append([name, str(k), *_error_cells([(found[name], k)])])
    if wide and len(names) > 1:
        for k in WIDE_SIZES:
            means = _error_cells([(found[name], k) for name in names])
            rows.append([f"**Mean of {len(names)}**", str(k), *means])
    elif len(names) > 1:
        means = _error_cells([(found[name], k) for name, k in cells])
        rows.append([f"**Mean of {len(cells)}**", "", *means])
    return rows


def recovery(results: Results) -> Table:
    """The percentage of the true features that is found, and in brackets the test error."""
    found = results.of("recovery")
    rows = [["Simulation", "Classes", "Correlation", *METHODS]]
    names = [name for name in SIMULATIONS if name in found]
    for name in names:
        case = SIMULATIONS[name]
        label = [f"{case.rows} × {case.columns}", str(case.classes), str(case.correlation)]
        rows.append([*label, *_recovery_cells([found[name]])])
    if len(names) > 1:
        means = _recovery_cells([found[name] for name in names])
        rows.append([f"**Mean of {len(names)}**", "", "", *means])
    return rows


def mean_at(records: ByMethod, method: str, measure: str, k: int | None = None) -> float:
    """Return a measure's mean over the splits at one size, or NaN if it was not measured."""
    record = records.get(method, {})
    if measure not in record:
        return np.nan
    return float(np.mean(record[measure], axis=0)[0 if k is None else record["ks"].index(k)])


def shape_cell(records: ByMethod) -> str:
    """Return the training rows, features and classes, if any method got to report them."""
    shapes = (record["shape"] for record in records.values() if "shape" in record)
    return next(("{:,} × {:,}, {:,}".format(*shape) for shape in shapes), "-")


def time_cell(record: Record | None) -> str:
    """Return the seconds, and in brackets what was reached in them."""
    if (cell := unfinished(record)) or record is None:
        return str(cell)
    seconds = significant(median_seconds(record))
    if "validation_error" in record:
        return f"{seconds} ({record['validation_error']:.1%})"
    if "reached" in record:
        return f"{seconds} ({record['reached']})"
    return (
        f"{seconds} ({record['models']} to k = {record['largest']})"
        if "models" in record
        else seconds
    )


def _error_cells(cases: Sequence[tuple[ByMethod, int]]) -> list[str]:
    """Average over cases. A method that misses one gets no mean, as it would not be comparable."""

    def mean(method: str, measure: str) -> float:
        return float(np.mean([mean_at(records, method, measure, k) for records, k in cases]))

    values = [100 * mean(method, measure) for _, method, measure in ERROR_COLUMNS]
    asked, cells = np.mean([k for _, k in cases]), []
    for (_, method, measure), cell in zip(ERROR_COLUMNS, marked(values, min), strict=True):
        used = mean(method, "features")
        if cell is None:
            cell = missing([records for records, _ in cases], method)
        elif measure == "error" and abs(used - asked) >= 0.05:
            cell += f" ({round(used, 1):g})"
        cells.append(cell)
    return cells


def _recovery_cells(cases: Sequence[ByMethod]) -> list[str]:
    def mean(method: str, measure: str) -> float:
        return 100 * float(np.mean([mean_at(records, method, measure) for records in cases]))

    cells = marked([mean(method, "recovered") for method in METHODS], max)
    return [
        missing(cases, method)
        if cell is None
        else f"{cell} ({np.fmin(mean(method, 'error'), mean(method, 'refit_error')):.1f})"
        for method, cell in zip(METHODS, cells, strict=True)
    ]


def missing(cases: Sequence[ByMethod], method: str) -> str:
    """Return the cell of a method that lacks a result for one of the cases."""
    return (unfinished(cases[0].get(method)) or "-") if len(cases) == 1 else "-"


def marked(values: Sequence[float], best: Callable[..., float]) -> list[str | None]:
    """Format percentages, the best in bold. NaN gives None."""
    top = f"{best((v for v in values if not np.isnan(v)), default=np.nan):.1f}"
    texts = [None if np.isnan(value) else f"{value:.1f}" for value in values]
    return [f"**{text}**" if text == top else text for text in texts]
