"""Regenerate the paper's tables and figures. Finished studies and replicates are not redone."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from reproduction.paper import ROWS, Row, tolerance
from reproduction.studies import VARIANTS, study
from torchvda.cli.command import describe, plain_warnings, say
from torchvda.core.errors import InputError

_QUICK_ROWS = ("iris", "zoo", "kernel-zoo")
#: Algorithm 1 runs on the small linear sets only.
_ALGORITHM1_ROWS = ("iris", "bcw", "vowel", "zoo", "lymphography", "waveform")
_HELP = f"""{__doc__}

  quick=true        three small rows with two replicates
  rows=[iris,zoo]   only these of: {" ".join(row.name for row in ROWS)}
  variants=[paper]  only these of: {" ".join(VARIANTS)}
  repeats=50        replicates with the default solver
  slow_repeats=3    replicates with Algorithm 1, and on each further split
  splits=10         further test splits of a row that misses the paper's figure
  figures=true      also fit the recovery simulations, and draw
  output=reproduction-results
  page=null         a Markdown page whose tables and figures are brought up to date"""


@dataclass
class Options:
    """The command line."""

    quick: bool = False
    rows: list[str] | None = None
    variants: list[str] = field(default_factory=lambda: list(VARIANTS))
    repeats: int = 50
    slow_repeats: int = 3
    splits: int = 10
    figures: bool = True
    output: Path = Path("reproduction-results")
    page: Path | None = None


def _options(arguments: Sequence[str]) -> Options:
    merged = OmegaConf.merge(OmegaConf.structured(Options), OmegaConf.from_dotlist(list(arguments)))
    options = OmegaConf.to_object(merged)
    assert isinstance(options, Options)
    names = [row.name for row in ROWS]
    if options.rows is None:
        options.rows = list(_QUICK_ROWS) if options.quick else names
    if options.quick:
        options.repeats, options.slow_repeats, options.splits = 2, 1, 1
        options.output /= "quick"
    for given, known in ((options.rows, names), (options.variants, list(VARIANTS))):
        if unknown := set(given) - set(known):
            raise InputError(
                f"unknown {', '.join(sorted(unknown))}; choose from {', '.join(known)}"
            )
    return options


def _run(options: Options, row: Row, variant: str) -> None:
    slow = variant == "algorithm1"
    if slow and row.name not in _ALGORITHM1_ROWS:
        return
    record = study(options.output, row, variant, options.slow_repeats if slow else options.repeats)
    error = 100 * record["test_error"]["median"]
    print(
        f"{row.name:16}{variant:12}{error:6.2f}% (paper {row.test}%) {record['seconds']:5.0f} s",
        flush=True,
    )
    if variant == "paper" and error > row.test + tolerance(row, record["test_rows"]):
        # The paper's test rows are not known, so see how much the draw matters.
        for seed in range(1, options.splits + 1):
            study(options.output, row, variant, options.slow_repeats, seed)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    from reproduction.figures import draw_all
    from reproduction.page import publish, tables

    arguments = sys.argv[1:] if arguments is None else arguments
    settings = [argument for argument in arguments if argument not in ("-h", "--help")]
    try:
        options = _options(settings)
        if len(settings) < len(arguments):
            print(_HELP)
            return 0
        rows = {row.name: row for row in ROWS}
        with plain_warnings():
            for name in options.rows or ():
                for variant in options.variants:
                    _run(options, rows[name], variant)
            figures = draw_all(options.output, options.quick) if options.figures else []
        text = tables(options.output)
        options.output.mkdir(parents=True, exist_ok=True)
        (options.output / "tables.md").write_text("\n\n".join(text.values()) + "\n", "utf-8")
        if options.page is not None:
            publish(options.page, text, figures)
    except (InputError, OmegaConfBaseException, OSError) as error:
        say(f"error: {describe(error)}")
        return 1
    print(f"Saved in {options.output}")
    return 0
