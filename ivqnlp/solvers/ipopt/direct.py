"""cyipopt's Ipopt, called through its C interface with whole arrays.

cyipopt copies every Jacobian and Hessian value through a Python object. Beside MUMPS that is little; beside
our own linear solver it is over a third of the solve. So the solves that use a hook, and thus already reach
Ipopt 3.14 through ctypes, use this stand-in for `cyipopt.Problem`.
"""

import functools
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_bool, c_char_p, c_double, c_int, c_void_p
from typing import Any

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.solvers.ipopt.guard import Guard
from ivqnlp.solvers.ipopt.library import ipopt_symbol
from ivqnlp.solvers.ipopt.linear.hooks import doubles, ints

# The declarations of IpStdCInterface.h. Every callback ends with a user pointer, which we leave null.
_AT_X = c_int, c_void_p, c_bool
_SPARSE = c_int, c_void_p, c_void_p, c_void_p
_OBJECTIVE = _GRADIENT = CFUNCTYPE(c_bool, *_AT_X, c_void_p, c_void_p)
_CONSTRAINTS = CFUNCTYPE(c_bool, *_AT_X, c_int, c_void_p, c_void_p)
_JACOBIAN = CFUNCTYPE(c_bool, *_AT_X, c_int, *_SPARSE, c_void_p)
_HESSIAN = CFUNCTYPE(c_bool, *_AT_X, c_double, c_int, c_void_p, c_bool, *_SPARSE, c_void_p)
_INTERMEDIATE = CFUNCTYPE(c_bool, c_int, c_int, *[c_double] * 8, c_int, c_void_p)
_BOUNDED = c_int, c_void_p, c_void_p
_FUNCTIONS = {
    "CreateIpoptProblem": (c_void_p, *_BOUNDED, *_BOUNDED, c_int, c_int, c_int, *[c_void_p] * 5),
    "FreeIpoptProblem": (None, c_void_p),
    "SetIntermediateCallback": (c_bool, c_void_p, c_void_p),
    "AddIpoptStrOption": (c_bool, c_void_p, c_char_p, c_char_p),
    "AddIpoptNumOption": (c_bool, c_void_p, c_char_p, c_double),
    "AddIpoptIntOption": (c_bool, c_void_p, c_char_p, c_int),
    "IpoptSolve": (c_int, *[c_void_p] * 8),
}


@functools.cache
def _function(name: str) -> Any:
    function = ipopt_symbol(name)
    function.restype, *argtypes = _FUNCTIONS[name]
    function.argtypes = argtypes
    return function


def _vector(values: Any, size: int) -> Floats:
    vector = np.array(values, np.float64, order="C")
    if vector.shape != (size,):
        raise ValueError(f"Ipopt needs {size} values, and was given an array of shape {vector.shape}.")
    return vector


def _checked(structure: Any, height: int, width: int) -> Ints:
    indices = np.array(structure, np.int32).reshape(2, -1)
    if ((indices < 0) | (indices >= [[height], [width]])).any():
        raise ValueError("The sparsity structure has an index outside the matrix.")
    return indices


class DirectProblem:
    """The part of `cyipopt.Problem` that we use."""

    def __init__(self, n: int, m: int, guard: Guard, lb: Floats, ub: Floats, cl: Floats, cu: Floats) -> None:
        self._n, self._m = n, m
        self._callbacks = _callbacks(guard, n, m)
        *evaluations, intermediate = self._callbacks
        bounds = _vector(lb, n), _vector(ub, n), _vector(cl, m), _vector(cu, m)
        at = [bound.ctypes.data for bound in bounds]
        nonzeros = len(guard.jacobianstructure()[0]), len(guard.hessianstructure()[0])
        self._handle = _function("CreateIpoptProblem")(n, *at[:2], m, *at[2:], *nonzeros, 0, *evaluations)
        if self._handle is None:
            raise ValueError("Ipopt refuses the sizes of this problem.")
        _function("SetIntermediateCallback")(self._handle, intermediate)

    def add_option(self, name: str, value: str | int | float) -> None:
        kind = "Str" if isinstance(value, str) else "Int" if isinstance(value, int) else "Num"
        plain = value.encode() if isinstance(value, str) else value
        if not _function(f"AddIpopt{kind}Option")(self._handle, name.encode(), plain):
            raise TypeError(f"Ipopt refuses the option {name}.")

    def solve(self, x0: Floats, *duals: Floats) -> tuple[Floats, dict[str, Any]]:
        x, sizes = _vector(x0, self._n), (self._m, self._n, self._n)
        multipliers = list(map(_vector, duals, sizes) if duals else map(np.zeros, sizes))
        at = [vector.ctypes.data for vector in multipliers]
        status = _function("IpoptSolve")(self._handle, x.ctypes.data, None, None, *at, None)
        return x, dict(zip(("status", "mult_g", "mult_x_L", "mult_x_U"), (status, *multipliers), strict=True))

    def close(self) -> None:
        _function("FreeIpoptProblem")(self._handle)
        del self._handle, self._callbacks


def _callbacks(guard: Guard, n: int, m: int) -> tuple[Any, ...]:
    """In the order that `CreateIpoptProblem` takes them, and then the one for each iteration."""
    objective, gradient, constraints = guard.objective, guard.gradient, guard.constraints
    jacobian, hessian = guard.jacobian, guard.hessian
    jacobian_structure = _checked(guard.jacobianstructure(), m, n)
    hessian_structure = _checked(guard.hessianstructure(), n, n)

    def fill(address: int, size: int, evaluate: Callable[..., Any], x: int, *more: Any) -> bool:
        out = doubles(address, size)
        try:
            out[:] = evaluate(doubles(x, n), *more)
        except BaseException as error:
            guard.keep(error)
            out.fill(0.0)
        return True

    def fill_structure(structure: Ints, size: int, rows: int, columns: int) -> bool:
        ints(rows, size)[:], ints(columns, size)[:] = structure
        return True

    def at_jacobian(_n: int, x: int, _new: bool, _m: int, size: int, *arrays: int) -> bool:
        rows, columns, values, _ = arrays
        if values is None:
            return fill_structure(jacobian_structure, size, rows, columns)
        return fill(values, size, jacobian, x)

    def at_hessian(_n: int, x: int, _new: bool, weight: float, _m: int, y: int, *rest: int) -> bool:
        _, size, rows, columns, values, _ = rest
        if values is None:
            return fill_structure(hessian_structure, size, rows, columns)
        return fill(values, size, hessian, x, doubles(y, m), weight)

    return (
        _OBJECTIVE(lambda _n, x, _new, out, _user: fill(out, 1, objective, x)),
        _CONSTRAINTS(lambda _n, x, _new, _m, out, _user: fill(out, m, constraints, x)),
        _GRADIENT(lambda _n, x, _new, out, _user: fill(out, n, gradient, x)),
        _JACOBIAN(at_jacobian),
        _HESSIAN(at_hessian),
        _INTERMEDIATE(guard.intermediate),
    )
