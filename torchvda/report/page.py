"""``report.html``: one file that holds a run's result, features, plots and settings."""

import base64
from collections.abc import Iterator, Mapping
from importlib import resources

from torchvda.report.run import READOUT_NAMES, RunReport
from torchvda.report.text import terminal_text

_MAX_FEATURES = 500
_MAX_CLASSES = 100
_CAPTIONS = {
    "error_curve": "Error against k, with the 2.5% to 97.5% quantiles over replicates.",
    "best_k": "The size that each replicate of the cross validation chooses.",
    "selection_frequencies": "How often cross validation keeps each feature at the chosen k.",
    "stability": "How often fits on random halves of the rows keep each feature.",
    "coefficient_path": "The norm of each feature's standardized coefficients as k grows.",
    "confusion": "True against predicted classes, shaded by the share of the true class.",
    "vertex_space": "Samples in vertex space. Those inside their class's dead zone add no loss.",
    "decision_regions": "The class predicted at each point of the plane.",
    "convergence": "The solver's progress, step by step.",
}


def html_report(report: RunReport, images: Mapping[str, bytes]) -> str:
    """Return the page. It has no script and loads nothing, so it can be sent on by itself.

    Args:
        report: The run.
        images: PNG files by name. The standard names come first, each with its caption.
    """
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters["text"] = terminal_text
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    names = [name for name in {**_CAPTIONS, **images} if name in images]
    features = report.features[:_MAX_FEATURES]
    scored = [errors for errors in report.errors if report.readout in errors.by_readout]
    return environment.from_string(source).render(
        report=report,
        rule=READOUT_NAMES[report.readout],
        main=next((e for e in scored if e.subset == "test"), scored[0] if scored else None),
        table=report.error_table(),
        classes=report.classes[:_MAX_CLASSES],
        features=features,
        largest=max((feature.weight for feature in features), default=0.0) or 1.0,
        has_frequency=any(feature.frequency is not None for feature in features),
        has_stability=any(feature.stability is not None for feature in features),
        figures=[
            (_CAPTIONS.get(name, name), base64.b64encode(images[name]).decode("ascii"))
            for name in names
        ],
        settings=list(_flattened(report.settings)),
    )


def _flattened(settings: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in settings.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            # Spelled as on the command line.
            spelled = str(value).lower() if isinstance(value, bool) else value
            yield f"{prefix}{key}", "null" if value is None else spelled
