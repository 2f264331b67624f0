"""A given panel of features, scored beside one of ours of its size on the same folds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from torchvda.selection.path import fit_path
from torchvda.study.record import Compared
from torchvda.training.scores import score

if TYPE_CHECKING:
    from torchvda.study.procedure import Study


def compare_panels(study: "Study") -> list[Compared]:
    """Return the figures of the plan's given panel, and then of ours."""
    head, data, given = study.head, study.data, study.plan.compare
    columns = np.flatnonzero(np.isin(data.features, given))
    # The given features are fitted as a table of their own, with no penalty for a search.
    alone = {
        "in_features": len(columns),
        "k": None,
        "keep": None,
        "groups": None,
        "k_per_group": None,
    }
    alone |= dict.fromkeys(head.settings().keys() & {"max_features", "projection"})
    imputed = None if data.imputed_train is None else data.imputed_train[:, columns]
    only_those = replace(
        study,
        head=type(head)(**head.settings() | alone).to(head.vertices),
        data=replace(data, imputed_train=imputed),
        train=study.train.columns(columns),
        test=None if study.test is None else study.test.columns(columns),
    )
    size = min(max(len(given), head.sparsity(0).units.n_kept), head.max_k)
    return [
        _scored("given", only_those, len(columns), [data.features[j] for j in columns]),
        _scored("ours", study, size, data.features),
    ]


def _scored(name: str, study: "Study", k: int, features: Sequence[str]) -> Compared:
    (X, y, weight), plan = study.train, replace(study.plan, sizes=[k])
    result = replace(study, plan=plan).validator.search(y, study.folds)
    best = result.least
    head = study.head.with_k(k, **best.setting.changes())
    head = fit_path(head, X, y, [k], weight, **plan.fit_options).model(k)
    used = list(dict.fromkeys(features[column] for column in head.support.tolist()))
    spread = float(result.standard_error[result.settings.index(best.setting), 0])
    tested = None if study.test is None else score(head, study.test).errors[head.readout]
    return Compared(name, used, best.validation_error, spread, tested)
