"""Our way through the compiler against plain Python."""

import gc
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from ivqnlp._support.compiler import linking
from ivqnlp._support.compiler.pipeline import Callee, EntryPoint
from ivqnlp._support.jit import inline, inner, portable

entry_point = numba.njit(pipeline_class=EntryPoint)


class Inner(NamedTuple):
    values: np.ndarray
    factor: float


class Outer(NamedTuple):
    first: Inner
    second: Inner
    places: np.ndarray


@inline
def scaled(part, k):
    if k > 5:
        raise ValueError("too far")
    return part.factor * part.values[k, -1]


@inner
def mixed(outer, k):
    part = outer.first
    if k % 2:
        part = outer.second
    outer.first.values[-1, outer.places[0]] += 1
    return scaled(part, k) - scaled(outer[-2], -k) + part.values[outer.places[1]][0]


@portable
def views(outer, k):
    made = Inner(outer.second.values * 2.0 + 1.0, mixed(outer, k))
    return outer.first.values, made.values[1:], made.factor


def example():
    values = np.random.default_rng(0).normal(size=(6, 8))
    return Outer(
        Inner(values[:, :4].copy(), 2.0), Inner(values[::-1, 4:].copy(), -3.0), np.array([2, 1], np.uint32)
    )


@pytest.mark.parametrize("compiled", [entry_point, numba.njit], ids=["ours", "a user's"])
def test_fields_indices_and_errors_are_those_of_python(compiled):
    function = compiled(lambda outer, k: views(outer, k))
    for k in range(-3, 4):
        np.testing.assert_equal(function(example(), k), views(example(), k))
    with pytest.raises(ValueError, match="too far"):
        function(example(), 6)
    assert Callee.passes_fit


def test_any_layout_of_an_array_is_indexed_rightly():
    function = entry_point(lambda values, row: values[row, 1] - values[0, -2])
    values = np.arange(30.0).reshape(5, 6) ** 2
    for laid_out in (values, values.T, values[::2, ::-2]):
        assert function(laid_out, -1) == laid_out[-1, 1] - laid_out[0, -2]


def test_borrowed_arrays_are_neither_leaked_nor_freed():
    function, outer = entry_point(lambda outer: views(outer, 1)), example()
    function(outer)
    gc.collect()
    before = sys.getrefcount(outer.first.values), sys.getrefcount(outer.second.values)
    for _ in range(10):
        function(outer)
    assert (sys.getrefcount(outer.first.values), sys.getrefcount(outer.second.values)) == before


def test_a_wrong_type_is_reported_and_changes_nothing():
    with pytest.raises(TypingError):
        entry_point(lambda outer: outer.third)(example())
    assert Callee.passes_fit
    assert gc.isenabled()


def test_other_internals_only_cost_time(monkeypatch):
    monkeypatch.setattr(Callee, "passes_fit", True)
    monkeypatch.delattr(linking.Whole, "link")
    np.testing.assert_equal(entry_point(lambda outer: views(outer, 2))(example()), views(example(), 2))
    assert not Callee.passes_fit
