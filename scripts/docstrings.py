"""Prepares the docstrings for the reference; mkdocs.yml loads this."""

import re
from typing import Any

import griffe


class Docstrings(griffe.Extension):
    """Shows examples as code, and cross references as plain names."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            text = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
            obj.docstring.value = re.sub(r":(func|meth|attr|class):`", "`", text)
