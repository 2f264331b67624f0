"""Checks on the options of a data set."""

from collections.abc import Iterable

from torchvda.core.errors import InputError


def refuse_unknown(dataset: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Raise if an option is not one of this data set's."""
    known = list(known)
    for option in given:
        if option not in known:
            raise InputError(f"{dataset} has no option {option!r}; it has {', '.join(known)}")
