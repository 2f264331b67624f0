"""The tables of whole jobs: commands, default cross validations, and the atlas."""

import numpy as np

from benchmarks.datasets import ARTIFICIAL
from benchmarks.methods import OURS
from benchmarks.ratios import against, significant, summary
from benchmarks.results import Record, Results, median_seconds
from benchmarks.suites.broad import CV_METHODS
from benchmarks.suites.jobs import COMMANDS, PEERS
from benchmarks.tables import Table, megabytes, unfinished

_PEER_NAMES = {"glmnet": "`cv.glmnet`", "adelie": "adelie's `cv_grpnet`", "nsforest": "NS-Forest"}
#: The command's stages, under the headings that they count for.
_STAGES = {
    "start": ("Starting",),
    "read": ("Reading",),
    "validate": ("Cross-validating",),
    "fit": ("Fitting",),
    "report": ("Measuring the model", "Writing the results"),
}
_BY_STAGE = " / ".join(_STAGES).capitalize()


def jobs(results: Results) -> Table:
    """One row a command or peer."""
    measures = ["Over `k=20`", "Peak (MB)", "Features", "Test error (%)"]
    rows = [["Data", "Job", "Seconds", _BY_STAGE, *measures]]
    for name, records in results.of("jobs").items():
        first = records.get(COMMANDS[0], {})
        for job in (job for job in (*COMMANDS, *PEERS) if job in records):
            record, row = records[job], [name, _PEER_NAMES.get(job, f"`{job}`")]
            if cell := unfinished(record):
                rows.append([*row, cell, *["-"] * 5])
                continue
            seconds = median_seconds(record)
            has_ratio = job in COMMANDS and first.get("status") == "ok"
            row += [significant(seconds), _stages(record)]
            row += [f"{seconds / median_seconds(first):.1f}" if has_ratio else "-"]
            row += [megabytes(record["bytes"]), f"{record['features']:,}"]
            rows.append([*row, f"{100 * record['error']:.1f}"])
    return rows


def defaults(results: Results) -> Table:
    """Each library's default cross validation, and the mean errors where a peer has finished."""
    found = dict(sorted(results.of("broad-default").items()))
    rows = [["Data", "`VDAClassifierCV`", *map(_PEER_NAMES.__getitem__, CV_METHODS[1:])]]
    rows[0].append("`cv.glmnet` / torchvda")
    for name, records in found.items():
        cells = (_default_cell(records.get(method)) for method in CV_METHODS)
        rows.append([name, *cells, str(against(records, "glmnet") or "-")])
    real = [records for name, records in found.items() if name not in ARTIFICIAL]
    rows += summary([r for records in real if (r := against(records, "glmnet"))], len(rows[0]))
    for peer in CV_METHODS[1:]:
        both = [r for r in real if all("error" in r.get(method, {}) for method in (OURS, peer))]
        if both:
            means = {m: f"**{np.mean([r[m]['error'] for r in both]):.1%}**" for m in (OURS, peer)}
            label = f"**Mean error of the {len(both)} that {peer} finished**"
            rows.append([label, *(means.get(method, "") for method in CV_METHODS), ""])
    return rows


def atlas(results: Results) -> Table:
    """A fit in memory against SciPy's product, and each command against that fit."""
    rows = [["Cells × genes", "X (MB)", "Job", "Seconds", _BY_STAGE, "Time over", "Peak / X"]]
    for records in results.of("atlas").values():
        fit = records.get(OURS, {})
        for job, record in records.items():
            if not record["status"] == fit.get("status") == "ok":
                continue
            seconds, text = median_seconds(record), "`SparseVDA` at k = 50"
            over = f"SciPy's product: {seconds / fit['product_seconds']:.1f}"
            if job != OURS:
                over, text = f"that fit: {seconds / median_seconds(fit):.1f}", f"`{job}`"
            if job != OURS and record["features"] == len(fit["selected"]):
                same = set(record["selected"]) == set(fit["selected"])
                text += f", with {'the same' if same else 'other'} genes"
            peak = f"{record['bytes'] / record['X']:.2f} ({megabytes(record['bytes'])} MB)"
            shape = f"{record['rows']:,} × {record['columns']:,}", megabytes(record["X"])
            rows.append([*shape, text, significant(seconds), _stages(record), over, peak])
    return rows


def neighbours(results: Results) -> Table:
    """Seconds until all commands have ended."""
    rows = [["One, with all threads set", "One", "Two at once", "Two / one"]]
    for records in results.of("neighbours").values():
        if (record := records[OURS])["status"] == "ok":
            times = (f"{record[case]:.1f} s" for case in ("fixed", "alone", "together"))
            rows.append([*times, f"{record['together'] / record['alone']:.2f}"])
    return rows


def _stages(record: Record) -> str:
    if "stages" not in record:
        return "-"
    sums = (sum(record["stages"].get(name, 0) for name in names) for names in _STAGES.values())
    return " / ".join(f"{seconds:.1f}" for seconds in sums)


def _default_cell(record: Record | None) -> str:
    if (cell := unfinished(record)) or record is None:
        return str(cell)
    return f"{significant(median_seconds(record))} ({record['error']:.1%}, {record['features']:,})"
