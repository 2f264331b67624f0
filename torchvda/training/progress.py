"""Progress bars, for long work on a terminal or where they are asked for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Report = Callable[[int, int], object]

_DELAY_SECONDS = 0.5


@contextmanager
def progress_bar(
    title: str, unit: str, shown: bool = True, asked: bool = False
) -> Iterator[Report]:
    """Yield a function of the work done and the work in all, which moves a bar.

    A bar that was ``asked`` for appears at once and stays, also in a notebook.
    """
    if not (shown and (asked or sys.stderr.isatty())):
        yield lambda done, total: None
        return
    delay = 0 if asked else _DELAY_SECONDS
    with tqdm(desc=title, unit=unit, delay=delay, leave=asked, miniters=0) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
