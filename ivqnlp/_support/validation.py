"""Checks on user input, and the base of the frozen model classes."""

import dataclasses
import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar, cast

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
Kind = TypeVar("Kind")
_SWITCHES = frozenset((bool, np.bool_))


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    allow_infinite: bool = False,
) -> float:
    """`value` as a float, if it is a finite number in range."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{name} must be one number, not {_brief(value)}.")
        try:
            value = float(value)
        except OverflowError:
            raise InputError(f"{name} is too large. Give a finite number.") from None
    if math.isnan(value) or (math.isinf(value) and not allow_infinite):
        raise InputError(f"{name} is {value}. Give a finite number.")
    if above is not None and value <= above:
        raise InputError(f"{name} is {value:g}. It must be above {above:g}.")
    if at_least is not None and value < at_least:
        raise InputError(f"{name} is {value:g}. It must be at least {at_least:g}.")
    if at_most is not None and value > at_most:
        raise InputError(f"{name} is {value:g}. It must be at most {at_most:g}.")
    return value


def fraction(name: str, value: Any) -> float:
    """`value` as a float from 0 to 1."""
    share = number(name, value)
    if not 0.0 <= share <= 1.0:
        hint = f": for {share:g} %, write {share / 100:g}" if 1.5 < share <= 100.0 else ""
        raise InputError(f"{name} is {share!r}. It must be a fraction from 0 to 1{hint}.")
    return share


def count(name: str, value: Any, *, at_least: int = 1) -> int:
    """`value` as an int, if it is a whole number in range."""
    whole = number(name, value, at_least=at_least)
    if not whole.is_integer():
        raise InputError(f"{name} is {whole:g}. It must be a whole number.")
    return int(whole)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {_brief(value)}.")
    return bool(value)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} is {_brief(value)}. Choose one of {', '.join(map(repr, allowed))}.")
    return value


def instance(name: str, value: Any, kind: type[Kind]) -> Kind:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {_brief(value)}.")
    return value


def floats(name: str, values: Any) -> Floats:
    """`values` as a float array of no or one dimension. It may still hold NaN."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} is ragged. Give a flat list of numbers.") from None
    if array.ndim > 1:
        raise InputError(f"{name} has shape {array.shape}. Give one number or a flat list of them.")
    # NumPy turns True into 1.0 where it stands among numbers.
    hides_switch = isinstance(values, list | tuple) and not _SWITCHES.isdisjoint(map(type, values))
    if hides_switch or array.dtype.kind not in "fiu":
        for index, item in enumerate(np.asarray(values, dtype=object).flat):
            if array.dtype.kind in "mM" or isinstance(item, bool) or not isinstance(item, numbers.Real):
                where = f"{name}[{index}]" if array.ndim else name
                raise InputError(f"{where} is {_brief(item)}. Give a number.")
    try:
        return array.astype(np.float64, copy=False)
    except OverflowError:
        raise InputError(f"{name} holds a number that is too large. Give finite numbers.") from None


def require_all(name: str, values: Floats, good: Any, mend: str) -> None:
    """Raise for the first of `values` that is not `good`."""
    if not np.all(good):
        index = int(np.argmin(good))
        where = f"{name}[{index}]" if values.ndim else name
        raise InputError(f"{where} is {values.flat[index]:g}. {mend}")


def finite_floats(name: str, values: Any) -> Floats:
    array = floats(name, values)
    require_all(name, array, np.isfinite(array), "Give a finite number.")
    return array


def reject_unknown(where: str, given: Iterable[Any], known: Collection[str], noun: str = "option") -> None:
    """Raise for the first of `given` that is not `known`, with the nearest match."""
    for name in given:
        if name not in known:
            nearest = difflib.get_close_matches(str(name), list(known), n=1)
            hint = f"Did you mean {nearest[0]!r}?" if nearest else f"It takes {', '.join(known)}."
            raise InputError(f"{where} has no {noun} {name!r}. {hint}")


def strict_keywords(function: Function) -> Function:
    """Make an unknown keyword an `InputError` with the nearest match, where Python raises `TypeError`."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    allowed = frozenset(known)
    where = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        if not allowed.issuperset(kwargs):
            reject_unknown(where, kwargs, known)
        return function(*args, **kwargs)

    return cast(Function, checked)


def strict_fields(cls: type[Kind]) -> type[Kind]:
    """`strict_keywords` for the constructor of a dataclass."""
    cls.__init__.__qualname__ = cls.__name__
    cls.__init__ = strict_keywords(cls.__init__)  # type: ignore[method-assign]
    return cls


class Frozen:
    """Base of the frozen dataclasses that the user builds."""

    def _store(self, **values: Any) -> None:
        """Keep checked values; for `__post_init__` alone."""
        vars(self).update(values)

    def __reduce__(self) -> tuple[Any, ...]:
        # Built anew, because a transport may hand arrays back read-only, which Numba would compile for again.
        fields = dataclasses.fields(cast(Any, self))
        return functools.partial(type(self), **{f.name: getattr(self, f.name) for f in fields if f.init}), ()


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"a {type(value).__name__}"
