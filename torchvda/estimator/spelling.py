"""Advice as the user of an estimator types it. The options of files become changes to X."""

from functools import partial
from typing import Any

from torchvda.core.notes import Spelling, as_arguments
from torchvda.data.tables import cell_text, is_anndata, is_frame


def for_estimators(X: Any = None) -> Spelling:
    """Return the spelling for an estimator that was given this X."""
    form = "anndata" if is_anndata(X) else "frame" if is_frame(X) else "array"
    # A frame's own label for the column "2" may be the number 2.
    labels = {cell_text(label): label for label in X.columns.tolist()} if is_frame(X) else {}
    return partial(_spell, "sparse" if hasattr(X, "tocsr") else form, labels)


def _spell(form: str, labels: dict[str, Any], settings: dict[str, Any]) -> str:
    def own(names: list[str]) -> list[Any]:
        return [labels.get(name, name) for name in names]

    match settings:
        case {"k": "compact"}:
            return 'VDAClassifierCV(rule="one_se")'
        case {"k": k}:
            return f"VDAClassifier(k={k})"
        case {"feature_scale": _} | {"pos_label": _} | {"max_candidates": _}:
            return as_arguments(settings)
        case {"max_centers": _}:
            return "the number of rows, or use NonlinearVDA with its max_centers"
        case {"skip_absent": _}:
            return ""
        case {"sizes": sizes}:
            return f"VDAClassifierCV(ks={sizes!r})"
        case {"outer_folds": count}:
            return f"VDAClassifierCV(outer_folds={count})"
        case {"group": str()} | {"group_pattern": str()}:
            return _grouped_fit(form, settings.get("group"), settings.get("group_pattern"))
        case {"ignore": list(names)} if form == "array":
            return f"X = np.delete(X, {[int(name[1:]) for name in names]}, axis=1)"
        case {"ignore": list(names)} if form == "sparse":
            kept = f"np.delete(np.arange(X.shape[1]), {[int(name[1:]) for name in names]})"
            return f"X = X.tocsr()[:, {kept}]"
        case {"ignore": list(names)} if form == "anndata":
            return f"X = X[:, ~X.var_names.isin({names})]"
        case {"ignore": list(names)}:
            return f"X = X.drop(columns={own(names)})"
        case {"missing_values": list(cells)} if form == "frame":
            return f"X = X.mask(X.astype(str).isin({cells}))"
        case {"text": list()} | {"numeric": list()} if form == "frame":
            types = dict.fromkeys(own(settings.get("text", [])), "category")
            types |= dict.fromkeys(own(settings.get("numeric", [])), "float")
            return f"X = X.astype({types})"
        case {"numeric": list(names)}:
            return f"keep={names}"
    return f"load_dataset's {as_arguments(settings)}"


def _grouped_fit(form: str, name: str | None, pattern: str | None) -> str:
    table = "X.obs" if form == "anndata" else "X"
    groups = f"{table}.index.to_series()" if name is None else f"{table}.reset_index()[{name!r}]"
    if pattern not in (None, ".+"):
        groups += f".str.extract({pattern!r})[0]"
    rest = f"X.drop(columns={name!r}, errors='ignore')" if name and form == "frame" else "X"
    return f"VDAClassifierCV().fit({rest}, y, groups={groups})"
