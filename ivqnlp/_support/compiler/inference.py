"""Type inference that remembers its answers.

For each `a * b`, Numba tries every template of the operator again, and that in each round of the inference.
"""

from typing import Any

from numba import types
from numba.core.targetconfig import ConfigStack

_signatures: dict[Any, Any] = {}


class RememberingContext:
    """Stands in for Numba's typing context."""

    def __init__(self, context: Any) -> None:
        self._context = context
        # A callee inherits these from its caller.
        self._inherited = ConfigStack().top().nrt, ConfigStack().top().forceinline

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return self._context.resolve_function_type(function, arguments, keywords)
        key = function, tuple(arguments), self._inherited
        if _signatures.get(key) is None:
            _signatures[key] = self._context.resolve_function_type(function, arguments, keywords)
        return _signatures[key]
