"""A Griffe extension that lets the reference show our docstrings as they are meant."""

import re
from typing import Any

import griffe

_SEVERAL_NAMES = re.compile(r"^ +\w+(, \w+)+:", re.MULTILINE)


class OurDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            # In "low_v, high_v: Limits.", Griffe would take what follows a plain space for a type.
            # With no type at all, it would repeat that of the entry above.
            obj.docstring.value = _SEVERAL_NAMES.sub(
                lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}").replace(":", " ():"),
                obj.docstring.value,
            )
        elif obj.is_function or "property" in obj.labels or obj.name.isupper():
            # These are shown even with no docstring. A plain field stands in its class's signature already.
            obj.docstring = griffe.Docstring("", parent=obj)

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """A dataclass's private fields are no part of its signature."""
        if (init := cls.members.get("__init__")) and init.is_function:
            init.parameters = griffe.Parameters(*(each for each in init.parameters if each.name[0] != "_"))
