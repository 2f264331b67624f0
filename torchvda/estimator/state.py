"""An estimator's state in a pickle: plain values, in which our objects stand as named dicts.

So a pickle imports only the estimator's class. The others may move, and a dataclass may lose
fields, or gain some with defaults. Any other change needs a new ``FORMAT`` and its migration.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

from torchvda.core.decision import Decision
from torchvda.core.errors import InputError
from torchvda.core.notes import Concern, Note
from torchvda.core.ranges import Ranges
from torchvda.data.tables import Encoder
from torchvda.data.tables.options import Layout
from torchvda.estimator.projection import EncodedProjection
from torchvda.nn.base import FitSummary
from torchvda.nn.kernel_vda import KernelVDA
from torchvda.nn.nonlinear_vda import NonlinearVDA
from torchvda.nn.sparse_vda import SparseVDA
from torchvda.optim.paper.algorithm1 import Algorithm1
from torchvda.optim.schedule import Annealing
from torchvda.optim.step import Progress, Recipe
from torchvda.selection.importance import Importance, Substitute
from torchvda.selection.nested import NestedResult
from torchvda.selection.permutation import PermutationResult
from torchvda.selection.result import CVResult, Setting
from torchvda.study.measures import HeldOut, Site
from torchvda.study.plan import Plan
from torchvda.study.record import Record
from torchvda.training.scores import Scores

FORMAT = 1
_FORMAT_KEY, _KIND_KEY = "torchvda_format", "torchvda_kind"
#: What an estimator can hold, by its name in a state. Pickles have these names, so they must stay.
_KINDS: dict[str, Any] = {
    "algorithm1": Algorithm1,
    "annealing": Annealing,
    "cv_result": CVResult,
    "decision": Decision,
    "encoded_projection": EncodedProjection,
    "encoder": Encoder,
    "fit_summary": FitSummary,
    "held_out": HeldOut,
    "importance": Importance,
    "kernel_head": KernelVDA,
    "layout": Layout,
    "linear_head": SparseVDA,
    "nested_result": NestedResult,
    "nonlinear_head": NonlinearVDA,
    "note": Note,
    "permutation_result": PermutationResult,
    "plan": Plan,
    "progress": Progress,
    "ranges": Ranges,
    "recipe": Recipe,
    "record": Record,
    "scores": Scores,
    "setting": Setting,
    "site": Site,
    "substitute": Substitute,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def to_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes as a plain state. What they share stays shared."""
    done: dict[int, dict[str, Any]] = {}

    def plain(value: Any) -> Any:
        if type(value) not in _NAMES:
            return _map_items(plain, value)
        if id(value) not in done:
            done[id(value)] = {_KIND_KEY: _NAMES[type(value)], "content": plain(_content(value))}
        return done[id(value)]

    return {_FORMAT_KEY: FORMAT, "attributes": plain(attributes)}


def from_state(state: dict[str, Any]) -> dict[str, Any]:
    """Undo :func:`to_state`. Releases up to 0.3.0 pickled the attributes themselves."""
    if _FORMAT_KEY not in state:
        return state
    if state[_FORMAT_KEY] > FORMAT:
        raise InputError(
            f"this estimator has format {state[_FORMAT_KEY]}, which needs a newer torchvda"
        )
    done: dict[int, Any] = {}

    def restored(value: Any) -> Any:
        if not (isinstance(value, dict) and _KIND_KEY in value):
            return _map_items(restored, value)
        if id(value) not in done:
            done[id(value)] = _build(_KINDS[value[_KIND_KEY]], restored(value["content"]))
        return done[id(value)]

    return dict(restored(state["attributes"]))


def _map_items(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to the items of one of Python's containers. Anything else stays as it is."""
    if type(value) in (dict, OrderedDict):
        return type(value)((key, function(item)) for key, item in value.items())
    return type(value)(map(function, value)) if type(value) in (list, tuple) else value


def _content(value: Any) -> dict[str, Any]:
    if isinstance(value, Note):
        return {"text": str(value), "concern": value.concern.name}
    return _own_fields(type(value), vars(value)) if is_dataclass(value) else value.__getstate__()


def _build(kind: Any, content: dict[str, Any]) -> Any:
    if kind is Note:
        return Note(content["text"], Concern[content["concern"]])
    if hasattr(kind, "__dataclass_fields__"):
        return kind(**_own_fields(kind, content))
    # A head brings its own tensors up to date, as in a pickle of its own.
    head = kind.__new__(kind)
    head.__setstate__(content)
    return head


def _own_fields(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Leave out cached properties, and the fields that a dataclass no longer has."""
    return {field.name: values[field.name] for field in fields(kind) if field.name in values}
