"""Speed ratios that stay true when a peer was stopped before it finished."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from benchmarks.methods import OURS, REFERENCE
from benchmarks.results import Record, median_seconds


@dataclass(frozen=True)
class Ratio:
    """A peer's time over torchvda's. With ``at_least``, the true ratio is this or more."""

    value: float
    at_least: bool

    def __str__(self) -> str:
        slower = " (slower)" if self.value < 1 and not self.at_least else ""
        return f"{'≥ ' if self.at_least else ''}{significant(self.value)}{slower}"


def significant(value: float) -> str:
    """Return three significant digits, or all those before the point."""
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def peer_seconds(record: Record) -> tuple[float, bool] | None:
    """Return a time and whether it is only a lower bound, or None for a run that failed."""
    if record["status"] == "failed":
        return None
    return (median_seconds(record), False) if record["status"] == "ok" else (record["limit"], True)


def against_fastest(records: Mapping[str, Record]) -> Ratio | None:
    """Compare torchvda with the fastest peer. scikit-learn counts where it finished."""
    times = [
        seconds
        for method, record in records.items()
        if method != OURS and (method != REFERENCE or record["status"] == "ok")
        if (seconds := peer_seconds(record)) is not None
    ]
    if not times or records.get(OURS, {}).get("status") != "ok":
        return None
    fastest, bound = min(times)
    return Ratio(fastest / median_seconds(records[OURS]), bound)


def against(records: Mapping[str, Record], peer: str) -> Ratio | None:
    """Compare torchvda with one peer."""
    timed = peer_seconds(records[peer]) if peer in records else None
    if timed is None or records.get(OURS, {}).get("status") != "ok":
        return None
    return Ratio(timed[0] / median_seconds(records[OURS]), timed[1])


def summary(ratios: Sequence[Ratio], width: int) -> list[list[str]]:
    """Return the last rows of a table whose last column holds these ratios."""
    if len(ratios) < 2:
        return []
    least = min(ratios, key=lambda ratio: ratio.value)
    lines = {f"Geometric mean of {len(ratios)}": geometric_mean(ratios), "Least": least}
    return [[f"**{label}**", *[""] * (width - 2), f"**{ratio}**"] for label, ratio in lines.items()]


def geometric_mean(ratios: Sequence[Ratio]) -> Ratio:
    """Average ratios; one lower bound among them makes the mean a lower bound."""
    mean = statistics.geometric_mean(ratio.value for ratio in ratios)
    return Ratio(mean, any(ratio.at_least for ratio in ratios))
