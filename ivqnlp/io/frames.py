"""Results as pandas DataFrames."""

import numpy as np
import pandas as pd

from ivqnlp._typing import Floats
from ivqnlp.io import clock
from ivqnlp.model.forecast import SERIES, Forecast
from ivqnlp.plan import EDGE_FIELDS, STEP_FIELDS, Plan


def step_index(forecast: Forecast) -> pd.Index:
    """The start time of each step, or its number if the forecast has no start."""
    if forecast.start is None:
        return pd.RangeIndex(len(forecast), name="step")
    zone = forecast.start.tzinfo
    first = int(clock.from_index([forecast.start])[0])
    return clock.to_index(clock.step_edges(first, forecast.step_h)[:-1], zone)


def plan_frame(plan: Plan) -> pd.DataFrame:
    """A row per step: the forecast, the plan, and each state at the step's start and (`end_...`) its end."""
    columns: dict[str, Floats] = {name: getattr(plan.forecast, name) for name in SERIES}
    for name in ("import_limit_kw", "export_limit_kw"):
        if np.isinf(columns[name]).all():
            del columns[name]
    columns |= {name: getattr(plan, name) for name in STEP_FIELDS}
    for name in EDGE_FIELDS:
        columns[name], columns[f"end_{name}"] = getattr(plan, name)[:-1], getattr(plan, name)[1:]
    return pd.DataFrame(columns, index=step_index(plan.forecast), copy=True)
