"""The tables of the per-class head and of the kernel model."""

from benchmarks.methods import OURS
from benchmarks.ratios import against, summary
from benchmarks.results import Record, Results
from benchmarks.tables import Table, megabytes, shape_cell, time_cell


def per_class(results: Results) -> Table:
    """One row a method. A peer that was stopped has none, as its model would say nothing."""
    measures = ["Seconds", "Time / torchvda's", "Peak (MB)", "Features a class", "Test error (%)"]
    rows = [["Data", "Rows × features, classes", "Method", *measures]]
    for name, records in results.of("per-class").items():
        for method, record in records.items():
            if record["status"] == "ok":
                cost = [time_cell(record), str(against(records, method) or "-")]
                model = [f"{record['features']:.1f}", f"{100 * record['error']:.1f}"]
                peak = megabytes(record["bytes"])
                rows.append([name, shape_cell(records), method, *cost, peak, *model])
    return rows


def kernel(results: Results) -> Table:
    """Seconds, errors and kept samples of both methods."""
    methods = (OURS, "svc")
    headings = [f"{method}: {measure}" for measure in ("seconds", "error") for method in methods]
    rows = [["Data", "Training rows × features, classes", *headings, "svc / torchvda"]]
    ratios = []
    for name, records in results.of("kernel").items():
        ratio = against(records, "svc")
        ratios += [ratio] if ratio else []
        both = [records.get(method) for method in methods]
        cells = [*map(time_cell, both), *map(_error, both)]
        rows.append([name, shape_cell(records), *cells, str(ratio or "-")])
    return rows + summary(ratios, len(rows[0]))


def _error(record: Record | None) -> str:
    if record is None or "error" not in record:
        return "-"
    return f"{record['error'][0][0]:.1%} ({record['features'][0][0]:,})"
