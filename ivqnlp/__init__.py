"""Battery scheduling in current, voltage and charge. Only this and `ivqnlp.kernels` are public."""

import importlib
from typing import TYPE_CHECKING, Any

from ivqnlp._version import __version__
from ivqnlp.errors import DataWarning, InfeasibleError, InputError, SolveError
from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.cell import Cell
from ivqnlp.model.converter import Converter
from ivqnlp.model.demand_charge import DemandCharge
from ivqnlp.model.end import EndCyclic, EndSoc, EndValue
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.memory import Memory
from ivqnlp.model.site import Site
from ivqnlp.model.surface import VoltageSurface
from ivqnlp.planning.plan import Plan, Stats
from ivqnlp.planning.solving import solve
from ivqnlp.solvers.status import Status

if TYPE_CHECKING:
    from ivqnlp.backtesting.loop import Backtest, backtest
    from ivqnlp.compiling import warmup
    from ivqnlp.fitting.ageing import Ageing
    from ivqnlp.fitting.curves import Curve
    from ivqnlp.fitting.voltage import fit_voltage
    from ivqnlp.io.ageing import fit_ageing
    from ivqnlp.io.case.reader import Case, read_case
    from ivqnlp.io.cell_file import read_cell, write_cell
    from ivqnlp.io.cycler.reader import read_curves
    from ivqnlp.io.results.schedule import read_schedule, write_schedule
    from ivqnlp.io.series.reader import read_series
    from ivqnlp.planning.batch import solve_many
    from ivqnlp.planning.controller import Controller
    from ivqnlp.planning.problem import Problem
    from ivqnlp.simulation.replay import Replay
    from ivqnlp.simulation.simulator import simulate, simulate_schedule
    from ivqnlp.simulation.watch import Violation
    from ivqnlp.studies.scaling import scaling_profile
    from ivqnlp.studies.scaling_result import ScalingProfile, ScalingRun

# A first plan needs none of these, so each is imported from its module when it is first asked for.
_HOMES = {
    "Backtest": "backtesting.loop",
    "backtest": "backtesting.loop",
    "warmup": "compiling",
    "Ageing": "fitting.ageing",
    "Curve": "fitting.curves",
    "fit_voltage": "fitting.voltage",
    "fit_ageing": "io.ageing",
    "Case": "io.case.reader",
    "read_case": "io.case.reader",
    "read_cell": "io.cell_file",
    "write_cell": "io.cell_file",
    "read_curves": "io.cycler.reader",
    "read_schedule": "io.results.schedule",
    "write_schedule": "io.results.schedule",
    "read_series": "io.series.reader",
    "solve_many": "planning.batch",
    "Controller": "planning.controller",
    "Problem": "planning.problem",
    "Replay": "simulation.replay",
    "simulate": "simulation.simulator",
    "simulate_schedule": "simulation.simulator",
    "Violation": "simulation.watch",
    "scaling_profile": "studies.scaling",
    "ScalingProfile": "studies.scaling_result",
    "ScalingRun": "studies.scaling_result",
}

__all__ = [
    "Ageing",
    "Backtest",
    "Battery",
    "Case",
    "Cell",
    "Controller",
    "Converter",
    "Curve",
    "DataWarning",
    "DemandCharge",
    "EndCyclic",
    "EndSoc",
    "EndValue",
    "Forecast",
    "InfeasibleError",
    "InputError",
    "Memory",
    "Plan",
    "Problem",
    "Replay",
    "ScalingProfile",
    "ScalingRun",
    "Site",
    "SolveError",
    "Stats",
    "Status",
    "Violation",
    "VoltageSurface",
    "__version__",
    "backtest",
    "cells",
    "converters",
    "fit_ageing",
    "fit_voltage",
    "read_case",
    "read_cell",
    "read_curves",
    "read_schedule",
    "read_series",
    "scaling_profile",
    "simulate",
    "simulate_schedule",
    "solve",
    "solve_many",
    "warmup",
    "write_cell",
    "write_schedule",
]

if not TYPE_CHECKING:  # which would take any name for an attribute

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ivqnlp' has no attribute {name!r}")
        return globals().setdefault(name, getattr(importlib.import_module(f"ivqnlp.{_HOMES[name]}"), name))


def __dir__() -> list[str]:
    return [*{*globals(), *__all__}]
