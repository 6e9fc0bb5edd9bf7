"""Battery scheduling in current, voltage and charge. Only this and `ivqnlp.kernels` are public."""

from ivqnlp._version import __version__
from ivqnlp.backtesting.loop import Backtest, backtest
from ivqnlp.compiling import warmup
from ivqnlp.errors import DataWarning, InfeasibleError, InputError, SolveError
from ivqnlp.fitting.ageing import Ageing
from ivqnlp.fitting.curves import Curve
from ivqnlp.fitting.voltage import fit_voltage
from ivqnlp.io.ageing import fit_ageing
from ivqnlp.io.case.reader import Case, read_case
from ivqnlp.io.cell_file import read_cell, write_cell
from ivqnlp.io.cycler.reader import read_curves
from ivqnlp.io.results.schedule import read_schedule, write_schedule
from ivqnlp.io.series.reader import read_series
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
from ivqnlp.planning.batch import solve_many
from ivqnlp.planning.controller import Controller
from ivqnlp.planning.plan import Plan, Stats
from ivqnlp.planning.solving import solve
from ivqnlp.simulation.replay import Replay
from ivqnlp.simulation.simulator import simulate, simulate_schedule
from ivqnlp.simulation.watch import Violation
from ivqnlp.solvers.ipopt.problem import Problem
from ivqnlp.solvers.status import Status
from ivqnlp.studies.scaling import scaling_profile
from ivqnlp.studies.scaling_result import ScalingProfile, ScalingRun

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
