"""Our banded solver behind the four routines of MA27. Its factors stay on our side, not in Ipopt's arrays."""

from typing import ClassVar

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.solvers.ipopt.linear.frontal.solver import BandedSolver
from ivqnlp.solvers.ipopt.linear.hooked import HookedSolver
from ivqnlp.solvers.ipopt.linear.hooks import MA27, doubles, ints, routine
from ivqnlp.solvers.ipopt.options import Options

_INFO_LENGTH = 20
_FLAG, _REAL_SPACE, _INTEGER_SPACE, _NEGATIVE_EIGENVALUES = 0, 4, 5, 14  # indices into MA27's INFO
_FATAL, _SINGULAR = -1, -5


def _initialise(_icntl: int, _cntl: int) -> None:
    """No control is read but the pivot threshold, which Ipopt sets for each factorisation."""


# fmt: off
def _analyse(n: int, nz: int, rows: int, columns: int, _iw: int, _liw: int, _ikeep: int, _iw1: int,
             nsteps: int, _iflag: int, icntl: int, _cntl: int, info: int, _ops: int) -> None:
    ints(nsteps)[0] = 1
    report = _cleared(info)
    report[_REAL_SPACE] = report[_INTEGER_SPACE] = 1  # Our factors need none of Ipopt's memory.
    solver = Banded.current()
    if not solver.attempt(solver.analyse, icntl, ints(n).item(), ints(nz).item(), rows, columns):
        report[_FLAG] = _FATAL


def _factorise(_n: int, nz: int, _rows: int, _columns: int, values: int, _la: int, _iw: int, _liw: int,
               _ikeep: int, _nsteps: int, maxfrt: int, _iw1: int, icntl: int, cntl: int, info: int) -> None:
    ints(maxfrt)[0] = 1
    report = _cleared(info)
    solver = Banded.current()
    entries, threshold = doubles(values, ints(nz).item()), doubles(cntl).item()
    if not solver.attempt(solver.factorise, icntl, entries, threshold, report):
        report[_FLAG] = _FATAL


def _solve(n: int, _a: int, _la: int, _iw: int, _liw: int, _w: int, _maxfrt: int, rhs: int, _iw1: int,
           _nsteps: int, icntl: int, _never_written: int) -> None:
    x = doubles(rhs, ints(n).item())
    solver = Banded.current()
    if not solver.attempt(solver.solve, icntl, x):
        x.fill(np.nan)  # this routine has no error flag
# fmt: on


def _cleared(info: int) -> Ints:
    report = ints(info, _INFO_LENGTH)
    report.fill(0)
    return report


class Banded(HookedSolver):
    hook = MA27
    routines = tuple(map(routine, (_analyse, _factorise, _solve, _initialise)))
    options: ClassVar[Options] = {
        "linear_solver": "ma27",
        "linear_system_scaling": "none",
        "ma27_pivtol": 1e-4,
        "fast_step_computation": "yes",  # That pivot threshold is safe without a check of the residual.
        "ma27_pivtolmax": 0.1,
    }

    def __init__(self, name: str) -> None:
        super().__init__(name)
        # One solve may use several linear solvers. Each has its own ICNTL array, whose address is the key.
        self._solvers: dict[int, BandedSolver] = {}

    def analyse(self, key: int, size: int, entries: int, rows: int, columns: int) -> None:
        pattern = (ints(address, entries) - 1 for address in (rows, columns))
        self._solvers[key] = BandedSolver(size, *pattern)

    def factorise(self, key: int, values: Floats, threshold: float, report: Ints) -> None:
        negative = self._solvers[key].factorise(values, threshold)
        if negative is None:
            report[_FLAG] = _SINGULAR
        else:
            report[_NEGATIVE_EIGENVALUES] = negative

    def solve(self, key: int, x: Floats) -> None:
        self._solvers[key].solve(x)
