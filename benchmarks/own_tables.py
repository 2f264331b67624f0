"""The tables about torchvda alone, and about what the figures were measured on."""

import statistics

from benchmarks.methods import OURS
from benchmarks.ratios import significant
from benchmarks.results import Record, Results, median_seconds
from benchmarks.tables import Table, megabytes

_FORMS = {"mapped": "memory-mapped", "dense": "dense", "sparse": "sparse", "kernel": "kernel"}
#: Published accuracies in percent at k = 50. The benchmarks page names their sources.
_QUOTED = {"fashion-mnist": ("83.78", "82.58", "85.4 to 86.0"), "har": ("94.00", "93.74", "-")}


def setup(results: Results) -> Table:
    """Every version, machine and number of threads among the results."""
    rows = {
        (
            record["method"].partition(",")[0],
            record["version"],
            record["machine"],
            str(record["threads"]),
        )
        for record in results.all()
        if "version" in record
    }
    return [["Method", "Version", "Machine", "Threads"], *map(list, sorted(rows))]


def products(results: Results) -> Table:
    """Profiling slows all but the products, so their time is also set against a plain run's."""
    rows = [
        [
            "Work",
            "Seconds",
            "Time in products",
            "The same, of the profiled run",
            "Machine's GFLOP/s",
            "Share of it, in products",
            "Share of it, overall",
        ]
    ]
    for name, record in _finished(results, "products").items():
        seconds, rate = median_seconds(record), record["machine_rate"]
        rows.append(
            [
                name,
                significant(seconds),
                f"{record['product_seconds'] / seconds:.0%}",
                f"{record['product_seconds'] / record['profiled_seconds']:.0%}",
                significant(rate / 1e9),
                f"{record['flops'] / record['product_seconds'] / rate:.0%}",
                f"{record['flops'] / seconds / rate:.0%}",
            ]
        )
    return rows


def shapes(results: Results) -> Table:
    """Nanoseconds for each entry of X, with a column for each number of classes."""
    cells: dict[tuple[int, int], dict[int, str]] = {}
    costs: dict[int, list[float]] = {}
    for record in _finished(results, "shapes").values():
        n, p, classes = record["shape"]
        seconds = median_seconds(record)
        costs.setdefault(classes, []).append(cost := 1e9 * seconds / (n * p))
        cells.setdefault((n, p), {})[classes] = f"{significant(cost)} ({significant(seconds)} s)"
    rows = [["Rows × features", *(f"{classes} classes" for classes in costs)]]
    for (n, p), row in sorted(cells.items()):
        rows.append([f"{n:,} × {p:,}", *(row.get(classes, "-") for classes in costs)])
    if len(cells) > 1:
        spreads = (f"**{max(column) / min(column):.2f}**" for column in costs.values())
        rows.append(["**Largest / least**", *spreads])
    return rows


def official(results: Results) -> Table:
    """Measured accuracy beside figures that are only quoted."""
    quoted = ("best in the NeuroFS paper", "LassoNet there", "Sequential Attention")
    rows = [["Data", "CPU seconds", OURS, *(f"Quoted: {source}" for source in quoted)]]
    for name, record in _finished(results, "official").items():
        accuracy = f"{100 * (1 - record['error'][0][0]):.2f}"
        rows.append([name, significant(median_seconds(record)), accuracy, *_QUOTED[name]])
    return rows


def study(results: Results) -> Table:
    """The time of repeated cross validation."""
    return [["Data", "Replicates × folds", "Seconds", "Least validation error"]] + [
        [
            name,
            f"{record['replicates']} × 5",
            significant(median_seconds(record)),
            f"{record['validation_error']:.2%}",
        ]
        for name, record in _finished(results, "study").items()
    ]


def startup(results: Results) -> Table:
    """Median seconds of the main command and of the imports that it cannot avoid."""
    rows = [["`import torch, lightning`", "`torchvda-train dataset=optdigits k=20`", "Ratio"]]
    for record in _finished(results, "startup").values():
        imports, command = statistics.median(record["import_seconds"]), median_seconds(record)
        rows.append([f"{imports:.2f} s", f"{command:.2f} s", f"{command / imports:.2f}"])
    return rows


def scale(results: Results) -> Table:
    """Time and private memory; a tenfold problem also shows its time over the smaller one's."""
    found = _finished(results, "scale")
    rows = [["Problem", "k", "X (MB)", "Private peak (MB)", "Seconds", "True features found"]]
    for name, record in found.items():
        if record["form"] not in _FORMS:
            continue
        seconds = significant(median_seconds(record))
        if name.endswith("10x") and (smaller := found.get(name.replace("10x", "1x"))):
            seconds += f" ({median_seconds(record) / median_seconds(smaller):.1f} times)"
        rows.append(
            [
                f"{record['rows']:,} × {record['columns']:,}, {_FORMS[record['form']]}",
                str(record["k"]),
                megabytes(record["X"]),
                megabytes(record["bytes"]),
                seconds + ("" if record["converged"] else ", not converged"),
                f"{record['recovered']:.0%}" if "recovered" in record else "-",
            ]
        )
    return rows


def distributed(results: Results) -> Table:
    """Two processes against one. An iteration is one evaluation of the loss and its gradient."""
    rows = [["Measure", "Value"]]
    if record := _finished(results, "scale").get("two-processes"):
        one, two = record["one_process_seconds"], median_seconds(record)
        rows += [
            ["Problem", f"{record['rows']:,} × {record['columns']:,}, k = {record['k']}, float64"],
            ["Same features as one process", "yes" if record["same_features"] else "**no**"],
            ["Largest difference in a coefficient", f"{record['difference']:.1e}"],
            ["Seconds in one process, and in two", f"{significant(one)}, {significant(two)}"],
            ["Iterations", f"{record['iterations']:,}"],
            ["Bytes all-reduced by an iteration, mean", f"{record['bytes_per_iteration']:,.0f}"],
            ["All-reduces in the whole fit", f"{record['all_reduces']:,}"],
            ["Bytes all-reduced in the whole fit", f"{record['bytes_sent']:,}"],
            ["Bytes of the largest all-reduce", f"{record['largest_message']:,}"],
        ]
    return rows


def failures(results: Results) -> Table:
    """The measurements that ended in an error."""
    return [["Suite", "Data", "Method", "Error"]] + [
        [record["suite"], record["dataset"], record["method"], _code(record["reason"])]
        for record in results.all()
        if record["status"] == "failed"
    ]


def _code(text: str) -> str:
    return "`" + " ".join(text.replace("`", "'").replace("|", r"\|").split()) + "`"


def _finished(results: Results, suite: str) -> dict[str, Record]:
    found = results.of(suite).items()
    return {name: records[OURS] for name, records in found if records[OURS]["status"] == "ok"}
