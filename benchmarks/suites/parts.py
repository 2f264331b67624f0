"""What each part of the default solver gains: its errors with that part switched off."""

from typing import Any

import numpy as np

from benchmarks.bench import NO_LIMIT, Bench
from benchmarks.datasets import ARTIFICIAL, broad_files, broad_splits
from benchmarks.methods import OURS
from benchmarks.results import Results
from benchmarks.tables import Table

SIZES = (5, 10, 20)
_WHOLE = "The whole solver"
#: The settings of ``Annealing``. With one value of rho, the working set's fit is projected at once.
_VARIANTS: dict[str, dict[str, Any]] = {
    _WHOLE: {},
    "Without annealing": {"rho_init": 32.0},
    "Without exchanges": {"exchanges": False},
    "Without both": {"rho_init": 32.0, "exchanges": False},
}


def parts(bench: Bench) -> None:
    """Test errors on the broad suite without the annealing, the exchanges, or both."""
    files = broad_files(bench.options.broad)
    for name in bench.options.chosen(list(files)):
        with bench.shared(broad_splits(files[name])) as shared:
            for variant, schedule in _VARIANTS.items():
                request = {"files": shared, "ks": SIZES, "settings": schedule, "limit": NO_LIMIT}
                reply = bench.worker(OURS, threads=1).ask("tasks.tested", model="linear", **request)
                bench.record("parts", name, f"{OURS}, {variant}", reply)


def table(results: Results) -> Table:
    """Mean errors over the sets, and each variant's difference with its standard error."""
    labels = {variant: f"{OURS}, {variant}" for variant in _VARIANTS}
    sets = [
        records
        for name, records in results.of("parts").items()
        if name not in ARTIFICIAL
        and all("error" in records.get(label, {}) for label in labels.values())
    ]
    if len(sets) < 2:
        return []
    errors = {
        variant: 100 * np.array([np.mean(records[label]["error"], axis=0) for records in sets])
        for variant, label in labels.items()
    }
    whole = errors.pop(_WHOLE)
    rows = [["", *(f"k = {k}" for k in SIZES)], [_WHOLE, *(f"{e:.1f}" for e in whole.mean(0))]]
    for variant, own in errors.items():
        mean, spread = (own - whole).mean(0), (own - whole).std(0, ddof=1) / len(sets) ** 0.5
        rows.append([variant, *(f"{m:+.1f} ± {s:.1f}" for m, s in zip(mean, spread, strict=True))])
    return rows
