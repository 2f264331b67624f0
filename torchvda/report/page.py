"""``report.html``: one file that holds a run's answer, features, plots and methods."""

import base64
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources

from torchvda.core.notes import Note, by_urgency
from torchvda.report.content import RunReport, listed
from torchvda.report.text import terminal_text

_NAMED_FEATURES = 10
#: Notes that start like this say what was done, and come after those that warn.
#: So many warnings are never folded. Other notes join them up to so many characters in all.
_OPEN_WARNINGS, _OPEN_CHARACTERS = 4, 300
#: A picture with more pixels across gets the page's whole width.
_WIDE_PIXELS = 800
#: A picture with more pixels from top to bottom is too tall for the first screen.
_TALL_PIXELS = 620
_CAPTIONS = {
    "error_curve": "Each point is the mean over all folds. No test row plays a part here.",
    "class_means": "Red is high in a class, and blue is low.",
    "best_k": "The size that each replicate of the cross validation chooses.",
    "selection_frequencies": "How often cross validation keeps each feature at the chosen k.",
    "stability": "How often fits on random halves of the rows keep each feature.",
    "coefficient_path": "The weight of each feature as k grows.",
    "confusion": "True against predicted classes, shaded by the share of the true class.",
    "roc": "Each class against the rest, with its AUC. Of many classes, the ten worst are named.",
    "calibration": "On the diagonal, a stated probability is how often the class occurs.",
    "vertex_space": "Samples in vertex space. Those inside their class's dead zone add no loss.",
    "decision_regions": "The class predicted at each point of the plane.",
    "convergence": (
        "The solver's steps. As the penalty rho grows, the slopes come closer to the set of "
        "models with k features."
    ),
}


@dataclass(frozen=True)
class _Figure:
    caption: str
    data: str
    wide: bool
    tall: bool


def html_report(report: RunReport, images: Mapping[str, bytes]) -> str:
    """Return the page. It has no script and loads nothing, so it can be sent on by itself.

    Args:
        report: The run.
        images: PNG files by the names that ``figures.images`` gives them.
    """
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["text"] = terminal_text
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    figures = {name: _figure(name, image) for name, image in images.items()}
    heat_map = figures.get("class_means")
    fits_beside = heat_map is not None and not (heat_map.wide or heat_map.tall)
    notes = by_urgency(report.notes)
    shown = _open_notes(notes)
    return environment.from_string(source).render(
        report=report,
        notes=notes[:shown],
        folded_notes=notes[shown:],
        names=listed(report.features, _NAMED_FEATURES),
        figures=figures,
        opening="class_means" if fits_beside and "error_curve" not in figures else "error_curve",
        settings=list(_flattened(report.settings)),
    )


def _figure(name: str, png: bytes) -> _Figure:
    width, height = struct.unpack_from(">II", png, 16)
    data = base64.b64encode(png).decode("ascii")
    return _Figure(_CAPTIONS[name], data, width > _WIDE_PIXELS, height > _TALL_PIXELS)


def _open_notes(notes: Sequence[str]) -> int:
    """Return how many notes stand unfolded, which leaves room for the plot."""
    count = min(sum(isinstance(note, Note) for note in notes), _OPEN_WARNINGS)
    while count < len(notes) and sum(map(len, notes[: count + 1])) <= _OPEN_CHARACTERS:
        count += 1
    return count


def _flattened(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            # Spelled as on the command line.
            spelled = str(value).lower() if isinstance(value, bool) else value
            yield f"{prefix}{key}", "null" if value is None else spelled
