"""A Griffe extension that lets the reference show our docstrings as they are meant."""

import re
from typing import Any

import griffe

_SEVERAL_NAMES = re.compile(r"^ +\w+(, \w+)+:", re.MULTILINE)


class OurDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            # In "low_v, high_v: Limits.", Griffe would take what follows a plain space for a type.
            obj.docstring.value = _SEVERAL_NAMES.sub(
                lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}"), obj.docstring.value
            )
        elif obj.is_function or "property" in obj.labels or obj.name.isupper():
            # These are shown even with no docstring. A plain field stands in its class's signature already.
            obj.docstring = griffe.Docstring("", parent=obj)
