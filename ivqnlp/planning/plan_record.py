"""A plan as a worker sends it: plain values, which pickle several times as fast as objects and arrays.

It leaves out the site and the forecast, which the caller has, and the solver's last point, which is three
times as large as the results. `warm_start` works that out again.
"""

import dataclasses
import operator
from typing import Any

import numpy as np

from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.planning.plan import Plan, Stats
from ivqnlp.program.outputs import OUTPUTS

Record = tuple[bytes, tuple[Any, ...], tuple[Any, ...]]

_OF_A_PLAN = ("model", "scheme", "status", "cost", "objective", "notes", "cycle_value", "_origin")
_OF_STATS = tuple(field.name for field in dataclasses.fields(Stats))
_plan_values, _stats_values = operator.attrgetter(*_OF_A_PLAN), operator.attrgetter(*_OF_STATS)


def record_of(plan: Plan) -> Record:
    return vars(plan)["_table"].tobytes(), _plan_values(plan), _stats_values(plan.stats)


def plan_from(record: Record, site: Site, forecast: Forecast) -> Plan:
    table, plan_values, stats_values = record
    plan, stats = object.__new__(Plan), object.__new__(Stats)
    vars(stats).update(zip(_OF_STATS, stats_values, strict=True))
    vars(plan).update(
        zip(_OF_A_PLAN, plan_values, strict=True),
        site=site,
        forecast=forecast,
        stats=stats,
        _table=np.ndarray((OUTPUTS, len(forecast) + 1), buffer=table),
        _iterate=None,
    )
    return plan
