"""Progress bars, for long work on a terminal only."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Report = Callable[[int, int], object]

_DELAY_SECONDS = 0.5


@contextmanager
def progress_bar(title: str, unit: str, shown: bool = True) -> Iterator[Report]:
    """Yield a function of the work done and the work in all, which moves a bar."""
    if not (shown and sys.stderr.isatty()):
        yield lambda done, total: None
        return
    with tqdm(desc=title, unit=unit, delay=_DELAY_SECONDS, leave=False, miniters=0) as bar:

        def report(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield report
