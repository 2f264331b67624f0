"""The rows of the paper's three result tables, with the medians that it reports."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A table row. Sparsity and errors are in per cent."""

    table: str
    dataset: str
    sparsity: float
    train: float
    validation: float
    test: float

    @property
    def name(self) -> str:
        """What ``rows=`` calls it."""
        return f"kernel-{self.dataset}" if self.table == "kernel" else self.dataset


ROWS = (
    Row("linear", "iris", 50.0, 2.92, 3.33, 6.67),
    Row("linear", "bcw", 22.22, 2.38, 2.93, 3.8),
    Row("linear", "vowel", 20.0, 45.15, 54.93, 52.64),
    Row("linear", "letter", 0.0, 34.3, 34.79, 34.5),
    Row("linear", "zoo", 37.5, 0.55, 6.58, 6.67),
    Row("linear", "lymphography", 38.89, 11.43, 25.71, 24.81),
    Row("linear", "waveform", 23.81, 10.97, 14.93, 16.06),
    Row("linear", "optdigits", 29.69, 2.44, 4.29, 4.16),
    Row("linear", "splice", 92.22, 5.57, 6.0, 6.15),
    Row("linear", "har", 45.54, 1.22, 2.19, 5.47),
    Row("kernel", "circles", 83.0, 23.2, 30.0, 33.09),
    Row("kernel", "clouds", 90.25, 1.1, 3.2, 6.47),
    Row("kernel", "vowel", 16.82, 0.0, 6.63, 6.84),
    Row("kernel", "zoo", 4.92, 0.0, 20.86, 20.0),
    Row("kernel", "waveform", 0.0, 0.0, 47.87, 48.24),
    Row("cancer", "colon", 96.95, 0.0, 19.98, 22.22),
    Row("cancer", "srbct", 98.77, 0.0, 4.04, 5.13),
    Row("cancer", "leukemia", 99.69, 0.0, 7.02, 4.76),
    Row("cancer", "lymphoma", 99.28, 1.49, 9.8, 16.67),
    Row("cancer", "brain", 95.93, 0.0, 23.74, 12.5),
    Row("cancer", "prostate", 87.91, 0.0, 11.02, 5.0),
)


def tolerance(row: Row, test_rows: int) -> float:
    """Return one point or two binomial standard errors of the paper's test error, if more."""
    return max(1.0, 2 * (row.test * (100 - row.test) / test_rows) ** 0.5)
