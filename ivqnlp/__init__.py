"""Battery scheduling in current, voltage and charge. Only this and `ivqnlp.kernels` are public."""

from ivqnlp._version import __version__
from ivqnlp.batch import solve_many
from ivqnlp.compiling import warmup
from ivqnlp.control import Controller
from ivqnlp.errors import DataWarning, InfeasibleError, InputError, SolveError
from ivqnlp.io.case import Case, read_case
from ivqnlp.io.cell_file import read_cell, write_cell
from ivqnlp.io.curves import read_curves
from ivqnlp.io.schedule import read_schedule, write_schedule
from ivqnlp.io.series import read_series
from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells, converters
from ivqnlp.model.cell import Cell
from ivqnlp.model.converter import Converter
from ivqnlp.model.curves import Curve
from ivqnlp.model.end import EndCyclic, EndSoc, EndValue
from ivqnlp.model.fit import fit_voltage
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import DemandCharge, Site
from ivqnlp.model.surface import VoltageSurface
from ivqnlp.nlp.problem import Problem
from ivqnlp.plan import Plan, Stats
from ivqnlp.planning import solve
from ivqnlp.plant.watch import Violation
from ivqnlp.replay import Replay
from ivqnlp.simulator import simulate, simulate_schedule
from ivqnlp.solvers.status import Status
from ivqnlp.studies.backtest import Backtest, backtest
from ivqnlp.studies.scaling import scaling_profile
from ivqnlp.studies.scaling_result import ScalingProfile, ScalingRun

__all__ = [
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
